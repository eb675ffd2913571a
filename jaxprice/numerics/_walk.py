"""A walk through functions that come in pieces, in cells that contain none of their knots. It is for one row.

Unlike `cut`, it finds each cell when it gets there, so it pays nothing for the knots beyond its end. Where knots
coincide, those of an earlier function come first. The cell between them has no width, but it carries the derivative
with respect to either.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.numerics._sums import with_rows_of
from jaxprice.runtime import computed_once


class InPieces(Protocol):
    @property
    def knot_count(self) -> int: ...

    def first(self) -> Array:
        """How many knots are passed at time zero."""

    def next_knot(self, passed: Array, /) -> Array:
        """Infinite after the last."""

    def piece(self, passed: Array, /) -> Any:
        """What holds once this many knots are passed. Its `origin` is the last of them."""


class Position(NamedTuple):
    time: Array
    passed: dict[str, Array]  # For each function, how many of its knots lie behind.
    knot: Array  # Which function has a knot here, or −1.
    done: Array

    @classmethod
    def first(cls, functions: Mapping[str, InPieces], end: Array) -> Self:
        passed = {name: function.first() for name, function in functions.items()}
        return with_rows_of(end, cls(jnp.zeros_like(end), passed, jnp.int32(-1), jnp.asarray(False)))


class Stride:
    """The cell that opens at a position.

    Attributes:
        pieces: The piece of each function that holds in it.
        start: The time of the position, with the derivatives of any knot there.
        reach: The next knot, or the end.
    """

    def __init__(self, functions: Mapping[str, InPieces], end: Array, position: Position) -> None:
        self.position, self.pieces = position, {}
        self.start, self.reach, self._knot = position.time, end, jnp.int32(-1)
        for index, (name, function) in enumerate(functions.items()):
            self.pieces[name] = jax.tree.map(computed_once, function.piece(position.passed[name]))
            self.start = jnp.where(position.knot == index, self.pieces[name].origin, self.start)
            knot = function.next_knot(position.passed[name])
            self._knot = jnp.where(knot < self.reach, index, self._knot)
            self.reach = jnp.where(knot < self.reach, knot, self.reach)
        self.start = computed_once(self.start)

    def close(self, *densities: Array | float) -> tuple[Array, Position]:
        """The width, which is at most 1 over each density, and the position at the far side.

        Once the walk is done, cells have no width.
        """
        before = self.position
        early = before.time + 1 / jax.lax.stop_gradient(jnp.abs(functools.reduce(jnp.maximum, densities)))
        cut_short = early < self.reach
        end, knot = jnp.where(cut_short, early, self.reach), jnp.where(cut_short | before.done, -1, self._knot)
        passed = {name: before.passed[name] + (knot == i).astype(jnp.int32) for i, name in enumerate(self.pieces)}
        after = Position(jax.lax.stop_gradient(end), passed, knot, before.done | (~cut_short & (knot < 0)))
        return computed_once(jnp.where(before.done, 0, end - self.start)), after
