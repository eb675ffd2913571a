"""Finite differences for `V_t + drift V_x + variance V_xx/2 − decay V + source = 0`, with early exercise.

Space takes three-point differences on an uneven grid. Both kinds of time step are of second order, so solutions on
grids that halve can be extrapolated.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.runtime import computed_once, solve_tridiagonal

_GAMMA = 1 - math.sqrt(0.5)
_STENCIL = 6
_LEAST_COUPLING = 0.25  # With less, a stage does not spread as far as the next point.

MIDPOINT = (0.5,)
"""Where in a step `midpoint_step` takes the equation."""
STAGES = (1.0, 1 - _GAMMA, 0.0)
"""Where `damped_step` takes it: the payoff at the end, and then its two stages."""


class Equation(NamedTuple):
    """The coefficients at one time, on the grid, and what exercise pays."""

    drift: Array
    variance: Array
    decay: Array
    source: Array
    payoff: Array


class Slice(NamedTuple):
    """The solution at one time."""

    values: Array
    exercised: Array
    blurred: Array  # Whether the last step met an exercise boundary that it could not place between the points.
    sudden: Array  # Whether the payoff jumped above some of the values and not others, which leaves a kink.


def centred_grid(lower: Array, upper: Array, centre: Array, scale: Array, points: int) -> Array:
    """Points that are about even within `scale` of the centre, and spread out beyond."""
    first, last = computed_once(jnp.arcsinh((jnp.stack([lower, upper]) - centre) / scale))
    growth = jnp.exp(first + (last - first) * np.linspace(0, 1, points).astype(lower.dtype))
    return computed_once(centre + scale * (growth - 1 / growth) / 2)


def interpolate(grid: Array, values: Array, x: Array, last: Array | int | None = None) -> Array:
    """The polynomial through the six nearest points, of those up to the index `last`."""
    size = min(_STENCIL, len(grid))
    first = jnp.sum(grid <= x, dtype=jnp.int32) - size // 2
    first = jnp.maximum(jnp.minimum(first, (len(grid) - 1 if last is None else last) + 1 - size), 0)
    nodes, known = (jax.lax.dynamic_slice_in_dim(array, first, size) for array in (grid, values))
    own = np.eye(size, dtype=bool)
    factors = jnp.where(own, 1, (x - nodes)[None] / jnp.where(own, 1, nodes[:, None] - nodes[None]))
    return known[size // 2] + jnp.sum(math.prod(factors.T) * (known - known[size // 2]))


class Differences(NamedTuple):
    """For each point, what the drift and the variance multiply its differences to its neighbours by."""

    drift_below: Array
    drift_above: Array
    variance_below: Array
    variance_above: Array

    @classmethod
    def on(cls, grid: Array) -> "Differences":
        gaps = jnp.diff(grid)
        left, right = jnp.pad(gaps, (1, 0), mode="edge"), jnp.pad(gaps, (0, 1), mode="edge")
        below, above = 1 / (left * (left + right)), 1 / (right * (left + right))
        bottom, top = (np.arange(len(grid)) == index for index in (0, len(grid) - 1))
        return cls(
            jnp.where(bottom, 0, jnp.where(top, -1 / left, -right * below)),
            jnp.where(top, 0, jnp.where(bottom, 1 / right, left * above)),
            jnp.where(bottom | top, 0, below),
            jnp.where(bottom | top, 0, above),
        )

    def weights(self, equation: Equation) -> tuple[Array, Array]:
        """An edge has no diffusion and keeps its drift only if that points inward.

        This is exact at the zero of a square-root process, whether or not the rate can reach it (Ekström and Tysk,
        2011).
        """
        below = equation.variance * self.variance_below + equation.drift * self.drift_below
        above = equation.variance * self.variance_above + equation.drift * self.drift_above
        edge = self.variance_below == 0
        return jnp.where(edge & (below < 0), 0, below), jnp.where(edge & (above < 0), 0, above)


class _Stage(NamedTuple):
    """The implicit equation `V = known + below ∇V + above ΔV − decay V`."""

    below: Array
    above: Array
    decay: Array
    known: Array
    payoff: Array

    def excess(self, values: Array) -> Array:
        """By how much holding on is worth more than `values`."""
        down, up = _neighbours(values)
        return self.known - values + self.below * (down - values) + self.above * (up - values) - self.decay * values

    def change(self, guess: Array, exercised: Array | bool, *others: Array) -> Array:
        """From a guess to the solution, so that rounding is in proportion to that. `others` add columns."""
        below, above = jnp.where(exercised, 0, self.below), jnp.where(exercised, 0, self.above)
        diagonal = 1 + below + above + jnp.where(exercised, 0, self.decay)
        wanted = jnp.where(exercised, self.payoff - guess, self.excess(guess))
        return solve_tridiagonal(-below, diagonal, -above, wanted, *others)

    def best_exercise(self, guess: Array, exercised: Array, forced: Array) -> Array:
        """Where to exercise, by Howard's policy iteration from the last choice (Reisinger and Witte, 2012)."""
        margin = _rounding(self.payoff)

        def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            exercised, _, rounds = state
            values = guess + self.change(guess, exercised)[0]
            better = forced | jnp.where(exercised, self.excess(values) <= margin, values < self.payoff - margin)
            return better, jnp.any(better != exercised), rounds + 1

        start = exercised, jnp.asarray(True), jnp.int32(0)
        return jax.lax.while_loop(lambda state: state[1] & (state[2] < len(guess)), improve, start)[0]

    def with_free_boundary(self, guess: Array, exercised: Array, forced: Array) -> tuple[Array, Array]:
        """The solution with the boundary between the points, and whether there is one that could not be put there.

        The value meets the payoff smoothly, so the surplus grows as the square of the distance. The first
        exercised point takes that value, as if holding went on. Left at the payoff, it would pin the boundary, and
        second derivatives would miss its movement.
        """
        down, up = _neighbours(exercised)
        edges = exercised & ~forced & ~(down & up)
        first = edges & (jnp.arange(len(edges)) == jnp.argmax(edges))
        change, response = self.change(guess, exercised, first.astype(guess.dtype))
        values, inner = guess + change, ~exercised & jnp.logical_or(*_neighbours(first))
        spreads = jnp.minimum(self.below, self.above) > jnp.maximum(_LEAST_COUPLING, jnp.abs(self.above - self.below))
        coupling = jnp.where(spreads, (self.below + self.above) / 2, 0)
        gain = -self.excess(jnp.broadcast_to(self.payoff, guess.shape))
        inward = jnp.where(down, self.above - self.below, self.below - self.above)
        rows = jnp.stack([coupling, gain, inward, values - self.payoff, response])
        at_edge, beside = (_Point(*jnp.sum(jnp.where(point[None], rows, 0), axis=1)) for point in (first, inner))
        placed = (at_edge.coupling > 0) & (at_edge.gain > 0) & (jnp.sum(inner) == 1)
        harmless = _Point(*[jnp.ones_like(at_edge.gain)] * 5)
        at_edge, beside = jax.tree.map(lambda x, y: jnp.where(placed, x, y), (at_edge, beside), (harmless, harmless))
        blurred = (jnp.sum(edges) > placed.astype(int)) | jnp.any(exercised & ~forced) & ~jnp.any(spreads)
        return values + jnp.where(placed, _extension(at_edge, beside), 0) * response, blurred


