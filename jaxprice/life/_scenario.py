"""The Equivalent Single Scenario as a result, and the dates on which it is reported."""

import functools
import math
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.life._cells import Cell, Course, unless_unfinished
from jaxprice.life._interest import Affine, forward_rates, outlook
from jaxprice.life._policies import WholeLife
from jaxprice.life._timeline import Terms, Timeline
from jaxprice.life._varying import SOLVED_CELLS, History, across, survey
from jaxprice.models import Schedule, alive_and_dying, force_of_mortality
from jaxprice.numerics import Line, Pieces, Position, count, march, nan_unless
from jaxprice.records import check, is_traced, to_real
from jaxprice.runtime import checked

_MOST_TIMES = 10_000


class Scenario(NamedTuple):
    """The one path along which ordinary discounting gives a policy's value. The last axis is time.

    Attributes:
        time: Years from today. A time past the end of a policy counts as its end.
        forward_rate: The forward rate of bonds.
        interest: The force of interest, `δ̂`.
        option_margin: The forward rate less `δ̂`, which pays for the holder's choice of when to lapse.
        lapse: The force of lapse, `ŵ`.
        exercise: The force of surrender at a boundary, Manistre's eq. 51.
        mortality: The force of mortality, `μ`.
        expense: Expenses a year, `ê`.
        bond_price: Today's price of 1 paid for certain.
        discount: `exp(−∫δ̂)`.
        persistency: The chance of neither lapse nor exercise so far.
        survival: The chance of being alive. The product of these last three is the endowment `E`.
    """

    time: Array
    forward_rate: Array
    interest: Array
    option_margin: Array
    lapse: Array
    exercise: Array
    mortality: Array
    expense: Array
    bond_price: Array
    discount: Array
    persistency: Array
    survival: Array

    def table(self) -> dict[str, np.ndarray]:
        """Columns for a conventional valuation system, with a line for each policy and period between two times.

        Rates are effective and annual. Probabilities are for the period, each as if it were the only decrement,
        and lapses include exercise. Several policies add a `row` column. `polars.DataFrame` and
        `pandas.DataFrame` take the result.
        """
        s: Any = jax.tree.map(lambda column: np.asarray(column).reshape(-1, column.shape[-1]), self)
        row, period = np.nonzero(np.diff(s.time) != 0)
        start, end = s.time[row, period], s.time[row, period + 1]

        def kept(factor: Any) -> np.ndarray:
            before, after = factor[row, period], factor[row, period + 1]
            return np.divide(after, before, out=np.zeros_like(after), where=before != 0)

        forward, interest = (np.expm1(-np.log(kept(factor)) / (end - start)) for factor in (s.bond_price, s.discount))
        return ({"row": row} if self.time.ndim > 1 else {}) | {
            "start": start,
            "end": end,
            "forward_rate": forward,
            "option_margin": forward - interest,
            "interest_rate": interest,
            "death_probability": 1 - kept(s.survival),
            "lapse_probability": 1 - kept(s.persistency),
            "expense": (s.expense[row, period] + s.expense[row, period + 1]) / 2,
        }


@checked(by_row=True)
def exact_scenario(policy: WholeLife, times: Array) -> Scenario:
    """For a policy that has a closed form."""
    timeline, times = Timeline(policy), times.astype(policy.age.dtype)
    t = jnp.where(times < timeline.end, times, timeline.end)
    terms = Terms(**timeline.functions)
    for name, knots in timeline.knots.items():
        # What changes at a time counts from then, unless the policy ends there.
        passed = jnp.minimum(count(knots, t, inclusive=True), count(knots, timeline.end, inclusive=False))
        setattr(terms, name, timeline.functions[name].piece(jnp.maximum(passed, timeline.functions[name].first())))
    sensitivity, rates = terms.lapse_sensitivity.at(t), cast(Affine, policy.rates)
    if isinstance(policy.lapse_sensitivity, Schedule):
        force, integral, lapsed = _solved(policy, times)
    else:
        force, integral, *_ = outlook(rates, terms, t, sensitivity)
        lapsed = sensitivity * integral
    forward, forward_integral = forward_rates(rates, terms, t)
    scenario = Scenario(
        time=t,
        forward_rate=forward,
        interest=force,
        option_margin=forward - force,
        lapse=terms.lapse_rate.at(t) + sensitivity * force,
        exercise=jnp.zeros_like(t),
        mortality=force_of_mortality(terms.survival, t),
        expense=terms.expense.at(t) + jnp.zeros_like(t),
        bond_price=jnp.exp(-forward_integral),
        discount=jnp.exp(-integral),
        persistency=jnp.exp(-terms.lapse_rate.integral(t) - lapsed),
        survival=alive_and_dying(terms.survival, t)[0],
    )
    return unless_disordered(scenario, times)


def _solved(policy: WholeLife, times: Array) -> tuple[Array, Array, Array]:
    """`δ̂`, `∫δ̂` and `∫εδ̂` where the sensitivity varies, from cells that also end at each of the times."""
    course = Course.of(policy)
    origins = jnp.concatenate([jnp.zeros_like(times[:1]), times])
    functions = {name: course.functions[name] for name in ("lapse_sensitivity", "forward") if name in course.functions}
    course = course._replace(functions=functions | {"times": Pieces(times, Line(*[origins] * 4))})

    def step(state: tuple[History, Array], position: Position) -> tuple[tuple[History, Array], Position]:
        (history, found), cell = state, Cell(course, position)
        width, after = cell.close(*survey(cell, history)[1])
        history = across(cell, width, history)[1]
        # Times at 0 get cells of no width. The last cell to write in a time's place is the one that ends there.
        latest = jnp.stack([history.force, history.integral, history.lapsed])
        return (history, found.at[position.passed["times"]].set(latest, mode="drop")), after

    start = course.start()
    start = start._replace(passed=start.passed | {"times": jnp.zeros((), jnp.int32)})
    empty = History.empty(course), jnp.zeros((len(times), 3), times.dtype)
    (_, found), end = march(step, course.most_cells(SOLVED_CELLS), empty, start)
    force, integral, lapsed = unless_unfinished(found, end.done)[
        jnp.minimum(np.arange(len(times), dtype="int32"), end.passed["times"])
    ].T
    return force, integral, lapsed


def reporting_times(policy: WholeLife, times: Any) -> Any:
    """The user's times, checked if they are concrete, or else every whole year of the longest term."""
    if not isinstance(policy, WholeLife):
        raise TypeError(f"the policy must be a WholeLife record, got {type(policy).__name__}")
    if times is None:
        if is_traced(policy.term):
            raise ValueError("give times when the term is traced, since their number must be known")
        check(policy)
        return np.arange(math.ceil(np.max(np.asarray(policy.term), initial=0)) + 1.0)
    times = to_real(times, "times")
    if np.ndim(times) != 1 or not 0 < len(times) <= _MOST_TIMES:
        raise ValueError(f"times must be a list of 1 to {_MOST_TIMES} numbers, got shape {np.shape(times)}")
    if not is_traced(times) and not _in_order(np.asarray(times)):
        raise ValueError(f"times must be at least 0 and in order, got {times!r:.80}")
    return times


def _in_order(times: Any) -> Any:
    return (times[0] >= 0) & (times[1:] >= times[:-1]).all()


def unless_disordered(result: Any, times: Array) -> Any:
    """NaN for traced times that `reporting_times` would have refused."""
    return jax.tree.map(functools.partial(nan_unless, _in_order(times)), result)
