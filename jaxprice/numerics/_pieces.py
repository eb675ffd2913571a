"""Piecewise linear functions of time, and cells that contain none of their kinks and jumps.

Everything here is for one row. A cell knows which piece of each function it lies in by counting knots, and not
by looking its time up. That matters where two knots coincide: the cell between them has no width, but it
carries the derivative with respect to either.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.numerics._polynomials import Polynomial
from jaxprice.runtime import computed_once

# Among so few points, choosing is faster than gathering, and its gradient than scattering.
_FEW = 4

Column = Array | tuple[Array, ...]
"""Under `vmap`, a few numbers are better kept apart than along an axis too short to vectorise."""


class Constant(NamedTuple):
    level: Array

    def at(self, t: Array) -> Array:
        return self.level

    def integral(self, t: Array) -> Array:
        return self.level * t

    @property
    def slope(self) -> Array:
        return jnp.zeros_like(self.level)

    def within(self, start: Array, width: Array) -> Polynomial:
        return Polynomial((self.level,))


class Line(NamedTuple):
    """One piece: its value and slope at `origin`, and the integral of the whole function from 0 to there."""

    origin: Array
    level: Array
    slope: Array
    area: Array

    def at(self, t: Array) -> Array:
        return self.level + self.slope * (t - self.origin)

    def integral(self, t: Array) -> Array:
        return self.area + (t - self.origin) * (self.level + self.slope * (t - self.origin) / 2)

    @classmethod
    def from_zero(cls, level: Array, slope: Array) -> "Line":
        return cls(jnp.zeros_like(level), level, slope, jnp.zeros_like(level))

    def within(self, start: Array, width: Array) -> Polynomial:
        """By the fraction of a cell that has passed."""
        return Polynomial((self.at(start), self.slope * width))


class Pieces(NamedTuple):
    """Sorted knots, and a line before, between and after them."""

    knots: Array
    lines: Line

    def piece(self, passed: Array) -> Line:
        """The line that holds once this many knots are passed."""
        return Line(*(pick(points, passed) for points in self.lines))

    def around(self, t: Array) -> Line:
        """The line that holds at `t`, or just after it."""
        return self.piece(count(self.knots, t, inclusive=True))

    def first(self) -> Array:
        """How many knots are passed at time zero."""
        return first_piece(self.knots)

    def next_knot(self, passed: Array) -> Array:
        """Infinite after the last."""
        return _next_knot(self.knots, passed) if len(self.knots) else jnp.full((), jnp.inf, self.knots.dtype)

    @property
    def knot_count(self) -> int:
        return len(self.knots)


class Points(NamedTuple):
    """Like `Pieces`, for straight lines through points. Only the line that is asked for is worked out."""

    times: Column
    values: Column
    areas: Column | None  # From 0 to each point, if the integral is wanted.

    @classmethod
    def of(cls, times: Array, values: Array, *, integrated: bool) -> "Points":
        areas = None
        if integrated:
            means = (jnp.concatenate([values[:1], values[:-1]]) + values) / 2
            areas = _column(jnp.cumsum(jnp.diff(times, prepend=jnp.zeros_like(times[:1])) * means))
        return cls(_column(times), _column(values), areas)

    def piece(self, passed: Array) -> Line:
        """A jump's own line, which has no width, is level at its middle."""
        origin, left = jnp.where(passed > 0, pick(self.times, passed - 1), 0), pick(self.values, passed - 1)
        width, rise = pick(self.times, passed) - origin, pick(self.values, passed) - left
        jump = width <= 0
        area = jnp.zeros_like(left) if self.areas is None else jnp.where(passed > 0, pick(self.areas, passed - 1), 0)
        slope = jnp.where(jump, 0, rise) / jnp.where(jump, 1, width)
        return Line(origin, jnp.where(jump, left + rise / 2, left), slope, area)

    def first(self) -> Array:
        if isinstance(self.times, tuple):
            return sum(((time <= 0).astype(jnp.int32) for time in self.times), jnp.int32(0))
        return first_piece(self.times)

    def next_knot(self, passed: Array) -> Array:
        return _next_knot(self.times, passed)

    @property
    def knot_count(self) -> int:
        return len(self.times)


def _column(points: Array) -> Column:
    return tuple(points) if len(points) <= _FEW else points


def _next_knot(knots: Column, passed: Array) -> Array:
    return jnp.where(passed < len(knots), pick(knots, passed), jnp.inf)


def pick(points: Column, index: Array) -> Array:
    """`points[index]`, or the nearest end."""
    if not isinstance(points, tuple) and len(points) > _FEW:
        return jnp.take(points, index, mode="clip")
    chosen = jnp.broadcast_to(points[0], jnp.shape(index))
    for position in range(1, len(points)):
        chosen = jnp.where(index >= position, points[position], chosen)
    return chosen


def count(knots: Array, t: Array, *, inclusive: bool) -> Array:
    """How many knots lie before each `t`."""
    t = jnp.asarray(t)[None]
    knots = knots.reshape(len(knots), *[1] * (t.ndim - 1))
    return jnp.sum(knots <= t if inclusive else knots < t, axis=0, dtype=jnp.int32)


class Cells(NamedTuple):
    start: Array
    end: Array
    passed: dict[str, Array]  # For each set of knots, how many come before the cell.

    def at(self, fraction: Array | float) -> Array:
        return self.start + fraction * (self.end - self.start)


def cut(end: Array, knots: Mapping[str, Array]) -> tuple[Cells, dict[str, Array]]:
    """Cut the time from 0 to `end` at several sorted sets of knots. Also gives the cell that each knot ends.

    There is one cell more than there are knots. Knots outside the interval make empty cells at its ends.
    Where knots coincide, those of an earlier set come first.
    """
    sets = {name: jnp.where(k <= 0, 0, jnp.where(k < end, k, end)) for name, k in knots.items() if len(k)}
    order = list(sets)
    # Merging by counting is several times faster than XLA's sort.
    position = {
        name: jnp.arange(len(own), dtype=jnp.int32)
        + sum(count(sets[o], own, inclusive=order.index(o) < order.index(name)) for o in order if o != name)
        for name, own in sets.items()
    }
    edge = jnp.arange(sum(map(len, sets.values())) + 1, dtype=jnp.int32)
    largest = max(sets, key=lambda name: len(sets[name]))
    before = {name: count(position[name], edge, inclusive=False) for name in order if name != largest}
    before[largest] = edge - sum(before.values())

    inner = sum(jnp.where(jnp.diff(before[name]) > 0, pick(sets[name], before[name][:-1]), 0) for name in order)
    edges = computed_once(jnp.concatenate([jnp.zeros_like(end)[None], jnp.asarray(inner), end[None]]))
    passed = {
        name: jnp.maximum(jnp.minimum(before.get(name, edge), count(k, end, inclusive=False)), first_piece(k))
        for name, k in knots.items()
    }
    return Cells(edges[:-1], edges[1:], passed), position


def first_piece(knots: Array) -> Array:
    return count(knots, jnp.zeros((), knots.dtype), inclusive=True)


def one_cell(cells: Cells, index: Array) -> Cells:
    return jax.tree.map(lambda leaf: jnp.take(leaf, index, mode="clip"), cells)
