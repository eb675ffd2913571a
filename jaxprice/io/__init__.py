"""Files to records, and back."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxprice.io.books import Book, read_book, read_insurer, read_regime
    from jaxprice.io.cases import Cases, read_cases
    from jaxprice.io.mortality import DeathRates, read_death_rates, read_life_table
    from jaxprice.io.rates import CurveQuotes, RateSeries, read_curve, read_curve_quotes, read_series, treasury_bills
    from jaxprice.io.stores import load_model, save_model, scan_grid, write_grid
    from jaxprice.io.tables import FileError
    from jaxprice.io.volatilities import VolatilityQuotes, read_volatilities

# Each is imported on first use, so that a command pays only for the readers that it needs.
_HOMES = {
    "books": "Book read_book read_insurer read_regime",
    "cases": "Cases read_cases",
    "mortality": "DeathRates read_death_rates read_life_table",
    "rates": "CurveQuotes RateSeries read_curve read_curve_quotes read_series treasury_bills",
    "stores": "load_model save_model scan_grid write_grid",
    "tables": "FileError",
    "volatilities": "VolatilityQuotes read_volatilities",
}
__all__ = sorted(" ".join(_HOMES.values()).split())


def _load(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # A type checker that saw it would accept any name.
    __getattr__ = _load