class _Point(NamedTuple):
    """A stage at one point. The surplus `u` of holding solves `coupling u'' + inward u' = gain + u`, by the index."""

    coupling: Array
    gain: Array
    inward: Array
    surplus: Array
    passed: Array  # The share that it takes of a change at the first exercised point.


def _extension(edge: _Point, beside: _Point) -> Array:
    """The surplus `bend × y² + twist × y³` at the first exercised point, whose neighbour is at `y + 1`."""

    def place(bend: Array, surplus: Array) -> Array:
        """Solves `bend (1 + y)² = surplus + passed × bend y²`."""
        ratio = surplus / bend - 1
        return ratio / (1 + jnp.sqrt(jnp.maximum(1 + (1 - beside.passed) * ratio, 0.01)))

    bend = edge.gain / (2 * edge.coupling)
    y = jnp.clip(place(bend, beside.surplus), -1, 1)
    surplus = bend * y**2
    bend += surplus / (2 * edge.coupling)
    further = (beside.gain + beside.surplus + beside.passed * surplus) / (
        2 * jnp.maximum(beside.coupling, _LEAST_COUPLING)
    )
    growth = jnp.clip(further / bend - 1, -0.5, 0.5)
    bend, twist = bend * (1 - growth * y), bend * (growth - edge.inward / edge.coupling) / 3
    y = place(bend, beside.surplus - twist * ((1 + y) ** 3 - beside.passed * y**3))
    return jnp.maximum(bend + twist * y, 0) * y**2


