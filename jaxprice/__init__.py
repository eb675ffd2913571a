"""Prices and exact Greeks for the guarantees inside life insurance."""

from jaxprice.analysis._greeks import greeks
from jaxprice.models._vasicek import Vasicek
from jaxprice.montecarlo._estimate import Estimate
from jaxprice.numerics._bivariate import bivariate_normal_cdf
from jaxprice.records import PrecisionWarning, Real, field, pricer, record, replace

__version__ = "0.1.0"

__all__ = [
    "Estimate",
    "PrecisionWarning",
    "Real",
    "Vasicek",
    "bivariate_normal_cdf",
    "field",
    "greeks",
    "pricer",
    "record",
    "replace",
]
