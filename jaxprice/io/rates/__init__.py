"""Series of rates and yield curves, as their publishers lay them out."""

from jaxprice.io.rates._conventions import DIVISORS, PERIODS_A_YEAR, UNIT_WORDS, Compounding, Unit, to_decimal
from jaxprice.io.rates._curve import CurveQuotes, curve_quotes, read_curve, read_curve_quotes
from jaxprice.io.rates._maturities import is_maturity, maturity_in, parse_maturity, read_maturities, to_years
from jaxprice.io.rates._series import RateSeries, read_series
from jaxprice.io.rates._shares import ShareValues, read_share_values
from jaxprice.io.rates._treasury_bills import (
    TREASURY_BILLS_CREDIT,
    TREASURY_BILLS_FILE,
    TREASURY_BILLS_MATURITY,
    treasury_bills,
)
