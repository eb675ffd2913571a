"""Records of named inputs, the rules they obey, and the decorator that makes a function of one a pricer."""

from jaxprice.records._names import replace
from jaxprice.records._pricer import PrecisionWarning, pricer
from jaxprice.records._record import Real, field, record

__all__ = ["PrecisionWarning", "Real", "field", "pricer", "record", "replace"]
