"""A monthly projection of a book of term, endowment, whole life and annuity policies."""

from jaxprice.book._basis import Basis, ByClass, Deaths, Expenses, Lapses
from jaxprice.book._basis import choices_of as choices_of
from jaxprice.book._basis import for_each as for_each
from jaxprice.book._case import Case
from jaxprice.book._cash_flows import CashFlows, cash_flows
from jaxprice.book._example import PRODUCTS as PRODUCTS
from jaxprice.book._example import SEXES as SEXES
from jaxprice.book._example import example
from jaxprice.book._risks import BASIS_POINT as BASIS_POINT
from jaxprice.book._risks import Risk as Risk
from jaxprice.book._risks import assumptions as assumptions
from jaxprice.book._risks import by_point as by_point
from jaxprice.book._risks import in_detail as in_detail
from jaxprice.book._risks import risks as risks
from jaxprice.book._risks import shifted as shifted
from jaxprice.book._risks import single as single
from jaxprice.book._value import Components, components, value

__all__ = [
    "Basis",
    "ByClass",
    "Case",
    "CashFlows",
    "Components",
    "Deaths",
    "Expenses",
    "Lapses",
    "cash_flows",
    "components",
    "example",
    "value",
]
