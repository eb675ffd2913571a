"""The projection: one policy, month by month, forward from today.

A product says what is paid. This module applies deaths, lapses, expenses and interest, and every value, cash flow,
trace and stress is a sum of what it yields.
"""

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.book._assumptions import NO_STRESS, Month, PolicyYear, Stress, log_discounts, months, policy_years
from jaxprice.book._basis import choices_of
from jaxprice.book._calendar import Calendar
from jaxprice.book._case import Case
from jaxprice.book._flows import Event, Flows
from jaxprice.book._inspection import as_state, inspected
from jaxprice.book._lapses import GaussianRates, Leaving, Selection, sensitivity_of, whole_rate
from jaxprice.book._lookup import Series, class_of, of_own_class
from jaxprice.book._product import Now, Policy, Product
from jaxprice.numerics import fused_scan, scan_while, short_scan

_T = TypeVar("_T")

Measure = Callable[[Flows, Month], Any]
"""From a month's flows to the amounts that are wanted."""


class State(NamedTuple):
    """What one policy carries from month to month."""

    in_force: Array
    product: Any
    selection: Selection | None  # Only where lapses follow a model of the rates.


_Carry = tuple[State, Any]  # With the total so far.


class Step(NamedTuple):
    """One month, for each policy in force at its start."""

    flows: Flows
    staying: Array
    product: Any
    selection: Selection | None


class Year(NamedTuple):
    """Twelve months of a `Measure`."""

    end: State
    total: Any
    by_month: Any
    states: State  # At the start of each month.


