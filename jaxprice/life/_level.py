"""The valuation equation on one grid, from maturity back to today."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.life._policies import WholeLife
from jaxprice.life._rate_grid import Extent, Frame, Pose, drift_and_variance, initial_state
from jaxprice.models import Formula
from jaxprice.numerics import Cells, Differences, Equation, Slice, damped_step, interpolate, midpoint_step

_SAMPLES = 4  # Of a formula around each rate, so that it matters little where between two rates a kink falls.


class Setup(NamedTuple):
    """What the grids of one policy share."""

    policy: WholeLife
    cells: Cells
    end: Array
    at_maturity: Array  # The unknown at `end`.
    extent: Extent
    frame: Frame | None
    absorbing: Array  # Whether every holder surrenders at the top of the grid.
    efficient: bool
    damped: bool


class Nudges(NamedTuple):
    """Zeros added to the solution and to the cash value. The derivatives by them solve the adjoint equation."""

    values: Array  # At each edge of a time step and each point of the grid.
    cash_value: Array  # In each step.


class Solved(NamedTuple):
    held: Array  # Today's value, if the holder does not surrender today.
    first: Slice  # Today, in the grid's frame.
    rest: Slice  # At the end of every step.


class Moment(NamedTuple):
    """What depends on time alone. A term that is a formula of the rate is left out."""

    t: Array
    shift: Array  # The rate less the state.
    lapse_rate: Array
    sensitivity: Array
    alive: Array
    payoff: Array
    source: Array


_FIELDS = len(Moment._fields)


class Level:
    """The problem on one grid."""

    def __init__(self, setup: Setup, points: int, moments: Array) -> None:
        """`moments` runs over cells, the steps in each, their stages and the fields of `Moment`."""
        self.setup, self.split, self.moments = setup, moments.shape[1], moments.reshape(-1, *moments.shape[2:])
        self.widths = jnp.repeat((setup.cells.end - setup.cells.start) / self.split, self.split)
        self.grid = setup.extent.grid(points)
        self.forced = setup.absorbing & (np.arange(points) == points - 1)

    def no_nudges(self) -> Nudges:
        return Nudges(jnp.zeros((len(self.widths) + 1, len(self.grid)), self.grid.dtype), jnp.zeros_like(self.widths))

    def around(self, formula: Formula, t: Array, shift: Array) -> Array:
        """The mean of a formula near each point of the grid. The two ends take its value there."""
        gaps = jnp.diff(self.grid)
        reach = jnp.pad(jnp.minimum(gaps[:-1], gaps[1:]), 1)
        offsets = ((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5).astype(gaps.dtype)
        return jnp.mean(formula._at(t, self.grid[None] + offsets[:, None] * reach[None] + shift), axis=0)

    def factor(self, t: Array, points: Array) -> Array:
        """What the frame multiplies the unknown by."""
        frame = self.setup.frame
        return jnp.ones_like(t * points) if frame is None else jnp.exp(frame.at(t).slope * (points - frame.origin))

    def _equation(self, fields: Array, bonus: Array | float) -> Equation:
        now, frame = Moment(*fields[:_FIELDS]), self.setup.frame
        if frame is None:
            return self._at_rest(now, 0.0, bonus)
        pose, distance = Pose(*fields[_FIELDS:]), self.grid - frame.origin
        drift, variance, decay, source, payoff = self._at_rest(now, pose.offset, bonus)
        drift, factor = drift - pose.offset_change, jnp.exp(pose.slope * distance)
        decay += pose.slope * (drift - variance * pose.slope / 2) + pose.slope_change * distance
        return Equation(drift - variance * pose.slope, variance, decay, factor * source, factor * payoff)

    def _at_rest(self, now: Moment, offset: Array | float, bonus: Array | float) -> Equation:
        policy, shift = self.setup.policy, now.shift + offset
        rate = self.grid + shift
        lapses, source = now.lapse_rate + now.sensitivity * rate, now.source
        if isinstance(policy.lapse_rate, Formula):
            lapses += self.around(policy.lapse_rate, now.t, shift)
        if isinstance(policy.expense, Formula):
            source += now.alive * self.around(policy.expense, now.t, shift)
        drift, variance = drift_and_variance(policy.rates, now.t, self.grid + offset)
        return Equation(drift, variance, rate + lapses, source + lapses * now.payoff, now.payoff + bonus)

    def solve(self, nudges: Nudges | None = None) -> Solved:
        setup, differences = self.setup, Differences.on(self.grid)

        def step(later: Slice, inputs: tuple[Array, Array, Nudges | None]) -> tuple[Slice, Slice]:
            moments, width, nudge = inputs
            start = later if nudge is None else later._replace(values=later.values + nudge.values)

            def equation(stage: Array | int) -> Equation:
                return self._equation(moments[stage], 0.0 if nudge is None else nudge.cash_value)

            if setup.damped:
                return damped_step(differences, equation, width, start, self.forced, optimal=setup.efficient), later
            return later._replace(values=midpoint_step(differences, equation(0), width, start.values)), later

        last = Slice(setup.at_maturity * self.factor(setup.end, self.grid), self.forced, *[jnp.asarray(False)] * 2)
        pushes = None if nudges is None else nudges._replace(values=nudges.values[1:])
        first, rest = jax.lax.scan(step, last, (self.moments, self.widths, pushes), reverse=True)
        values = first.values if nudges is None else first.values + nudges.values[0]
        # The value is smooth up to the first exercised point, and not across it.
        top = self._first_exercised(first) if setup.efficient else len(self.grid) - 1
        state = initial_state(setup.policy)
        state = jnp.where(state > self.grid[top], self.grid[top], state)
        held = interpolate(self.grid, values, state, top) / self.factor(jnp.zeros_like(state), state)
        return Solved(held, first, rest)

    def _first_exercised(self, today: Slice) -> Array:
        """The index at which the run of exercised points that reaches the top begins, or that of the top."""
        index = np.arange(len(self.grid), dtype=np.int32)
        return jnp.minimum(jnp.max(jnp.where(today.exercised, 0, index + 1)), len(self.grid) - 1)

    def beyond_boundary(self, today: Slice) -> Array:
        """By how many points today's rate lies among those that choose to surrender. It is negative outside them."""
        index = np.arange(len(self.grid), dtype=np.int32)
        above = jnp.sum(self.grid <= initial_state(self.setup.policy), dtype=jnp.int32)
        away, chosen = jnp.where(index < above, above - 1 - index, index - above), today.exercised & ~self.forced
        far = np.iinfo(np.int16).max
        return jnp.min(jnp.where(today.exercised, far, away)) - jnp.min(jnp.where(chosen, away, far))
