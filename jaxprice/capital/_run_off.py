"""What each life stress would cost one policy, if it began at the start of each future year.

A stress changes a reserve only through the payments after it. If it leaves a survivor's state alone, each year is
projected once under it, and the reserves are added up from the last. Otherwise each year needs a whole projection.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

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


class _Reserves(NamedTuple):
    """What is paid from some year on, for one policy then in force, in today's prices."""

    value: Array
    maintenance: Array
    dearer_maintenance: Array  # With more inflation from today.
    other_expenses: Array  # Acquisition and commission.
    stressed: dict[str, Array]  # The value under each stress of deaths or lapses.


def by_year(projection: Projection, sizes: LifeStresses, years: int, starts: int) -> Yearly:
    """Over so many `years`, which must cover the term. Only the first `starts` of them need be right."""

    def forward(state: State, number: Array) -> tuple[State, State]:
        return projection.year(state, number, Flows.present_value, netted=True)[0], state

    end, states = projection.years(forward, projection.start(), years)

    stresses = _stresses(sizes)
    remembered = {name: x for name, x in stresses.items() if projection.remembers(_rate_of(name))}
    afresh = _afresh(projection, remembered, states, starts, years) if remembered else {}
    stressed = {name: _yearly_value(projection.under(x), end) for name, x in stresses.items() if name not in afresh}
    unstressed = _yearly_value(projection, end)

    dearer = projection.under(Stress(more_inflation=sizes.inflation))
    inflation = of_own_class(projection.case.basis.expenses, lambda expenses: expenses.inflation)
    more_inflation = jnp.log1p(sizes.inflation / (1 + inflation))
    issue = projection.issue()

    def backward(later: _Reserves, number: Array) -> tuple[_Reserves, Yearly]:
        state = jax.tree.map(lambda leaf: leaf[number], states)
        one = _one_policy(state)
        paid, staying = unstressed(one, number)
        _, (maintenance, commission, premiums) = projection.year(one, number, _expenses_and_premiums)
        _, (dearer_maintenance, _, _) = dearer.year(one, number, _expenses_and_premiums)

        values = {name: by_year[number] for name, by_year in afresh.items()}
        for name, yearly_value in stressed.items():
            paid_then, staying_then = yearly_value(one, number)
            values[name] = paid_then + staying_then * (later.stressed[name] if _lasts(name) else later.value)

        reserves = _Reserves(
            value=paid + staying * later.value,
            maintenance=maintenance + staying * later.maintenance,
            dearer_maintenance=dearer_maintenance + staying * later.dearer_maintenance,
            other_expenses=commission + _in_year(issue, number) + staying * later.other_expenses,
            stressed=values,
        )

        # The further inflation starts with the stress, so what it would have added before is taken out.
        inflated = reserves.dearer_maintenance * jnp.exp(-more_inflation * number.astype(paid.dtype))
        discount = jnp.exp(projection.scenario.at(12 * number))
        can_lapse, cash_value = projection.surrender(state, number)

        rises = {name: value - reserves.value for name, value in values.items()}
        rises["expense"] = (
            (1 + sizes.expense) * inflated - reserves.maintenance + sizes.expense * reserves.other_expenses
        )
        rises["lapse_mass"] = jnp.where(can_lapse, sizes.lapse_mass * (cash_value * discount - reserves.value), 0)
        losses = Stresses(reserves.value, **{name: jnp.where(rise <= 0, 0, rise) for name, rise in rises.items()})

        scale = state.in_force / discount
        return reserves, Yearly(jax.tree.map(lambda loss: scale * loss, losses), state.in_force * premiums)

    zero = jnp.zeros_like(end.in_force)
    nothing = _Reserves(zero, zero, zero, zero, dict.fromkeys(stresses, zero))
    return projection.years(backward, nothing, years, reverse=True)[1]


def _stresses(sizes: LifeStresses) -> dict[str, Stress]:
    return {
        "mortality": Stress(deaths=1 + sizes.mortality),
        "longevity": Stress(deaths=1 - sizes.longevity),
        "catastrophe": Stress(more_deaths=sizes.catastrophe),
        "lapse_up": Stress(lapses=1 + sizes.lapse_up),
        "lapse_down": Stress(lapses=1 - sizes.lapse_down, most_fall=sizes.lapse_down_limit),
    }


def _lasts(stress: str) -> bool:
    return stress != "catastrophe"  # It has one year.


def _rate_of(stress: str) -> Literal["death_rate", "lapse_rate"]:
    return "lapse_rate" if stress.startswith("lapse") else "death_rate"


def _yearly_value(projection: Projection, end: State) -> Callable[[State, Array], tuple[Array, Array]]:
    """The function from one policy at the start of a year to that year's outgo, and the share that stays."""
    issue = projection.issue()
    maturity = projection.maturity(_one_policy(end))

    def of_year(state: State, number: Array) -> tuple[Array, Array]:
        later, months = projection.year(state, number, Flows.present_value, netted=True)
        return _in_year(issue, number) + months + later.in_force * _in_year(maturity, number), later.in_force

    return of_year


def _expenses_and_premiums(flows: Flows, month: Month) -> tuple[Any, Any, Any]:
    return flows.maintenance * month.discount, flows.commission * month.discount, flows.premiums


def _afresh(
    projection: Projection, stresses: dict[str, Stress], states: State, starts: int, years: int
) -> dict[str, Array]:
    """The value under each stress, from the unstressed state in each year to the end of the term."""

    def from_year(stress: Stress, lasts: Array, first: Array) -> Array:
        def step(carry: tuple[State, Array], number: Array) -> tuple[tuple[State, Array], None]:
            now = jax.tree.map(lambda on, off: jnp.where(lasts | (number == first), on, off), stress, Stress())
            end, months = projection.under(now).year(carry[0], number, Flows.present_value, netted=True)
            return (end, carry[1] + months), None

        state = _one_policy(jax.tree.map(lambda leaf: leaf[first], states))
        (end, months), _ = projection.years(step, (state, 0 * state.in_force), years, first)
        events = projection.issue(), projection.maturity(end)
        return months + sum(jnp.where(event.month >= 12 * first, event.present_value, 0) for event in events)

    def under(one: tuple[Stress, Array]) -> Array:
        _, values = projection.years(lambda _, first: (None, from_year(*one, first)), None, starts)
        return jnp.pad(values, (0, years - starts))

    # One loop over the stresses is compiled once.
    stacked = jax.tree.map(lambda *sizes: jnp.stack(sizes, dtype=states.in_force.dtype), *stresses.values())
    values = jax.lax.map(under, (stacked, jnp.array(list(map(_lasts, stresses)))))
    return dict(zip(stresses, values, strict=True))


def _one_policy(state: State) -> State:
    """A year is projected for one policy then in force, since there may be none to divide by."""
    return state._replace(in_force=jnp.ones_like(state.in_force))


def _in_year(event: Event, year: Array) -> Array:
    return jnp.where(event.month // 12 == year, event.present_value, 0)
