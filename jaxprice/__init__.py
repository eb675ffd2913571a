"""Prices and exact Greeks for the guarantees inside life insurance."""

import importlib
from types import ModuleType

from jaxprice.analysis._greeks import greeks
from jaxprice.analysis._grid import Grid, grid
from jaxprice.analysis._solve import solve
from jaxprice.analysis._summary import Summary, summarize_grid
from jaxprice.models._cir import CIR
from jaxprice.models._curve import Curve
from jaxprice.models._diffusions import Courtadon, Diffusion, LognormalRate
from jaxprice.models._formula import Formula
from jaxprice.models._hull_white import HullWhite
from jaxprice.models._life_table import LifeTable
from jaxprice.models._makeham import Makeham
from jaxprice.models._multi_factor import MultiFactor
from jaxprice.models._schedule import Schedule
from jaxprice.models._vasicek import Vasicek
from jaxprice.montecarlo._estimate import Estimate
from jaxprice.numerics._bivariate import bivariate_normal_cdf
from jaxprice.records import PrecisionWarning, Real, field, pricer, record, replace

__version__ = "0.1.0"

__all__ = [
    "CIR",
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
