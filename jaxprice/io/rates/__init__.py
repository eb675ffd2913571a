"""Series of rates and yield curves, as their publishers lay them out."""

from jaxprice.io.rates._conventions import Compounding, Unit
from jaxprice.io.rates._curve import CurveQuotes, read_curve, read_curve_quotes
from jaxprice.io.rates._series import RateSeries, read_series
from jaxprice.io.rates._treasury_bills import (
    TREASURY_BILLS_CREDIT,
    TREASURY_BILLS_FILE,
    TREASURY_BILLS_MATURITY,
    treasury_bills,
)

__all__ = [
    "TREASURY_BILLS_CREDIT",
    "TREASURY_BILLS_FILE",
    "TREASURY_BILLS_MATURITY",
    "Compounding",
    "CurveQuotes",
    "RateSeries",
    "Unit",
    "read_curve",
    "read_curve_quotes",
    "read_series",
    "treasury_bills",
]
