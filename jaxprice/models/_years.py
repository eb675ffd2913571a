"""One person's years of age in a life table, looked up one at a time from what all rows share."""

from typing import NamedTuple, Self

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


class Column(NamedTuple):
    probabilities: Array
    hazards: Array  # Before each year, and after the last.
    now: Array  # The person's place today.

    @classmethod
    def of(cls, probabilities: Array, now: Array) -> Self:
        certain = probabilities >= 1
        yearly = jnp.where(certain, _CERTAIN_DEATH, -jnp.log1p(-jnp.where(certain, 0, probabilities)))
        hazards = jnp.cumsum(jnp.concatenate([jnp.zeros_like(yearly[..., :1]), yearly], -1), -1)
        return cls(probabilities, hazards, now.astype(jnp.int32))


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
        return jnp.where(place < len(select.probabilities), _at(select.probabilities, place), later)

    def piece(self, year: Array) -> Year:
        ultimate, select = self.ultimate, self.select
        if select is None:
            hazard = _at(ultimate.hazards, ultimate.now + year)
        else:
            select_years = len(select.probabilities) - select.now
            hazard = _at(ultimate.hazards, ultimate.now + jnp.maximum(year, select_years))
            hazard += _at(select.hazards, select.now + year)
        return Year(self.next_knot(year - 1), self.probability(year), hazard - self.past_hazard)

    def first(self) -> Array:
        return jnp.zeros((), jnp.int32)

    def next_knot(self, year: Array) -> Array:
        return (year + 1).astype(self.lived.dtype) - self.lived

    @property
    def knot_count(self) -> int:
        return len(self.ultimate.probabilities) + (0 if self.select is None else len(self.select.probabilities))


def _at(column: Array, place: Array) -> Array:
    """The nearest end, for a place outside the column."""
    return jnp.take(column, place, mode="clip")
