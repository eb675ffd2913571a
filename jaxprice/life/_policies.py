"""The two policies of Manistre (1990)."""

import math
import typing
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp

from jaxprice.models import Curve, Formula, LifeTable, Makeham, MultiFactor, OneFactor, Schedule, Vasicek
from jaxprice.records import Real, Rule, bounds, field, is_record, record, replace, specs

Rates = OneFactor | Curve | MultiFactor
Amount = Any  # A number, or a `Schedule`.

_LONGEST_TERM = 150


@record
class WholeLife:
    """A policy with fixed premiums, benefits and cash values, whose holders lapse more when rates are high.

    The force of lapse is `w = w0(t) + ε(t) r`. Amounts and both lapse terms are numbers or `Schedule`s, in years
    from today. `lapse_rate` and `expense` may also be any `Formula` of time and the short rate. Flows are
    continuous, and values are liabilities: benefits and expenses less premiums.
    """

    age: Real = field("Age today, in years.", at_least=0, unit="years")
    term: Real = field("Years from today to maturity, T.", at_least=0, at_most=_LONGEST_TERM, unit="years")
    death_benefit: Amount = field("Paid at the moment of death, DB.", at_least=0, unit="money")
    cash_value: Amount = field("Paid on surrender, CV.", default=0.0, at_least=0, unit="money")
    maturity_benefit: Real = field("Paid to a survivor at the end of the term.", default=0.0, at_least=0, unit="money")
    premium: Amount = field("Premiums a year, g.", at_least=0, unit="money")
    expense: Amount = field("Expenses a year, e.", default=0.0, at_least=0, unit="money")
    lapse_rate: Amount = field("Force of lapse at a short rate of zero, w0.", default=0.0, unit="share")
    lapse_sensitivity: Amount = field("Rise in the force of lapse per unit of short rate, ε.", default=0.0, at_least=0)
    mortality: Makeham | LifeTable = field("The force of mortality, μ.", default=Makeham())
    rates: Rates = field("The short rate, r.")

    _SCHEDULES = ("death_benefit", "cash_value", "premium", "expense", "lapse_rate", "lapse_sensitivity")
    _FORMULAS = ("expense", "lapse_rate")

    def __post_init__(self) -> None:
        _check_kinds(self)

    def _rules(self) -> Iterator[Rule]:
        return _shared_rules(self)


@record
class UniversalLife:
    """A policy whose premiums go into an account that earns the short rate less a margin.

    The account follows `dR = [R max(floor, r − Δ) − μ̃(DB − R) − ẽ + g] dt`. Surrender and maturity pay `R`, and the
    policy lapses when `R` runs out. Amounts, the margin and the lapse rate are numbers or `Schedule`s, in years from
    today. Values are liabilities: benefits and expenses less premiums.
    """

    age: Real = field("Age today, in years.", at_least=0, unit="years")
    term: Real = field("Years from today to maturity, T.", at_least=0, at_most=_LONGEST_TERM, unit="years")
    account: Real = field("Account value today, R.", at_least=0, unit="money")
    death_benefit: Amount = field("Paid at the moment of death, the account included, DB.", at_least=0, unit="money")
    premium: Amount = field("Premiums a year, g.", at_least=0, unit="money")
    expense_charge: Amount = field(
        "Taken from the account each year for expenses, ẽ.", default=0.0, at_least=0, unit="money"
    )
    expense: Amount = field("The insurer's expenses a year, e.", default=0.0, at_least=0, unit="money")
    margin: Amount = field("Short rate less the credited rate, Δ.", default=0.0, unit="rate")
    minimum_rate: Real = field(
        "Guaranteed least credited rate, if any.", default=-math.inf, at_most=1, finite=False, unit="rate"
    )
    lapse_rate: Amount = field("Force of surrender, w.", default=0.0, at_least=0, unit="share")
    mortality_charge: Real = field(
        "Cost of insurance μ̃, as a multiple of mortality.", default=1.0, at_least=0, unit="ratio"
    )
    mortality: Makeham | LifeTable = field("The force of mortality, μ.", default=Makeham())
    rates: Rates = field("The short rate, r.")

    _SCHEDULES = ("death_benefit", "premium", "expense_charge", "expense", "margin", "lapse_rate")
    _FORMULAS = ()

    def __post_init__(self) -> None:
        _check_kinds(self)

    def _rules(self) -> Iterator[Rule]:
        yield from _shared_rules(self)
        # The cost of insurance, and with it the account, has no bound as death becomes certain.
        yield self.mortality._leaves_survivors(self.age, self.term)


Policy = WholeLife | UniversalLife


def with_rising_cash_value(policy: WholeLife) -> WholeLife:
    """The same policies, each with a cash value that rises evenly from `cash_value` today to `maturity_benefit`."""
    if isinstance(policy.cash_value, Schedule):
        raise ValueError("cash_value must be one number for each policy to rise from, and it is a Schedule already")

    today, term, last = jnp.broadcast_arrays(policy.cash_value, policy.term, policy.maturity_benefit)
    scale = Schedule(times=jnp.stack([jnp.zeros_like(term), term], -1), values=jnp.stack([today, last], -1))
    return replace(policy, {"cash_value": scale})


def _check_kinds(policy: Policy) -> None:
    models = {"mortality": (Makeham, LifeTable), "rates": typing.get_args(Rates)}
    for name in specs(policy):
        value = getattr(policy, name)
        kinds = models.get(name, (Schedule,) * (name in policy._SCHEDULES) + (Formula,) * (name in policy._FORMULAS))
        number = name not in models and (isinstance(value, float) or hasattr(value, "dtype"))
        if not (number or isinstance(value, kinds)):
            wanted = ["number"] * (name not in models) + [kind.__name__ for kind in kinds]
            got = type(value).__name__ if is_record(value) else f"{value!r:.60}"
            raise TypeError(f"{name} must be a {' or '.join(wanted)}, got {got}")


def _shared_rules(policy: Policy) -> Iterator[Rule]:
    for name in policy._SCHEDULES:
        if isinstance(schedule := getattr(policy, name), Schedule):
            for words, compare, limit in bounds(specs(policy)[name]):
                yield Rule(f"{name}.values", words, compare(schedule.values, limit), schedule.values, rank=1)
    yield from policy.mortality._covers(policy.age, policy.term, "term")


def example() -> WholeLife:
    """An endowment at 100 sold at 40, with the pooled Vasicek model of Manistre (1990), Table 2."""
    return WholeLife(
        age=40,
        term=60,
        death_benefit=100_000,
        cash_value=Schedule(times=[0, 60], values=[0, 100_000]),
        maturity_benefit=100_000,
        premium=800,
        expense=60,
        lapse_rate=0.03,
        lapse_sensitivity=1,
        rates=_pooled_rates(risk_premium=0.1),
    )


def universal_life_example() -> UniversalLife:
    """A 30-year policy at 40 with no guaranteed rate, under the same model with no risk premium."""
    return UniversalLife(
        age=40,
        term=30,
        account=5000,
        death_benefit=100_000,
        premium=1500,
        expense_charge=80,
        expense=60,
        margin=0.01,
        lapse_rate=0.05,
        mortality_charge=1.2,
        rates=_pooled_rates(risk_premium=0),
    )


def _pooled_rates(risk_premium: float) -> Vasicek:
    return Vasicek(
        initial_rate=0.05, mean_reversion=0.4975, long_run_mean=0.06156, volatility=0.0288, risk_premium=risk_premium
    )
