"""What each life stress would cost one policy, if it began at the start of each future year.

A stress that lasts changes a reserve only through the payments after it. If it leaves the policy's state alone, one
projection on the stressed basis therefore gives its loss in every year. Otherwise each year needs its own.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.book import Event, Flows, Month, Projection, State, Stress, of_own_class
from jaxprice.capital._regime import LifeStresses


class Stresses(NamedTuple):
    """The value, and the rise in it under each stress. Where a policy's value would fall, its loss is 0."""

    best_estimate: Array
    mortality: Array
    longevity: Array
    expense: Array
    lapse_up: Array
    lapse_down: Array
    lapse_mass: Array
    catastrophe: Array


class Yearly(NamedTuple):
    """By year from today, for the expected survivors, and in the money of that day."""

    losses: Stresses
    premiums: Array  # Of the twelve months that follow, undiscounted.


class _Sums(NamedTuple):
    """Of some months. All but the premiums are in today's prices."""

    value: Array
    maintenance: Array
    dearer_maintenance: Array  # With more inflation from today.
    commission: Array
    premiums: Array | float


def by_year(projection: Projection, sizes: LifeStresses, years: int, starts: int) -> Yearly:
    """Over so many `years`, which must cover the term. Only the first `starts` of them need be right."""
    numbers = jnp.arange(years, dtype=jnp.int32)
    inflation = of_own_class(projection.case.basis.expenses, lambda expenses: expenses.inflation)
    more_inflation = jnp.log1p(sizes.inflation / (1 + inflation))

    def measure(flows: Flows, month: Month) -> _Sums:
        maintenance = flows.maintenance * month.discount
        dearer = maintenance * jnp.exp(more_inflation * month.number / 12)
        return _Sums(flows.present_value(month), maintenance, dearer, flows.commission * month.discount, flows.premiums)

    # Each year is projected for one policy then in force, since there may be none to divide by.
    def step(state: State, number: Array) -> tuple[State, Any]:
        year = projection.year(_one_policy(state), number, measure)
        can_lapse, cash_value = projection.surrender(state, number)
        return year.end, (year.total, year.end.in_force, state, can_lapse, cash_value)

    end, (sums, staying, states, can_lapse, cash_value) = projection.years(step, projection.start(), years)
    acquisition = _by_year(projection.issue(), years)
    maturity = staying * _by_year(projection.maturity(_one_policy(end)), years)
    value = _reserves(sums.value + acquisition + maturity, staying)

    # The further inflation starts with the stress, so what it would have added before is taken out.
    dearer = _reserves(sums.dearer_maintenance, staying) * jnp.exp(-more_inflation * numbers.astype(value.dtype))
    others = _reserves(sizes.expense * (sums.commission + acquisition) - sums.maintenance, staying)
    discount = jnp.exp(projection.scenario.at(12 * numbers))

    rises = {name: x - value for name, x in _stressed_values(projection, sizes, value, states, starts).items()}
    rises["expense"] = (1 + sizes.expense) * dearer + others
    rises["lapse_mass"] = jnp.where(can_lapse, sizes.lapse_mass * (cash_value * discount - value), 0)
    losses = Stresses(best_estimate=value, **{name: jnp.where(rise <= 0, 0, rise) for name, rise in rises.items()})

    survivors = jax.lax.scan(lambda before, share: (before * share, before), jnp.ones_like(value[0]), staying)[1]
    return Yearly(jax.tree.map(lambda loss: survivors * loss / discount, losses), survivors * sums.premiums)


def _stressed_values(
    projection: Projection, sizes: LifeStresses, value: Array, states: State, starts: int
) -> dict[str, Array]:
    """The value in each year under each stress of deaths or lapses."""
    stresses = {
        "mortality": Stress(deaths=1 + sizes.mortality),
        "longevity": Stress(deaths=1 - sizes.longevity),
        "catastrophe": Stress(more_deaths=sizes.catastrophe),
        "lapse_up": Stress(lapses=1 + sizes.lapse_up),
        "lapse_down": Stress(lapses=1 - sizes.lapse_down, most_fall=sizes.lapse_down_limit),
    }

    def in_one_pass(stress: Stress, lasts: Array) -> Array:
        return _in_one_pass(projection.under(stress), lasts, value)

    def afresh(stress: Stress, lasts: Array) -> Array:
        return _afresh(projection, stress, lasts, states, starts, len(value))

    results: dict[str, Array] = {}
    for method in (in_one_pass, afresh):
        names = [
            name
            for name in stresses
            if projection.remembers("lapse_rate" if "lapse" in name else "death_rate") == (method is afresh)
        ]
        if names:
            # One loop over the stresses is compiled once.
            stacked = jax.tree.map(lambda *xs: jnp.stack(xs, dtype=value.dtype), *(stresses[name] for name in names))
            lasts = jnp.array([name != "catastrophe" for name in names])
            values = jax.lax.map(lambda one, method=method: method(*one), (stacked, lasts))  # type: ignore[misc]
            results |= dict(zip(names, values, strict=True))
    return results


def _in_one_pass(stressed: Projection, lasts: Array, unstressed: Array) -> Array:
    """A stress that does not last has one year, and then the `unstressed` value."""
    years = len(unstressed)

    def step(state: State, number: Array) -> tuple[State, tuple[Array, Array]]:
        year = stressed.year(_one_policy(state), number, Flows.present_value, netted=True)
        return year.end, (year.total, year.end.in_force)

    end, (months, staying) = stressed.years(step, stressed.start(), years)
    paid = months + _by_year(stressed.issue(), years) + staying * _by_year(stressed.maturity(_one_policy(end)), years)
    return jnp.where(lasts, _reserves(paid, staying), paid + staying * jnp.pad(unstressed[1:], (0, 1)))


def _afresh(projection: Projection, stress: Stress, lasts: Array, states: State, starts: int, years: int) -> Array:
    """From the unstressed state in each year to the end of the term."""

    def from_year(_: None, first: Array) -> tuple[None, Array]:
        def step(carry: tuple[State, Array], number: Array) -> tuple[tuple[State, Array], None]:
            now = jax.tree.map(lambda on, off: jnp.where(lasts | (number == first), on, off), stress, Stress())
            year = projection.under(now).year(carry[0], number, Flows.present_value, netted=True)
            return (year.end, carry[1] + year.total), None

        state = _one_policy(jax.tree.map(lambda leaf: leaf[first], states))
        (end, months), _ = projection.years(step, (state, 0 * state.in_force), years, first)
        events = projection.issue(), projection.maturity(end)
        return None, months + sum(jnp.where(event.month >= 12 * first, event.present_value, 0) for event in events)

    return jnp.pad(projection.years(from_year, None, starts)[1], (0, years - starts))


def _one_policy(state: State) -> State:
    return state._replace(in_force=jnp.ones_like(state.in_force))


def _by_year(event: Event, years: int) -> Array:
    return jnp.where(jnp.arange(years, dtype=event.month.dtype) == event.month // 12, event.present_value, 0)


def _reserves(paid: Array, staying: Array) -> Array:
    """What is paid from each year on, for one policy then in force."""

    def year_earlier(later: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
        reserve = year[0] + year[1] * later
        return reserve, reserve

    return jax.lax.scan(year_earlier, jnp.zeros_like(paid[0]), (paid, staying), reverse=True)[1]
