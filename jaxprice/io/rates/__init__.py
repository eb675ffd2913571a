"""Series of rates and yield curves, as their publishers lay them out."""

from jaxprice.io.rates._bootstrap import slopes_by_par
from jaxprice.io.rates._conventions import PERIODS_A_YEAR, Compounding, Unit
from jaxprice.io.rates._curve import CurveQuotes, read_curve, read_curve_quotes
from jaxprice.io.rates._maturities import parse_maturity
from jaxprice.io.rates._series import RateSeries, read_series
from jaxprice.io.rates._shares import ShareValues, read_share_values
from jaxprice.io.rates._swaps import Liquidity, rate_quotes, read_liquidity, read_swaps
from jaxprice.io.rates._treasury_bills import (
    TREASURY_BILLS_CREDIT,
    TREASURY_BILLS_FILE,
    TREASURY_BILLS_MATURITY,
    treasury_bills,
)
from jaxprice.io.rates._volatilities import VolatilityQuotes, read_volatilities

__all__ = [
    "PERIODS_A_YEAR",
    "TREASURY_BILLS_CREDIT",
    "TREASURY_BILLS_FILE",
    "TREASURY_BILLS_MATURITY",
    "Compounding",
    "CurveQuotes",
    "Liquidity",
    "RateSeries",
    "ShareValues",
    "Unit",
    "VolatilityQuotes",
    "parse_maturity",
    "rate_quotes",
    "read_curve",
    "read_curve_quotes",
    "read_liquidity",
    "read_series",
    "read_share_values",
    "read_swaps",
    "read_volatilities",
    "slopes_by_par",
    "treasury_bills",
]
