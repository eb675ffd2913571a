"""Prices and exact Greeks for the guarantees inside life insurance."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxprice import book as book
    from jaxprice import calibration as calibration
    from jaxprice import cost_of_capital as cost_of_capital
    from jaxprice import guaranty as guaranty
    from jaxprice import io as io
    from jaxprice import life as life
    from jaxprice import market as market
    from jaxprice import montecarlo as montecarlo
    from jaxprice import participating as participating
    from jaxprice.analysis import Grid, Summary, Total, greeks, grid, solve, summarize_grid, total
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
    from jaxprice.runtime import AccuracyError, AccuracyWarning, PrecisionWarning, enable_cache, pricer

__version__ = "0.1.0"

__all__ = [
    "CIR",
    "AccuracyError",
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
    "Total",
    "Vasicek",
    "bivariate_normal_cdf",
    "enable_cache",
    "field",
    "greeks",
    "grid",
    "pricer",
    "record",
    "replace",
    "solve",
    "summarize_grid",
    "total",
]

# Everything is imported on first use, so that a program pays only for what it needs, and `--help` not even for JAX.
_HOMES = {
    "analysis": "Grid Summary greeks grid solve summarize_grid Total total",
    "models": "CIR Courtadon Curve Diffusion Formula HullWhite LifeTable LognormalRate Makeham MultiFactor Schedule "
    "Vasicek",
    "montecarlo": "Estimate",
    "numerics": "bivariate_normal_cdf",
    "records": "Real field record replace",
    "runtime": "AccuracyError AccuracyWarning PrecisionWarning enable_cache pricer",
}
_SUBPACKAGES = (
    "book",
    "calibration",
    "cost_of_capital",
    "guaranty",
    "io",
    "life",
    "market",
    "montecarlo",
    "participating",
)


def _load(name: str) -> object:
    if name in _SUBPACKAGES or name in _HOMES:
        return importlib.import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            return globals().setdefault(name, getattr(_load(home), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_SUBPACKAGES})


if not TYPE_CHECKING:  # A type checker that saw it would accept any name.
    __getattr__ = _load
