"""A real series of rates that ships with the package."""

from pathlib import Path

from jaxprice.io.rates._series import RateSeries, read_series

TREASURY_BILLS_FILE = Path(__file__).with_name("treasury_bills.csv")
TREASURY_BILLS_MATURITY = 0.25
TREASURY_BILLS_CREDIT = (
    "the 3-month US Treasury bill rate, from FRED (Federal Reserve Bank of St. Louis) "
    "by way of statsmodels' macrodata, in the public domain"
)


def treasury_bills() -> RateSeries:
    """The 3-month US Treasury bill rate, quarterly from 1959 to the third quarter of 2009.

    The values are converted from the discount basis to continuous compounding, and their maturity is 0.25 years.
    The data are in the public domain. They come from FRED, at the Federal Reserve Bank of St. Louis, as Skipper
    Seabold compiled them for the `macrodata` set of statsmodels.
    """
    return read_series(TREASURY_BILLS_FILE, unit="percent", compounding="discount", maturity=TREASURY_BILLS_MATURITY)
