"""What each life stress would cost at the start of every future year.

A stress that lasts changes the reserve at a date only through the payments after it. So one backward recursion on the
stressed basis gives its loss at every date, and the work grows with the term and not with its square.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jaxprice.book._case import Case
from jaxprice.book._lookup import Series
from jaxprice.book._months import Calendar, Part, year_earlier
from jaxprice.book._prices import Prices, prices
from jaxprice.book._regime import LifeStresses
from jaxprice.book._reserves import backwards, horizon, net_outgo
from jaxprice.book._years import PolicyYear, Stress, policy_years
from jaxprice.records import as_arrays, batch_shape, field, is_traced, is_valid, record
from jaxprice.runtime import Device, TunedJit, checked, device, free_mesh, spoil, sum_rows

_Year = tuple[PolicyYear, dict[str, dict[str, Array]]]  # And the fields that each stress changes.
_Reserves = dict[str, Array]
_Step = Callable[[_Reserves, Array, _Year, _Year], tuple[_Reserves, tuple["Stresses", Array]]]

_LASTING = ("mortality", "longevity", "lapse_up", "lapse_down")
_RESERVES = ("best_estimate", *_LASTING, "expense", "dearer")
_YEARS_APART = 24  # Books whose lengths round up to the same multiple of this share a program.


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


@record
class Stressed:
    policies: Case
    stresses: LifeStresses
    weights: Any = field("For each of some sums, a weight for each of `Stresses` and each year.", default=None, rank=3)
    years: int | None = field("By which every policy has ended, if that is known.", default=None, static=True)

    def _effort(self) -> Array:
        return self.policies._effort()


def years_needed(case: Case) -> int:
    """A figure for every year of every row costs more than the recursions, so years that no row reaches are cut."""
    if is_traced(months := case._months_left()):
        return horizon(case)
    return min((max(int(np.max(months)), 0) // (12 * _YEARS_APART) + 1) * _YEARS_APART, horizon(case))


def _policy_years(case: Case, size: LifeStresses) -> Callable[[Array], _Year]:
    deaths: dict[str, Stress] = {
        "mortality": lambda q: q * (1 + size.mortality),
        "longevity": lambda q: q * (1 - size.longevity),
        "catastrophe": lambda q: q + size.catastrophe,
    }
    lapses: dict[str, Stress] = {
        "lapse_up": lambda w: w * (1 + size.lapse_up),
        "lapse_down": lambda w: w - jnp.minimum(w * size.lapse_down, size.lapse_down_limit),
    }
    base = policy_years(case)
    stressed = {name: ("dying", policy_years(case, deaths=stress)) for name, stress in deaths.items()}
    stressed |= {name: ("lapsing", policy_years(case, lapses=stress)) for name, stress in lapses.items()}
    return lambda year: (base(year), {name: {key: getattr(of(year), key)} for name, (key, of) in stressed.items()})


def _step(case: Case, size: LifeStresses) -> _Step:
    """One year back. Beside the reserves, it gives the losses of one policy then in force, and the share that stays."""
    years = horizon(case)
    calendar, times = Calendar.of(case), jnp.arange(years, dtype=case.count.dtype)
    in_months, dearer = prices(case, 12 * years), prices(case, 12 * years, more_inflation=size.inflation)
    growth = Series.of(case.basis.rates, lambda rates: jnp.exp(-rates._log_bond_price(times)))
    # The further inflation starts with the stress, so what it would have added before is taken out.
    restart = Series.of(case.basis.expenses, lambda one: (1 + size.inflation / (1 + one.inflation)) ** -times)

    def step(later: _Reserves, year: Array, old: _Year, new: _Year) -> tuple[_Reserves, tuple[Stresses, Array]]:
        price = in_months(12 * year, 12)

        def earlier(reserve: Array, paid: Callable[[PolicyYear], Any], stress: str = "", at: Prices = price) -> Array:
            def part(one: _Year) -> Part:
                rates = one[0]._replace(**one[1].get(stress, {}))
                return rates.staying, paid(rates)

            return year_earlier(reserve, calendar, at, part(old), part(new))

        def outgo(rates: PolicyYear) -> Any:
            return net_outgo(case, rates)

        now = {name: earlier(later[name], outgo, name) for name in ("best_estimate", *_LASTING)}
        # The expense stress adds a share of acquisition, and puts a dearer maintenance in place of the old.
        now["expense"] = earlier(
            later["expense"], lambda one: {"inflated": -one.maintenance, "anniversary": size.expense * one.acquisition}
        )
        now["dearer"] = earlier(later["dearer"], lambda one: {"inflated": one.maintenance}, at=dearer(12 * year, 12))

        value = now["best_estimate"]
        cash_value = jnp.where(calendar.anniversary > 0, old[0].cash_value, new[0].cash_value)
        duration = case.months_in_force + 12 * year.astype(value.dtype)
        can_lapse = (duration > 0) & (duration < 12 * case._lapses_end)
        rises = {name: now[name] - value for name in _LASTING} | {
            "expense": now["expense"] + (1 + size.expense) * restart.at(year) * now["dearer"],
            "lapse_mass": jnp.where(can_lapse, size.lapse_mass * (cash_value * price.start[0] - value), 0),
            "catastrophe": earlier(later["best_estimate"], outgo, "catastrophe") - value,
        }
        found = Stresses(best_estimate=value, **{name: jnp.where(x <= 0, 0, x) for name, x in rises.items()})
        staying, forward = earlier(jnp.ones_like(value), lambda _: {}), growth.at(year)
        return now, (jax.tree.map(lambda amount: amount * forward, found), staying)

    return step


def _by_year(row: Stressed) -> Stresses:
    """Of one model point, for its expected survivors at the start of each year, and in the money of that day."""
    case, size = row.policies, row.stresses
    last = dict.fromkeys(_RESERVES, jnp.zeros_like(case.count))
    each, staying = backwards(case, _policy_years(case, size), _step(case, size), last, row.years)[1]
    count = spoil(case.count, is_valid(row), row)
    alive = jax.lax.scan(lambda before, share: (before * share, before), count, staying)[1]
    return jax.tree.map(lambda amount: alive * amount, each)


def _sum(rows: Stressed, skip: Array, mesh: Mesh | None, _: Device) -> tuple[Stresses, None]:
    rows = as_arrays(rows)
    found = sum_rows(_by_year, rows, skip=skip, mesh=mesh) if batch_shape(rows) else _by_year(rows)
    return jax.tree.map(lambda years: jnp.pad(years, (0, horizon(rows.policies) - len(years))), found), None


_summed = TunedJit(_sum, static=2)


def total_by_year(rows: Stressed) -> Stresses:
    """The sum over all the model points, which must have been checked."""
    return _summed.summed(rows, free_mesh(rows), device())[0]


@checked(expects=Stressed, by_row=True)
def today_and_weighted(row: Stressed) -> tuple[Stresses, list[Array]]:
    """Each model point's figures for today, and its weighted sums over all the stresses and years."""
    case, size, zero = row.policies, row.stresses, jnp.zeros_like(row.policies.count)
    step = _step(case, size)

    def adding(later: Any, year: Array, old: _Year, new: _Year) -> tuple[Any, None]:
        reserves, (found, staying) = step(later[0], year, old, new)
        sums = [
            staying * total + sum(weights[place, year] * amount for place, amount in enumerate(found))
            for weights, total in zip(row.weights, later[2], strict=True)
        ]
        return (reserves, found, sums), None

    last = dict.fromkeys(_RESERVES, zero), Stresses(*[zero] * len(Stresses._fields)), [zero] * len(row.weights)
    today = backwards(case, _policy_years(case, size), adding, last)[0]
    return jax.tree.map(lambda amount: case.count * amount, today[1:])
