"""A monthly projection of a book of policies, with built-in products or your own, and its capital."""

import importlib
from typing import TYPE_CHECKING

from jaxprice.book import products
from jaxprice.book._assumptions import Month as Month
from jaxprice.book._assumptions import Stress as Stress
from jaxprice.book._basis import Basis, ByClass, Deaths, Expenses, Lapses
from jaxprice.book._basis import choices_of as choices_of
from jaxprice.book._case import Case
from jaxprice.book._cash_flows import CashFlows, cash_flows
from jaxprice.book._example import PRODUCTS as PRODUCTS
from jaxprice.book._example import SEXES as SEXES
from jaxprice.book._example import example
from jaxprice.book._flows import Event as Event
from jaxprice.book._flows import Flows as Flows
from jaxprice.book._inspection import ProductError
from jaxprice.book._inspection import fault_at as fault_at
from jaxprice.book._inspection import fault_in as fault_in
from jaxprice.book._lookup import of_own_class as of_own_class
from jaxprice.book._month import State as State
from jaxprice.book._product import Benefits, Now, Payments, Policy, Product, look_up
from jaxprice.book._projection import Projection as Projection
from jaxprice.book._projection import by_product as by_product
from jaxprice.book._risks import Risk
from jaxprice.book._risks import by_point as by_point
from jaxprice.book._risks import single as single
from jaxprice.book._total_cash_flows import total_cash_flows
from jaxprice.book._trace import trace
from jaxprice.book._valuation import Valuation as Valuation
from jaxprice.book._valuation import risk_report
from jaxprice.book._value import Components, components, value

if TYPE_CHECKING:
    from jaxprice.capital import *  # noqa: F403

__all__ = [  # noqa: F405
    "SOLVENCY_II_2016",
    "SOLVENCY_II_2027",
    "Allocation",
    "Assets",
    "Basis",
    "Benefits",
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
    "Now",
    "OperationalRisk",
    "Payments",
    "Policy",
    "Product",
    "ProductError",
    "Regime",
    "Risk",
    "RunOff",
    "ShockedRates",
    "Stresses",
    "allocation",
    "capital",
    "cash_flows",
    "components",
    "example",
    "look_up",
    "products",
    "risk_margin",
    "risk_report",
    "run_off",
    "shocked_rates",
    "stresses",
    "technical_provisions",
    "total_cash_flows",
    "trace",
    "value",
]


def _from_capital(name: str) -> object:
    """Capital is built on this package, so its names are fetched on first use."""
    if name in __all__:
        return getattr(importlib.import_module("jaxprice.capital"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # A type checker that saw it would accept any name.
    __getattr__ = _from_capital
