"""Finite differences for `V_t + drift V_x + variance V_xx/2 − decay V + source = 0`, with early exercise.

Space takes three-point differences on an uneven grid. Time takes Alexander's (1977) two-stage implicit step, which
is of second order and damps the jumps that Crank-Nicolson would leave ringing.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_GAMMA = 1 - math.sqrt(0.5)


class Equation(NamedTuple):
    """The coefficients at one time, on the grid, and what exercise pays."""

    drift: Array
    variance: Array
    decay: Array
    source: Array
    payoff: Array


def centred_grid(lower: Array, upper: Array, centre: Array, scale: Array, points: int) -> Array:
    """Points that are about even within `scale` of the centre, and spread out beyond."""
    first, last = jnp.arcsinh((lower - centre) / scale), jnp.arcsinh((upper - centre) / scale)
    return centre + scale * jnp.sinh(first + (last - first) * _fractions(points, lower))


def floored_grid(lower: Array, upper: Array, scale: Array, points: int) -> Array:
    """Points that crowd at the lower end. The first gap is of second order, and so is the one-sided slope there."""
    return lower + scale * jnp.sinh(jnp.arcsinh(jnp.sqrt((upper - lower) / scale)) * _fractions(points, lower)) ** 2


def _fractions(points: int, like: Array) -> Array:
    return jnp.asarray(np.linspace(0, 1, points).astype(like.dtype))


def interpolate(grid: Array, values: Array, x: Array) -> Array:
    """The cubic through the four nearest points."""
    first = jnp.clip(jnp.sum(grid <= x, dtype=jnp.int32) - 2, 0, len(grid) - 4)
    nodes, known = (jax.lax.dynamic_slice_in_dim(array, first, 4) for array in (grid, values))
    own = np.eye(4, dtype=bool)
    factors = jnp.where(own, 1, (x - nodes)[None] / jnp.where(own, 1, nodes[:, None] - nodes[None]))
    weights = factors[:, 0] * factors[:, 1] * factors[:, 2] * factors[:, 3]
    return known[1] + jnp.sum(weights * (known - known[1]))


def _neighbour_weights(grid: Array, equation: Equation) -> tuple[Array, Array]:
    """What multiplies the differences to the points below and above.

    An edge has no diffusion and keeps its drift only if that points inward. This is exact at the zero of a
    square-root process, whether or not the rate can reach it (Ekström and Tysk, 2011).
    """
    gaps, drift, variance = jnp.diff(grid), equation.drift, equation.variance[1:-1]
    left, right = gaps[:-1], gaps[1:]
    below = (variance - drift[1:-1] * right) / (left * (left + right))
    above = (variance + drift[1:-1] * left) / (right * (left + right))
    bottom, top = jnp.where(drift[:1] < 0, 0, drift[:1]) / gaps[0], jnp.where(drift[-1:] > 0, 0, -drift[-1:]) / gaps[-1]
    zero = jnp.zeros_like(top)
    return jnp.concatenate([zero, below, top]), jnp.concatenate([bottom, above, zero])


class _Stage(NamedTuple):
    """The implicit equation `V = known + below ∇V + above ΔV − decay V`."""

    below: Array
    above: Array
    decay: Array
    known: Array
    payoff: Array

    def excess(self, values: Array) -> Array:
        """By how much holding on is worth more than `values`."""
        down, up = jnp.roll(values, 1) - values, jnp.roll(values, -1) - values
        return self.known - values + self.below * down + self.above * up - self.decay * values

    def solve(self, guess: Array, exercised: Array) -> Array:
        # Solving for the change from a guess keeps the rounding error in proportion to that change.
        below, above = jnp.where(exercised, 0, self.below), jnp.where(exercised, 0, self.above)
        diagonal = 1 + below + above + jnp.where(exercised, 0, self.decay)
        wanted = jnp.where(exercised, self.payoff - guess, self.excess(guess))
        return guess + jax.lax.linalg.tridiagonal_solve(-below, diagonal, -above, wanted[:, None])[:, 0]

    def best_exercise(self, guess: Array, exercised: Array, forced: Array) -> Array:
        """Where to exercise, by Howard's policy iteration from the last choice (Reisinger and Witte, 2012)."""
        margin = _rounding(self.payoff)

        def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            exercised, _, rounds = state
            values = self.solve(guess, exercised)
            better = forced | jnp.where(exercised, self.excess(values) <= margin, values < self.payoff - margin)
            return better, jnp.any(better != exercised), rounds + 1

        start = exercised, jnp.asarray(True), jnp.int32(0)
        return jax.lax.while_loop(lambda state: state[1] & (state[2] < len(guess)), improve, start)[0]


def _rounding(payoff: Array) -> Array:
    return 8 * float(jnp.finfo(payoff.dtype).eps) * jnp.abs(payoff)


def step_back(
    grid: Array,
    equation: Callable[[Array], Equation],
    width: Array,
    later: tuple[Array, Array],
    forced: Array,
    *,
    optimal: bool,
) -> tuple[Array, Array]:
    """From the values and the exercised points at the end of a step to those at its start.

    Args:
        grid: The points in space.
        equation: Takes the fraction of the step, from 0 at its start.
        width: The length of the step, which may be zero.
        later: The values at its end, and which points were exercised there.
        forced: Points that are always exercised.
        optimal: Whether every other point is exercised when that pays more than holding on.
    """
    end, exercised = later
    if optimal:
        # The second stage extrapolates from the first, and would overshoot a jump in the payoff.
        payoff = equation(jnp.ones_like(width)).payoff
        end = jnp.where(end < payoff - _rounding(payoff), payoff, end)

    def advance(state: tuple[Array, Array], fraction: Array) -> tuple[tuple[Array, Array], None]:
        (values, exercised), now, length = state, equation(fraction), _GAMMA * width
        below, above = _neighbour_weights(grid, now)
        known = end + (1 / _GAMMA - 1) * (values - end) + length * now.source
        stage = _Stage(length * below, length * above, length * now.decay, known, now.payoff)
        if optimal:
            exercised = jax.lax.stop_gradient(stage).best_exercise(jax.lax.stop_gradient(values), exercised, forced)
        return (stage.solve(values, exercised), exercised), None

    return jax.lax.scan(advance, (end, exercised), jnp.asarray(np.array([1 - _GAMMA, 0], grid.dtype)))[0]
