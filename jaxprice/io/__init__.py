"""Files to records, and back."""

from jaxprice.io.books import Book, read_book, read_regime
from jaxprice.io.mortality import DeathRates, read_death_rates, read_life_table
from jaxprice.io.rates import (
    CurveQuotes,
    RateSeries,
    VolatilityQuotes,
    read_curve,
    read_curve_quotes,
    read_series,
    read_volatilities,
    treasury_bills,
)
from jaxprice.io.stores import load_model, save_model, scan_grid, write_grid
from jaxprice.io.tables import Cases, FileError, read_cases

__all__ = [
    "Book",
    "Cases",
    "CurveQuotes",
    "DeathRates",
    "FileError",
    "RateSeries",
    "VolatilityQuotes",
    "load_model",
    "read_book",
    "read_cases",
    "read_curve",
    "read_curve_quotes",
    "read_death_rates",
    "read_life_table",
    "read_regime",
    "read_series",
    "read_volatilities",
    "save_model",
    "scan_grid",
    "treasury_bills",
    "write_grid",
]
