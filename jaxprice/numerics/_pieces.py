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

from jaxprice.runtime import computed_once


class Constant(NamedTuple):
    level: Array

    def at(self, t: Array) -> Array:
        return self.level

    def integral(self, t: Array) -> Array:
        return self.level * t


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


def pick(points: Array, index: Array) -> Array:
    """`points[index]`. Among a few points, choosing is faster than gathering, and its gradient than scattering."""
    if len(points) > 4:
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