class Projection:
    """One policy of one product, on one scenario. `jax.vmap` maps it over rows and paths.

    Args:
        case: One row.
        product: One of the case's products.
        is_own: Whether the row has that product. If not, nothing is paid.
        stress: A change to deaths and lapses.
        scenario: The logarithm of the discount factor in each month. By default, that of today's curve.
    """

    def __init__(
        self,
        case: Case,
        product: Product,
        is_own: Array | bool = True,
        stress: Stress = NO_STRESS,
        scenario: Series | None = None,
    ) -> None:
        self.case = case
        self.product = product
        self.is_own = is_own
        self.stress = stress
        self.scenario = log_discounts(case) if scenario is None else scenario
        self.calendar = Calendar.of(case, is_own)
        self.inspection = inspected(product)

        self._policy = self._shielded(Policy(*(getattr(case, name) for name in Policy._fields)))
        self._terms = self._shielded(product)
        self._policy_year = policy_years(case, self.calendar.term, stress)
        self._months = months(case, self.scenario)
        self._maintenance = of_own_class(case.basis.expenses, lambda expenses: expenses.maintenance / 12)
        self._acquisition = of_own_class(case.basis.expenses, lambda expenses: expenses.acquisition)
        self._sensitivity = sensitivity_of(case)
        self._rates = GaussianRates.of(case) if case.basis.has_random_lapses else None

    def under(self, stress: Stress) -> "Projection":
        return Projection(self.case, self.product, self.is_own, stress, self.scenario)

    def remembers(self, rate: Literal["death_rate", "lapse_rate"]) -> bool:
        """Whether one year's rate can change what a survivor is paid in later years."""
        is_read = f"now.{rate}" in self.inspection.reads
        if self._rates is not None:
            return is_read or rate == "lapse_rate"
        return is_read and self.inspection.has_state

    def start(self) -> State:
        """One policy, today."""
        zero = jnp.zeros_like(self.calendar.duration)
        product = as_state(self._terms.start(self._policy), zero.dtype)
        return State(zero + 1, product, None if self._rates is None else Selection(zero, zero))

    def _step(self, state: State, year: PolicyYear, now: Now) -> Step:
        """The rules of one month. Maintenance is in today's money."""
        # The product says what is due at the month's start, and what those who leave will get.
        product, payments = self._terms.month(self._policy, state.product, now)
        product = _where(year.is_running, as_state(product, now.age.dtype), state.product)
        benefits = self._terms.benefits(self._policy, product, now)
        premium = now.premium if payments.premium is None else payments.premium

        # Deaths come first, and then lapses.
        lapse_rate = _share(now.lapse_rate * payments.lapse_factor)
        selection, leaving = None, Leaving(lapsing=lapse_rate, staying=1 - lapse_rate)
        if self._rates is not None:
            sensitivity = jnp.where(year.is_running, self._sensitivity * self.stress.lapses * payments.lapse_factor, 0)
            selection, leaving = self._rates.month(state.selection, now.month, lapse_rate, sensitivity, state.in_force)
        deaths = leaving.to_claim * now.death_rate
        lapses = leaving.to_claim * (1 - now.death_rate) * leaving.lapsing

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
        flows = jax.tree.map(lambda amount: jnp.where(year.is_running, jnp.asarray(amount, deaths.dtype), 0), flows)
        staying = jnp.where(year.is_running, (1 - now.death_rate) * leaving.staying, 1)
        return Step(flows, staying, product, selection)

    def _now(self, year: PolicyYear, month: Month, is_due: Array | bool) -> Now:
        """Before issue and after the term, it is the nearest month within it, so a product need not look out."""
        case = self.case
        number = year.number.astype(month.number.dtype)
        lapse_rate = year.lapse_rate
        if case.basis.is_sensitive:
            lapse_rate = whole_rate(lapse_rate, self._sensitivity * month.interest, self.stress)

        now = Now(
            month=month.number,
            duration=jnp.clip(self.calendar.duration + month.number, 12 * number, 12 * number + 11),
            policy_year=number,
            age=jax.lax.stop_gradient(case.entry_age) + number,
            premium=jnp.where(is_due & (number < case.premium_term), case.premium / case.premium_frequency, 0),
            cash_value=year.cash_value,
            death_rate=year.death_rate,
            lapse_rate=lapse_rate,
            cash_growth=jnp.exp(month.interest),
        )
        return self._shielded(now)

    def year(self, state: State, year: Array, measure: Measure, *, netted: bool = False) -> Year:
        """Twelve months on from the start of a year, counted from today.

        `netted` says that the measure needs no more than `Flows.netted` keeps, and closes over no array.
        """
        calendar = self.calendar
        months = self._months(12 * year, 12)
        old = self._policy_year(calendar.first_year + year - 1)
        new = self._policy_year(calendar.first_year + year)

        def step(state: State, policy_year: PolicyYear, month: Month, is_due: Array | bool) -> Step:
            result = self._step(state, policy_year, self._now(policy_year, month, is_due))
            return result._replace(flows=result.flows.netted()) if netted else result

        def any_month(_: None, carry: _Carry, month: Month) -> tuple[_Carry, Any]:
            policy_year = _where(calendar.is_past_anniversary(month.of_year), new, old)
            return _advance(measure, carry, step(carry[0], policy_year, month, calendar.is_due(month.of_year)), month)

        carry = state, self._nothing(measure)
        if self.inspection.is_level and not self.case.basis.is_sensitive:
            # It pays the same in each month of a policy year, so it is asked twice and not twelve times.
            first = jax.tree.map(lambda leaf: leaf[0], months)
            terms = calendar, step(state, new, first, True), step(state, old, first, True)
            scan = fused_scan if netted else short_scan
            carry, monthly = scan(functools.partial(_level_month, measure), carry, months, terms)
        else:
            carry, monthly = short_scan(any_month, carry, months)
        return Year(*carry, *monthly)

    def years(
        self, step: Callable[[_T, Array], tuple[_T, Any]], carry: _T, count: int, first: Array | int = 0
    ) -> tuple[_T, Any]:
        """`lax.scan` over so many years, counted from today. Those after maturity may be skipped, and give zeros."""
        last = self.calendar.months_left // 12 - first
        return scan_while(lambda carry, index: step(carry, first + index), carry, last, count)

    def add_up(self, measure: Measure, *, netted: bool = False) -> tuple[State, Any]:
        """The state at the end of the term, and the measure's total over all its months."""

        def step(carry: _Carry, number: Array) -> tuple[_Carry, None]:
            year = self.year(carry[0], number, measure, netted=netted)
            return (year.end, jax.tree.map(jnp.add, carry[1], year.total)), None

        return self.years(step, (self.start(), self._nothing(measure)), self.case._horizon)[0]

    def issue(self) -> Event:
        """The expense of acquisition."""
        return self._event(-self.calendar.duration.astype(jnp.int32), self._acquisition)

    def maturity(self, end: State) -> Event:
        """What the survivors get, given the state at the end of the term."""
        month = self.calendar.months_left
        _, now = self._at(jnp.maximum(month - 1, 0), self.calendar.term - 1)
        now = now._replace(duration=12 * now.policy_year + 11)
        return self._event(month, end.in_force * self._terms.benefits(self._policy, end.product, now).on_maturity)

    def surrender(self, state: State, year: Array) -> tuple[Array, Array]:
        """Whether one policy can be given up at the start of a year from today, and what it would then get."""
        policy_year, now = self._at(12 * year, self.calendar.first_year + year - (self.calendar.anniversary > 0))
        _, payments = self._terms.month(self._policy, state.product, now)
        can_lapse = policy_year.is_running & (payments.lapse_factor > 0)
        return can_lapse, jnp.where(can_lapse, self._terms.benefits(self._policy, state.product, now).on_surrender, 0)

    def month(self, number: Array) -> Month:
        return jax.tree.map(lambda leaf: leaf[0], self._months(number, 1))

    def _at(self, month_number: Array, year_number: Array) -> tuple[PolicyYear, Now]:
        year = self._policy_year(year_number)
        month = self.month(month_number)
        return year, self._now(year, month, self.calendar.is_due(month.of_year))

    def _event(self, month: Array, amount: Array) -> Event:
        amount = jnp.where(month >= 0, amount, 0)
        return Event(month, amount, amount * self.month(jnp.maximum(month, 0)).discount)

    def _nothing(self, measure: Measure) -> Any:
        zero = jnp.zeros_like(self.calendar.duration)
        return jax.tree.map(jnp.zeros_like, measure(Flows(*[zero] * len(Flows._fields)), self.month(jnp.int32(0))))

    def _shielded(self, tree: _T) -> _T:
        """A product may divide by zero in another's row, and that must not spoil the derivatives."""
        if self.is_own is True:
            return tree
        return jax.tree.map(lambda x: x if x.ndim else jnp.where(self.is_own, x, jax.lax.stop_gradient(x)), tree)


