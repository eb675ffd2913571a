"""Prices and exact Greeks for the guarantees inside life insurance."""

import importlib
from types import ModuleType

from jaxprice.analysis import Grid, Summary, greeks, grid, solve, summarize_grid
from jaxprice.models import (
    CIR,
    Courtadon,
    Curve,
    Diffusion,
    Formula,
    HullWhite,
    LifeTable,
    LognormalRate,
    Makeham,
    MultiFactor,
    Schedule,
    Vasicek,
)
from jaxprice.montecarlo import Estimate
from jaxprice.numerics import bivariate_normal_cdf
from jaxprice.records import Real, field, record, replace
from jaxprice.runtime import AccuracyWarning, PrecisionWarning, pricer

__version__ = "0.1.0"

__all__ = [
    "CIR",
    "AccuracyWarning",
    "Courtadon",
    "Curve",
    "Diffusion",
    "Estimate",
    "Formula",
    "Grid",
    "HullWhite",
    "LifeTable",
    "LognormalRate",
    "Makeham",
    "MultiFactor",
    "PrecisionWarning",
    "Real",
    "Schedule",
    "Summary",
    "Vasicek",
    "bivariate_normal_cdf",
    "field",
    "greeks",
    "grid",
    "pricer",
    "record",
    "replace",
    "solve",
    "summarize_grid",
]

_SUBPACKAGES = ("calibration", "cost_of_capital", "guaranty", "io", "life", "montecarlo", "participating")


def __getattr__(name: str) -> ModuleType:
    """Import a subpackage on first use, so that a program pays only for those it needs."""
    if name in _SUBPACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
