"""A monthly projection of a book of term, endowment, whole life and annuity policies, and its capital."""

from jaxprice.book._aggregate import Capital, RunOff
from jaxprice.book._aggregate import Exposure as Exposure
from jaxprice.book._basis import Basis, ByClass, Deaths, Expenses, Lapses
from jaxprice.book._basis import choices_of as choices_of
from jaxprice.book._basis import for_each as for_each
from jaxprice.book._capital import Allocation, allocation, capital, risk_margin, run_off, stresses, technical_provisions
from jaxprice.book._case import Case
from jaxprice.book._cash_flows import CashFlows, cash_flows
from jaxprice.book._example import PRODUCTS as PRODUCTS
from jaxprice.book._example import SEXES as SEXES
from jaxprice.book._example import example
from jaxprice.book._exposure import Passes as Passes
from jaxprice.book._exposure import asset_shares as asset_shares
from jaxprice.book._exposure import figures as figures
from jaxprice.book._exposure import life_exposure as life_exposure
from jaxprice.book._exposure import policy_shares as policy_shares
from jaxprice.book._exposure import with_interest as with_interest
from jaxprice.book._insurer import Assets, Extrapolation, Insurer
from jaxprice.book._interest import ShockedRates, shocked_rates
from jaxprice.book._regime import SOLVENCY_II_2016, SOLVENCY_II_2027, InterestShocks, LifeStresses, Regime
from jaxprice.book._risks import BASIS_POINT as BASIS_POINT
from jaxprice.book._risks import Risk as Risk
from jaxprice.book._risks import assumptions as assumptions
from jaxprice.book._risks import by_point as by_point
from jaxprice.book._risks import in_detail as in_detail
from jaxprice.book._risks import risks as risks
from jaxprice.book._risks import shifted as shifted
from jaxprice.book._risks import single as single
from jaxprice.book._stresses import Stresses
from jaxprice.book._value import Components, components, value

__all__ = [
    "SOLVENCY_II_2016",
    "SOLVENCY_II_2027",
    "Allocation",
    "Assets",
    "Basis",
    "ByClass",
    "Capital",
    "Case",
    "CashFlows",
    "Components",
    "Deaths",
    "Expenses",
    "Extrapolation",
    "Insurer",
    "InterestShocks",
    "Lapses",
    "LifeStresses",
    "Regime",
    "RunOff",
    "ShockedRates",
    "Stresses",
    "allocation",
    "capital",
    "cash_flows",
    "components",
    "example",
    "risk_margin",
    "run_off",
    "shocked_rates",
    "stresses",
    "technical_provisions",
    "value",
]
