"""Life tables, ultimate or select."""

import operator
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.models._mortality import Mortality
from jaxprice.models._years import Column, Years
from jaxprice.numerics import Line, Pieces
from jaxprice.records import Real, Rule, field, record


@record
class LifeTable(Mortality):
    """The probability `q` of dying within a year, at consecutive whole ages. Deaths fall evenly within each year.

    A table that reaches `q = 1` serves any term. Any other refuses to look past its last year of age.

    A select table also has `q[x]+k`, for the `k`th year after selection at age `x`, and the ultimate rates follow
    those. A person of 40.5 who has just been selected counts as `[40]+0.5`, so rates change only on birthdays.

    >>> import jaxprice as jp
    >>> table = jp.LifeTable(first_age=97, probabilities=[0.2, 0.5, 1])
    >>> print(table.survival(age=97, t=[0.5, 1, 2, 10]).round(6))
    [0.9 0.8 0.4 0. ]
    """

    probabilities: Real = field("Ultimate probability of dying within a year, by age.", at_least=0, at_most=1, rank=1)
    first_age: int = field("Age of the first ultimate probability.", default=0, static=True)
    select_probabilities: Any = field(
        "Select probabilities, by age at selection and then by year since.", default=None, at_least=0, at_most=1, rank=2
    )
    first_select_age: int = field("Age at selection of the first row of select probabilities.", default=0, static=True)
    years_since_selection: Real = field("Years since the person was selected.", default=0.0, at_least=0)

    def __post_init__(self) -> None:
        for name in ("first_age", "first_select_age"):
            age = getattr(self, name)
            if not (hasattr(age, "__index__") or (isinstance(age, float) and age.is_integer())) or age < 0:
                raise ValueError(f"{name} must be a whole number of years, got {age!r:.40}")
            object.__setattr__(self, name, int(age) if isinstance(age, float) else operator.index(age))

    @property
    def last_age(self) -> int:
        """The age of the last ultimate probability."""
        return self.first_age + self.probabilities.shape[-1] - 1

    def _rules(self) -> Iterator[Rule]:
        if not self.probabilities.shape[-1]:
            raise ValueError("a life table needs one or more probabilities")
        if self.select_probabilities is not None:
            rows, period = self.select_probabilities.shape[-2:]
            if not rows or not period:
                raise ValueError("select_probabilities is empty; leave it out for an ultimate table")
            if self.first_select_age + period < self.first_age:
                raise ValueError(
                    f"selection at {self.first_select_age} wears off at age {self.first_select_age + period}, "
                    f"but the ultimate probabilities start at {self.first_age}"
                )
        yield from ()

    def _closing(self) -> tuple[Array, Array]:
        """Whether the table reaches `q = 1`, and the age at which its last year, or that year, ends."""
        certain = self.probabilities >= 1
        years = (certain.cumsum(-1) - certain.astype(int) == 0).sum(-1)
        return certain.any(-1), (self.first_age + years).astype(self.probabilities.dtype)

    def _selection_age(self, age: Array) -> Array:
        # The margin keeps 40.1 − 0.1 from rounding down to 39.
        return (age - self.years_since_selection + 1e-5 * (self.years_since_selection > 0).astype(age.dtype)) // 1

    def _covers(self, age: Array, term: Array, name: str) -> Iterator[Rule]:
        closed, end = self._closing()
        if self.select_probabilities is None:
            yield Rule("age", f"at least {self.first_age}, where the life table starts", age >= self.first_age, age)
        else:
            rows, period = self.select_probabilities.shape[-2:]
            first, selected = self.first_select_age, self._selection_age(age)
            listed = (selected >= first) & (selected < first + rows)
            ultimate = (age >= selected + period) & (age >= self.first_age)
            ages = f"one at which the life table selects, {first} to {first + rows - 1}, plus years_since_selection"
            yield Rule("age", ages, listed | ultimate, age)
        yield Rule("age", f"one that the life table reaches, at most {self.last_age}", age < end, age)
        # The margin forgives the rounding in a term worked out as the end less the age.
        within = closed | (age + term <= end + 2e-5)
        yield Rule(name, f"short enough to end by age {self.last_age + 1}, as the life table does", within, term)

    def _leaves_survivors(self, age: Array, term: Array) -> Rule:
        closed, end = self._closing()
        holds = ~closed | (age + term <= end - 1 + 2e-5)
        if self.select_probabilities is not None:
            rows, period = self.select_probabilities.shape[-2:]
            safe = ((self.select_probabilities >= 1).cumsum(-1) == 0).sum(-1).astype(age.dtype)
            selected = self._selection_age(age)
            own = selected[..., None] == np.arange(rows, dtype=age.dtype) + self.first_select_age
            reached = (safe < period) & ((age + term - selected)[..., None] > safe + 2e-5)
            holds = holds & ~(own & reached).any(-1)
        return Rule("term", "short enough to end before the life table's year of certain death", holds, term)

    def _horizon(self, age: Array) -> Array:
        closed, end = self._closing()
        return jnp.where(closed, end - age, jnp.inf)

    def _years(self, age: Array) -> Years:
        birthday, select = jnp.floor(age), None
        if self.select_probabilities is not None:
            selected = self._selection_age(age)
            select = Column.of(self.select_probabilities, birthday - selected, row=selected - self.first_select_age)
        return Years.of(Column.of(self.probabilities, birthday - self.first_age), select, age - birthday)

    def _yearly(self, age: Array, years: Array) -> Array:
        return self._years(age).probability(years)

    @property
    def _select_period(self) -> int:
        return 0 if self.select_probabilities is None else self.select_probabilities.shape[-1]

    def _survival(self, age: Array) -> Pieces:
        youngest = self.first_age if self.select_probabilities is None else min(self.first_age, self.first_select_age)
        ages = jnp.arange(youngest, self.last_age + 1, dtype=age.dtype)
        probabilities = self._yearly(age, (ages - jnp.floor(age)).astype(jnp.int32))
        ahead = jnp.where(ages + 1 > age, probabilities, 0)
        certain = ahead >= 1
        logs = jnp.where(certain, -jnp.inf, jnp.log1p(-jnp.where(certain, 0, ahead)))
        zero = jnp.zeros_like(ahead[:1])
        lived = jnp.sum(jnp.where(ages <= age, (age - ages) * ahead, 0))
        alive = jnp.exp(jnp.concatenate([zero, jnp.cumsum(logs)])) / (1 - lived)
        birthdays = jnp.concatenate([ages, ages[-1:] + 1]) - age
        # Past the table only its last instant is ever asked for, and that keeps the last year's slope.
        slope = -alive * jnp.concatenate([ahead, zero])
        slope = slope.at[-1].set(jnp.where(alive[-1] > 0, slope[-2], 0))
        # Nothing needs the integral of survival.
        return Pieces(birthdays[1:], Line(birthdays, alive, slope, jnp.zeros_like(alive)))
