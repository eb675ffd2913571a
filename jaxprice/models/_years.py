"""One person's years of age in a life table, looked up one at a time from what all rows share."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.numerics import Line

# In place of an infinite hazard, which could not be subtracted. It leaves 4e-18 alive.
_CERTAIN_DEATH = 40.0


class Year(NamedTuple):
    """Within a year of age, survival is `exp(−hazard) (1 − probability (t − origin))`."""

    origin: Array
    probability: Array
    hazard: Array

    def since(self, start: Array) -> tuple[Array, Line]:
        """`hazard`, and the other factor by the time from `start`."""
        return self.hazard, Line.from_zero(1 - self.probability * (start - self.origin), -self.probability)


class Row(NamedTuple):
    """A person's row of a select table.

    Values are read from the table, which all people share. Derivatives go to the row, which is far smaller.
    """

    table: Array
    place: Array
    own: Array

    @classmethod
    def of(cls, table: Array, place: Array) -> Self:
        place = jnp.clip(place, 0, len(table) - 1)
        return cls(jax.lax.stop_gradient(table), place, jnp.take(table, place, axis=0, mode="clip"))

    @property
    def size(self) -> int:
        return self.own.size


class Column(NamedTuple):
    probabilities: Array | Row
    hazards: Array | Row  # Before each year, and after the last.
    now: Array  # The person's place today.

    @classmethod
    def of(cls, probabilities: Array, now: Array, row: Array | None = None) -> Self:
        """With a `row`, the probabilities are a select table."""
        certain = probabilities >= 1
        yearly = jnp.where(certain, _CERTAIN_DEATH, -jnp.log1p(-jnp.where(certain, 0, probabilities)))
        hazards = jnp.cumsum(jnp.concatenate([jnp.zeros_like(yearly[..., :1]), yearly], -1), -1)
        if row is None:
            return cls(probabilities, hazards, now.astype(jnp.int32))
        row = row.astype(jnp.int32)
        return cls(Row.of(probabilities, row), Row.of(hazards, row), now.astype(jnp.int32))


class Years(NamedTuple):
    """Like `Pieces`, with birthdays for knots. Year 0 is the current one."""

    ultimate: Column
    select: Column | None
    lived: Array  # The part of the current year that is past.
    past_hazard: Array

    @classmethod
    def of(cls, ultimate: Column, select: Column | None, lived: Array) -> Self:
        years = cls(ultimate, select, lived, jnp.zeros_like(lived))
        current = years.piece(years.first())
        return years._replace(past_hazard=current.hazard - jnp.log1p(-lived * current.probability))

    def probability(self, year: Array) -> Array:
        ultimate, select = self.ultimate, self.select
        later = _at(ultimate.probabilities, ultimate.now + year)
        if select is None:
            return later
        place = select.now + year
        return jnp.where(place < select.probabilities.size, _at(select.probabilities, place), later)

    def piece(self, year: Array) -> Year:
        ultimate, select = self.ultimate, self.select
        if select is None:
            hazard = _at(ultimate.hazards, ultimate.now + year)
        else:
            select_years = select.probabilities.size - select.now
            hazard = _at(ultimate.hazards, ultimate.now + jnp.maximum(year, select_years))
            hazard += _at(select.hazards, select.now + year)
        return Year(self.next_knot(year - 1), self.probability(year), hazard - self.past_hazard)

    def first(self) -> Array:
        return jnp.zeros((), jnp.int32)

    def next_knot(self, year: Array) -> Array:
        return (year + 1).astype(self.lived.dtype) - self.lived

    @property
    def knot_count(self) -> int:
        return self.ultimate.probabilities.size + (0 if self.select is None else self.select.probabilities.size)


def _at(column: Array | Row, place: Array) -> Array:
    """The nearest end, for a place outside the column."""
    return _in_row(column, place) if isinstance(column, Row) else jnp.take(column, place, mode="clip")


@jax.custom_jvp
def _in_row(row: Row, place: Array) -> Array:
    return _at(row.table.ravel(), row.place * row.size + jnp.clip(place, 0, row.size - 1))


@_in_row.defjvp
def _in_row_jvp(primals: tuple[Row, Array], tangents: tuple[Row, Array]) -> tuple[Array, Array]:
    return _in_row(*primals), _at(tangents[0].own, primals[1])