def _advance(measure: Measure, carry: _Carry, step: Step, month: Month) -> tuple[_Carry, tuple[Any, State]]:
    """Apply a step to the policies in force."""
    state, total = carry
    flows = step.flows._replace(maintenance=step.flows.maintenance * month.price_level)
    amounts = measure(jax.tree.map(lambda amount: state.in_force * amount, flows), month)

    later = State(state.in_force * step.staying, step.product, step.selection)
    return (later, jax.tree.map(jnp.add, total, amounts)), (amounts, state)


def _level_month(measure: Measure, terms: tuple[Calendar, Step, Step], carry: _Carry, month: Month) -> Any:
    calendar, new, old = terms
    step = _where(calendar.is_past_anniversary(month.of_year), new, old)
    step = step._replace(flows=step.flows.with_premium(calendar.is_due(month.of_year)))
    return _advance(measure, carry, step, month)


def projections(case: Case) -> list[Projection]:
    """One for each product. All but the row's own pay nothing, and a block of rows skips those that it lacks."""
    products = list(choices_of(case.product).values())
    if (index := class_of(case.product)) is None:
        return [Projection(case, products[0])]
    return [Projection(case, product, index == place) for place, product in enumerate(products)]


def by_product(case: Case, amounts: Callable[[Projection], _T]) -> _T:
    """The amounts of the row's own product."""
    return functools.reduce(functools.partial(jax.tree.map, jnp.add), map(amounts, projections(case)))


def _where(condition: Array, chosen: _T, other: _T) -> _T:
    return jax.tree.map(functools.partial(jnp.where, condition), chosen, other)


def _share(rate: Array) -> Array:
    """`clip(rate, 0, 1)`, with a whole slope at its ends, since a rate of 0 is usual."""
    return jnp.where(rate < 0, 0, jnp.where(rate > 1, 1, rate))
