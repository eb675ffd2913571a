"""The projection: one policy, month by month, forward from today.

Every value, cash flow, trace and stress is a sum of what it yields. `_month` has the rules of one month.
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
from jaxprice.book._inspection import inspected
from jaxprice.book._lookup import Series, class_of, of_own_class
from jaxprice.book._month import MonthlyRules, State, Step, where
from jaxprice.book._product import Now, Product
from jaxprice.numerics import fused_scan, scan_while, short_scan

_T = TypeVar("_T")

Measure = Callable[[Flows, Month], Any]
"""From a month's flows to the amounts that are wanted."""


_Carry = tuple[State, Any]  # With the total so far.


class Months(NamedTuple):
    """Twelve months of a `Measure`."""

    amounts: Any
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

        self._rules = MonthlyRules(case, product, is_own, stress)
        self._policy_year = policy_years(case, self.calendar.term, stress)
        self._months = months(case, self.scenario, stress)

    def under(self, stress: Stress) -> "Projection":
        return Projection(self.case, self.product, self.is_own, stress, self.scenario)

    def remembers(self, rate: Literal["death_rate", "lapse_rate"]) -> bool:
        """Whether one year's rate can change what a survivor is paid in later years."""
        is_read = f"now.{rate}" in self.inspection.reads
        if self.case.basis.has_random_lapses:
            return is_read or rate == "lapse_rate"
        return is_read and self.inspection.has_state

    def start(self) -> State:
        """One policy, today."""
        return self._rules.start()

    def year(self, state: State, year: Array, measure: Measure, *, netted: bool = False) -> tuple[State, Any]:
        """From the state at the start of a year, counted from today, that at its end, and the measure's total.

        The measure must close over no array. `netted` says that it needs no more than `Flows.netted` keeps.
        """
        return self._twelve_months(state, year, measure, netted=netted, level_scan=fused_scan)[0]

    def months(self, state: State, year: Array, measure: Measure) -> tuple[State, Months]:
        """The same year, with each month apart."""
        (end, _), months = self._twelve_months(state, year, measure, netted=False, level_scan=short_scan)
        return end, months

    def _twelve_months(
        self, state: State, year: Array, measure: Measure, *, netted: bool, level_scan: Callable[..., Any]
    ) -> tuple[_Carry, Months]:
        calendar = self.calendar
        months = self._months(12 * year, 12)
        old = self._policy_year(calendar.first_year + year - 1)
        new = self._policy_year(calendar.first_year + year)

        def step(state: State, policy_year: PolicyYear, month: Month, is_due: Array | bool) -> Step:
            result = self._rules.step(state, policy_year, self._rules.now(policy_year, month, is_due))
            return result._replace(flows=result.flows.netted()) if netted else result

        def any_month(_: None, carry: _Carry, month: Month) -> tuple[_Carry, Any]:
            policy_year = where(calendar.is_past_anniversary(month.of_year), new, old)
            return _advance(measure, carry, step(carry[0], policy_year, month, calendar.is_due(month.of_year)), month)

        carry = state, self._nothing(measure)
        if self.inspection.is_level and not self.case.basis.is_sensitive:
            # It pays the same in each month of a policy year, so it is asked twice and not twelve times.
            first = jax.tree.map(lambda leaf: leaf[0], months)
            terms = calendar, step(state, new, first, True), step(state, old, first, True)
            return level_scan(functools.partial(_level_month, measure), carry, months, terms)
        return short_scan(any_month, carry, months)

    def years(
        self,
        step: Callable[[_T, Array], tuple[_T, Any]],
        carry: _T,
        count: int,
        first: Array | int = 0,
        *,
        reverse: bool = False,
    ) -> tuple[_T, Any]:
        """`lax.scan` over so many years, counted from today. Those after maturity may be skipped, and give zeros."""
        last = self.calendar.months_left // 12 - first
        return scan_while(lambda carry, index: step(carry, first + index), carry, last, count, reverse=reverse)

    def add_up(self, measure: Measure, *, netted: bool = False) -> tuple[State, Any]:
        """The state at the end of the term, and the measure's total over all its months."""

        def step(carry: _Carry, number: Array) -> tuple[_Carry, None]:
            end, total = self.year(carry[0], number, measure, netted=netted)
            return (end, jax.tree.map(jnp.add, carry[1], total)), None

        return self.years(step, (self.start(), self._nothing(measure)), self.case._horizon)[0]

    def issue(self) -> Event:
        """The expense of acquisition."""
        acquisition = of_own_class(self.case.basis.expenses, lambda expenses: expenses.acquisition)
        return self._event(-self.calendar.duration.astype(jnp.int32), acquisition)

    def maturity(self, end: State) -> Event:
        """What the survivors get, given the state at the end of the term."""
        month = self.calendar.months_left
        _, now = self._at(jnp.maximum(month - 1, 0), self.calendar.term - 1)
        _, benefits = self._rules.at_once(end, now)
        return self._event(month, end.in_force * benefits.on_maturity)

    def surrender(self, state: State, year: Array) -> tuple[Array, Array]:
        """Whether one policy can be given up at the start of a year from today, and what it would then get."""
        number = self.calendar.first_year + year
        policy_year, now = self._at(12 * year, jnp.where(self.calendar.anniversary > 0, number - 1, number))
        payments, benefits = self._rules.at_once(state, now)
        can_lapse = policy_year.is_running & (payments.lapse_factor > 0)
        return can_lapse, jnp.where(can_lapse, benefits.on_surrender, 0)

    def _month(self, number: Array) -> Month:
        return jax.tree.map(lambda leaf: leaf[0], self._months(number, 1))

    def _at(self, month_number: Array, year_number: Array) -> tuple[PolicyYear, Now]:
        year = self._policy_year(year_number)
        month = self._month(month_number)
        return year, self._rules.now(year, month, self.calendar.is_due(month.of_year))

    def _event(self, month: Array, amount: Array) -> Event:
        amount = jnp.where(month >= 0, amount, 0)
        return Event(month, amount, amount * self._month(jnp.maximum(month, 0)).discount)

    def _nothing(self, measure: Measure) -> Any:
        zero = jnp.zeros_like(self.calendar.duration)
        return jax.tree.map(jnp.zeros_like, measure(Flows(*[zero] * len(Flows._fields)), self._month(jnp.int32(0))))


def _advance(measure: Measure, carry: _Carry, step: Step, month: Month) -> tuple[_Carry, Months]:
    """Apply a step to the policies in force."""
    state, total = carry
    flows = step.flows._replace(maintenance=step.flows.maintenance * month.price_level)
    amounts = measure(jax.tree.map(lambda amount: state.in_force * amount, flows), month)

    later = State(state.in_force * step.staying, step.product, step.selection)
    return (later, jax.tree.map(jnp.add, total, amounts)), Months(amounts, state)


def _level_month(measure: Measure, terms: tuple[Calendar, Step, Step], carry: _Carry, month: Month) -> Any:
    calendar, new, old = terms
    step = where(calendar.is_past_anniversary(month.of_year), new, old)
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
