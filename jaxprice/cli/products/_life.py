"""Whole life and Universal Life on the command line."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxprice import life
from jaxprice.cli.products import _parse
from jaxprice.cli.products._product import Method, Option, Product, Quantity, into
from jaxprice.models import CIR, Curve, HullWhite, Schedule, Vasicek
from jaxprice.records import replace


def _on_curve(policy: life.WholeLife | life.UniversalLife, curve: Curve) -> life.WholeLife | life.UniversalLife:
    """Hull-White keeps its mean reversion and its volatility. Any other model gives way to certain rates."""
    return replace(policy, {"rates.curve" if isinstance(policy.rates, HullWhite) else "rates": curve})


def _with_rising_cash_value(policy: Any) -> Any:
    """A column holds one number a policy, so this is how a book gets a scale of cash values for each."""
    if isinstance(policy.cash_value, Schedule):
        raise ValueError("--rising-cash-value starts from one number: give a cash_value column, or --set cash_value=0")
    return life.with_rising_cash_value(policy)


def _whole_life(function: Callable[..., Any], doc: str) -> Quantity:
    """The function with one more option. Greeks are taken of the result, so they are by the user's own columns."""

    @functools.wraps(function)
    def quantity(policy: Any, *, rising_cash_value: bool = False, **options: Any) -> Any:
        return function(_with_rising_cash_value(policy) if rising_cash_value else policy, **options)

    own = [parameter for name, parameter in inspect.signature(function).parameters.items() if name != "greeks"]
    extra = inspect.Parameter("rising_cash_value", inspect.Parameter.KEYWORD_ONLY, default=False)
    vars(quantity)["__signature__"] = inspect.Signature([*own, extra])
    return Quantity(quantity, doc)


_VALUE = "The liability: benefits and expenses less premiums."
_TIME_STEPS = Option("Time steps of the grid or of each path.", _parse.count, "COUNT")
_TOLERANCE = Option("The error to accept: a share of the benefits on a grid, or money on paths.", _parse.number, "SIZE")

WHOLE_LIFE = Product(
    example=life.example,
    methods={
        "closed-form": Method(
            {
                "value": _whole_life(life.value, _VALUE),
                "components": _whole_life(life.components, "The present value of each kind of cash flow."),
                "fair_premium": _whole_life(life.fair_premium, "The premium a year that makes the value zero."),
                "duration": _whole_life(life.duration, "The value's relative fall per unit rise in the short rate."),
                "convexity": _whole_life(life.convexity, "Its second derivative by that rate, over the value."),
            }
        ),
        "pde": Method(
            {
                "value": _whole_life(life.pde_value, _VALUE),
                "error": _whole_life(life.pde_error, "An estimate of the size of the value's error."),
            }
        ),
        "monte-carlo": Method({"value": _whole_life(life.monte_carlo, _VALUE)}),
    },
    options={
        "rising_cash_value": Option(
            "Whether each cash value rises evenly from cash_value to maturity_benefit.", _parse.switch, "true|false"
        ),
        "efficient": Option("Whether holders surrender as soon as that pays.", _parse.switch, "true|false"),
        "surrender_at": Option("A short rate at which every holder surrenders.", _parse.number, "RATE"),
        "rate_points": Option("Rates in the finite-difference grid.", _parse.count, "COUNT"),
        "steps": _TIME_STEPS,
        "tolerance": _TOLERANCE,
    },
    rates=into("rates", Vasicek, CIR, HullWhite),
    curve=_on_curve,
    mortality=into("mortality"),
    schedules=life.WholeLife._SCHEDULES,
)

UNIVERSAL_LIFE = Product(
    example=life.universal_life_example,
    methods={
        "monte-carlo": Method(
            {
                "value": Quantity(life.monte_carlo, "The liability, with the minimum rate and lapse at zero."),
                "guarantee_cost": Quantity(life.guarantee_cost, "What the minimum rate adds to it."),
                "boundary_effect": Quantity(life.boundary_effect, "What lapse at a zero account adds to it."),
            }
        ),
        "closed-form": Method(
            {
                "forward_value": Quantity(
                    life.forward_value,
                    "The liability on forward rates, with no minimum rate.",
                    leaves_out=lambda policy: "minimum_rate" * bool(np.isfinite(policy.minimum_rate).any()),
                ),
                "margins": Quantity(life.margins, "The account, and the present value of each margin."),
            }
        ),
    },
    options={
        "stop_at_zero": Option("Whether the projection stops when the account runs out.", _parse.switch, "true|false"),
        "steps": _TIME_STEPS,
        "tolerance": _TOLERANCE,
    },
    rates=into("rates", Vasicek, CIR, HullWhite),
    curve=_on_curve,
    mortality=into("mortality"),
    schedules=life.UniversalLife._SCHEDULES,
)
