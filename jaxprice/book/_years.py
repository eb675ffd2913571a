"""What happens to one policy in each month of a policy year. Rates and amounts change only at anniversaries."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.book._basis import Deaths, choices_of
from jaxprice.book._case import Case, last_age
from jaxprice.book._lookup import Series, class_of, own
from jaxprice.models import LifeTable
from jaxprice.numerics import take

Stress = Callable[[Array], Array]
"""From yearly probabilities to others."""


class PolicyYear(NamedTuple):
    """For each policy in force at the start of a month. All are zero before issue and after the term."""

    dying: Array  # The share that dies in the month.
    lapsing: Array  # The share of the rest that lapses, before any sensitivity.
    cash_value: Array
    premium: Array  # In a month in which one is due.
    commission: Array  # Likewise.
    annuity: Array
    maintenance: Array  # In today's money.
    acquisition: Array  # In the year's first month alone.
    maturity: Array  # Likewise.

    @property
    def staying(self) -> Array:
        return (1 - self.dying) * (1 - self.lapsing)


def monthly(yearly: Array) -> Array:
    """`1 − (1 − q)^(1/12)`. At certainty its slope is infinite, and is taken as zero."""
    certain = yearly >= 1
    return jnp.where(certain, 1, -jnp.expm1(jnp.log1p(-jnp.where(certain, 0, yearly)) / 12))


def _unstressed(probabilities: Array) -> Array:
    return probabilities


def policy_years(
    case: Case, *, deaths: Stress = _unstressed, lapses: Stress = _unstressed
) -> Callable[[Array], PolicyYear]:
    """The function from a policy year, counted from 0, to its rates and amounts."""
    basis = case.basis
    dying = _dying(case, deaths)
    lapsing = Series.of(basis.lapse, lambda one: monthly(lapses(one.rates)))
    cash_value = Series.of(basis.lapse, lambda one: one.cash_values)
    commission = Series.of(basis.expenses, lambda one: one.commission)
    maintenance = own(basis.expenses, lambda one: one.maintenance / 12)
    acquisition = own(basis.expenses, lambda one: one.acquisition)
    instalment, annuity = case.premium / case.premium_frequency, case.annuity / 12

    def in_year(year: Array) -> PolicyYear:
        whole = year.astype(jnp.int32)
        running = (year >= 0) & (year < case.term)
        can_lapse = running & (year < case._lapses_end)
        premium = jnp.where(running & (year < case.premium_term), instalment, 0)
        return PolicyYear(
            dying=jnp.where(running, dying(whole), 0),
            lapsing=jnp.where(can_lapse, lapsing.at(whole), 0),
            cash_value=jnp.where(can_lapse, case.death_benefit * cash_value.at(whole), 0),
            premium=premium,
            commission=premium * commission.at(whole),
            annuity=jnp.where(running & (year >= case.annuity_start), annuity, 0),
            maintenance=jnp.where(running, maintenance, 0),
            acquisition=jnp.where(year == 0, acquisition, 0),
            maturity=jnp.where(year == case.term, case.maturity_benefit, 0),
        )

    return in_year


class _Layout(NamedTuple):
    """Where one class's probabilities lie in the list of them all: its ultimate ones by age, and then its select."""

    ultimate: int  # The place that age 0 would have.
    select: int  # The place that selection at age 0 would have.
    period: int
    last_age: int


def _dying(case: Case, stress: Stress) -> Callable[[Array], Array]:
    mortality = case.basis.mortality
    lists, layouts = [jnp.ones(1, case.entry_age.dtype)], []  # Past its table, every life is at place 0.
    for deaths in choices_of(mortality).values():
        yearly, layout = _listed(deaths, sum(map(len, lists)))
        lists.append(monthly(stress(jnp.minimum(deaths.scale * yearly, 1))))
        layouts.append(layout)
    table, row, entry = jnp.concatenate(lists), class_of(mortality), case.entry_age.astype(jnp.int32)
    ultimate, select, period, last = (
        each[0] if row is None or len(set(each)) == 1 else take(jnp.array(each, jnp.int32), row)
        for each in zip(*layouts, strict=True)
    )

    def in_year(year: Array) -> Array:
        place = jnp.where(year < period, select + entry * period, ultimate + entry) + year
        return take(table, jnp.where(entry + year > last, 0, place))

    return in_year


def _listed(deaths: Deaths, start: int) -> tuple[Array, _Layout]:
    table, last = deaths.table, last_age(deaths.table)
    if not isinstance(table, LifeTable):
        ages = jnp.arange(last + 1, dtype=deaths.scale.dtype)
        return 1 - table.survival(ages, 1.0), _Layout(start, 0, 0, last)
    ultimate, select = table.probabilities, table.select_probabilities
    if select is None:
        return ultimate, _Layout(start - table.first_age, 0, 0, last)
    period = select.shape[1]
    origin = start + len(ultimate) - table.first_select_age * period
    return jnp.concatenate([ultimate, select.ravel()]), _Layout(start - table.first_age, origin, period, last)