def _neighbours(values: Array) -> tuple[Array, Array]:
    return jnp.concatenate([values[:1], values[:-1]]), jnp.concatenate([values[1:], values[-1:]])


def _rounding(payoff: Array) -> Array:
    return 8 * float(jnp.finfo(payoff.dtype).eps) * jnp.abs(payoff)


def midpoint_step(differences: Differences, equation: Equation, width: Array, later: Array) -> Array:
    """From the values at the end of a step to those at its start, by the implicit midpoint rule.

    Each point's step is shortened so that decay alone is exact, however fast it is. The error has even powers of
    the width only.
    """
    half = equation.decay * (width / 2)
    small = jnp.abs(half) < 0.01
    near, far = jnp.where(small, half, 0) ** 2, jnp.where(small, 1, half)
    length = computed_once(width / 2 * jnp.where(small, 1 - near * (1 / 3 - near * (2 / 15)), jnp.tanh(far) / far))
    below, above = differences.weights(equation)
    stage = _Stage(length * below, length * above, length * equation.decay, later + length * equation.source, later)
    return later + 2 * stage.change(later, False)[0]


def damped_step(
    differences: Differences,
    equation: Callable[[Array | int], Equation],
    width: Array,
    later: Slice,
    forced: Array,
    *,
    optimal: bool,
) -> Slice:
    """The same with exercise, by Alexander's (1977) two stages, which damp the jumps that would leave that ringing.

    Args:
        differences: Those of the grid.
        equation: Takes an index into `STAGES`.
        width: The length of the step, which may be zero.
        later: The solution at its end.
        forced: Points that are always exercised.
        optimal: Whether every other point is exercised when that pays more than holding on.
    """
    end, sudden = later.values, jnp.asarray(False)
    if optimal:
        # The second stage extrapolates from the first, and would overshoot a jump in the payoff.
        payoff = equation(0).payoff
        lifted = end < payoff - _rounding(payoff)
        end, sudden = jnp.where(lifted, payoff, end), jnp.any(lifted & ~later.exercised) & ~jnp.all(lifted)

    def advance(state: Slice, index: Array) -> tuple[Slice, None]:
        (values, exercised, blurred, _), now, length = state, equation(index), _GAMMA * width
        below, above = differences.weights(now)
        known = end + (1 / _GAMMA - 1) * (values - end) + length * now.source
        stage = _Stage(length * below, length * above, length * now.decay, known, now.payoff)
        if not optimal:
            return state._replace(values=values + stage.change(values, forced)[0]), None
        exercised = jax.lax.stop_gradient(stage).best_exercise(jax.lax.stop_gradient(values), exercised, forced)
        values, unplaced = stage.with_free_boundary(values, exercised, forced)
        return Slice(values, exercised, blurred | unplaced, sudden), None

    start = Slice(end, later.exercised, jnp.asarray(False), sudden)
    return jax.lax.scan(advance, start, jnp.arange(1, len(STAGES), dtype=jnp.int32))[0]
