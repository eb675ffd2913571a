"""The rules of one month: the product says what is paid, and then come deaths and lapses."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.book._assumptions import Month, PolicyYear, Stress
from jaxprice.book._case import Case
from jaxprice.book._flows import Flows
from jaxprice.book._inspection import as_state, copy_of
from jaxprice.book._lapses import GaussianRates, Leaving, Selection, sensitivity_of, whole_rate
from jaxprice.book._lookup import of_own_class
from jaxprice.book._product import Benefits, Now, Payments, Policy, Product

_T = TypeVar("_T")


class State(NamedTuple):
    """What one policy carries from month to month."""

    in_force: Array
    product: Any
    selection: Selection | None  # Only where lapses follow a model of the rates.


class Step(NamedTuple):
    """One month, for each policy in force at its start. Maintenance is in today's money."""

    flows: Flows
    staying: Array
    product: Any
    selection: Selection | None


class MonthlyRules:
    """For one row of a case and one product, which `is_own` says whether the row has."""

    def __init__(self, case: Case, product: Product, is_own: Array | bool, stress: Stress) -> None:
        self._is_own = is_own
        self._stress = stress
        self._product = self._shielded(product)
        self._policy = self._shielded(Policy(*(getattr(case, name) for name in Policy._fields)))
        self._maintenance = of_own_class(case.basis.expenses, lambda expenses: expenses.maintenance / 12)
        self._sensitivity = sensitivity_of(case) if case.basis.is_sensitive else None
        self._rates = GaussianRates.of(case) if case.basis.has_random_lapses else None

    def start(self) -> State:
        """One policy, today."""
        zero = jnp.zeros_like(self._policy.entry_age)
        product = as_state(self._product.start(self._policy), zero.dtype)
        return State(zero + 1, product, None if self._rates is None else Selection(zero, zero))

    def step(self, state: State, year: PolicyYear, now: Now) -> Step:
        # What is due at the month's start, and what those who leave will get.
        product, payments = self._product.month(self._policy, copy_of(state.product), now)
        product = where(year.is_running, as_state(product, now.age.dtype), state.product)
        benefits = self._product.benefits(self._policy, copy_of(product), now)
        premium = now.premium if payments.premium is None else payments.premium

        # Deaths come first, and then lapses.
        selection, leaving = self._lapses(state, year, now, payments.lapse_factor)
        deaths = leaving.to_claim * now.death_rate
        lapses = leaving.to_claim * (1 - now.death_rate) * leaving.lapsing
        staying = (1 - now.death_rate) * leaving.staying

        flows = Flows(
            in_force=1.0,
            deaths=deaths,
            lapses=lapses,
            premiums=premium,
            death_benefits=deaths * benefits.on_death,
            annuities=payments.annuity,
            surrenders=lapses * benefits.on_surrender,
            maintenance=self._maintenance,
            commission=premium * year.commission,
            other=payments.other,
        )

        # Nothing happens before issue, or after the term.
        flows = jax.tree.map(lambda amount: jnp.where(year.is_running, jnp.asarray(amount, deaths.dtype), 0), flows)
        return Step(flows, jnp.where(year.is_running, staying, 1), product, selection)

    def _lapses(
        self, state: State, year: PolicyYear, now: Now, factor: Array | float
    ) -> tuple[Selection | None, Leaving]:
        # Unlike `clip`, this keeps the whole slope at a rate of 0, which is usual. An infinite one gives NaN.
        rate = now.lapse_rate * factor
        rate = jnp.where(rate < 0, 0, jnp.where(rate > 1, 1, rate)) + 0 * jax.lax.stop_gradient(rate)
        if self._rates is None or self._sensitivity is None:
            return None, Leaving(lapsing=rate, staying=1 - rate)

        sensitivity = jnp.where(year.is_running, self._sensitivity * self._stress.lapses * factor, 0)
        return self._rates.month(state.selection, now.month, rate, sensitivity, state.in_force)

    def now(self, year: PolicyYear, month: Month, is_due: Array | bool) -> Now:
        """Before issue and after the term, it is the nearest month within it, so a product need not look out."""
        policy = self._policy
        entry_age, duration = jax.lax.stop_gradient((policy.entry_age, policy.months_in_force))
        number = year.number.astype(month.number.dtype)

        lapse_rate = year.lapse_rate
        if self._sensitivity is not None:
            lapse_rate = whole_rate(lapse_rate, self._sensitivity * month.interest, self._stress)

        now = Now(
            month=month.number,
            duration=jnp.clip(duration + month.number, 12 * number, 12 * number + 11),
            policy_year=number,
            age=entry_age + number,
            premium=jnp.where(is_due & (number < policy.premium_term), policy.premium / policy.premium_frequency, 0),
            cash_value=year.cash_value,
            death_rate=year.death_rate,
            lapse_rate=lapse_rate,
            cash_growth=jnp.exp(month.interest),
        )
        return self._shielded(now)

    def at_once(self, state: State, now: Now) -> tuple[Payments, Benefits]:
        """What the month would bring, and what a policy gets that ends before it."""
        _, payments = self._product.month(self._policy, copy_of(state.product), now)
        return payments, self._product.benefits(self._policy, copy_of(state.product), now)

    def _shielded(self, tree: _T) -> _T:
        """A product may divide by zero in another's row, and that must not spoil the derivatives."""
        if self._is_own is True:
            return tree
        return jax.tree.map(lambda x: x if x.ndim else jnp.where(self._is_own, x, jax.lax.stop_gradient(x)), tree)


def where(condition: Array, chosen: _T, other: _T) -> _T:
    """`jnp.where` for pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)
