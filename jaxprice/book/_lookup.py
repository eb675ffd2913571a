"""One row's share of assumptions that may differ by class. The tables themselves are the same for all rows."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.book._basis import ByClass, choices_of
from jaxprice.numerics import entry_at, take


def class_of(assumption: Any) -> Array | None:
    return assumption.index.astype(jnp.int32) if isinstance(assumption, ByClass) else None


def of_own_class(assumption: Any, number: Callable[[Any], Any]) -> Array:
    """The number that the row's class has."""
    each, index = jnp.stack([number(one) for one in choices_of(assumption).values()]), class_of(assumption)
    return each[0] if index is None else take(each, index)


class Series(NamedTuple):
    """A list for each class, whose last entry goes on."""

    table: Array
    row: Array | None

    @classmethod
    def of(cls, assumption: Any, entries: Callable[[Any], Array]) -> Self:
        each = [entries(one) for one in choices_of(assumption).values()]
        length = max(map(len, each))
        return cls(jnp.stack([jnp.pad(one, (0, length - len(one)), "edge") for one in each]), class_of(assumption))

    def at(self, place: Array | int) -> Array:
        length = self.table.shape[1]
        place = jnp.clip(place, 0, length - 1)
        return entry_at(self.table.ravel(), place if self.row is None else self.row * length + place)

    def window(self, start: Array, length: int) -> Array:
        corner = jnp.zeros_like(start) if self.row is None else self.row, start
        return jax.lax.dynamic_slice(self.table, corner, (1, length), allow_negative_indices=False)[0]
