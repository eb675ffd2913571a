"""A walk through one policy's term, in cells that a fixed quadrature rule integrates to about eleven digits.

A cell ends at the next birthday or point of a schedule or curve, or sooner if the policy changes fast.
"""

from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.life._interest import Affine, Outlook
from jaxprice.life._policies import Policy, WholeLife
from jaxprice.life._timeline import Terms, curve_of, forward_pieces, last_moment
from jaxprice.models import CIR, MakehamSurvival, Schedule, Years
from jaxprice.numerics import Constant, InPieces, Pieces, Points, Position, Stride
from jaxprice.runtime import accuracy_check

_T = TypeVar("_T")

# Once discounting and decrements have left exp(−this), nothing can matter.
_SPENT = 40
_AFTER_SCHEDULES = {"survival": 1, "forward": 2, "times": 3}
_CELLS_FOR_A_CHANGE_OF_SENSITIVITY = 48
_CELLS_FOR_A_GROWING_EXPOSURE = 32


class Course(NamedTuple):
    """What the walk needs of a policy."""

    functions: dict[str, Any]
    rates: Affine  # Without its curve, which is among the functions.
    shift: Array | None  # Added to today's short rate, or to the whole curve.
    end: Array
    cut_short: Array  # Whether that is before the term, as nobody is left.
    maturity_benefit: Array | float

    @classmethod
    def of(cls, policy: Policy) -> Self:
        functions: dict[str, Any] = {name: _function(getattr(policy, name), name) for name in policy._SCHEDULES}
        functions["survival"] = policy.mortality._years(policy.age)
        if (curve := curve_of(policy.rates)) is not None:
            functions["forward"] = forward_pieces(curve)
        rates = jax.tree.map(lambda leaf: None if leaf.ndim else leaf, policy.rates)
        maturity_benefit = policy.maturity_benefit if isinstance(policy, WholeLife) else 0.0
        end = last_moment(policy)
        return cls(functions, rates, None, end, end < policy.term, maturity_benefit)

    @property
    def in_pieces(self) -> dict[str, InPieces]:
        """In the order in which their knots count as coming, where they coincide."""
        names = sorted(self.functions, key=lambda name: (_AFTER_SCHEDULES.get(name, 0), name))
        return {name: f for name in names if isinstance(f := self.functions[name], Points | Pieces | Years)}

    @property
    def knot_count(self) -> int:
        return sum(function.knot_count for function in self.in_pieces.values())

    def start(self) -> Position:
        return Position.first(self.in_pieces, self.end)

    def most_cells(self, limits: "Limits") -> int:
        sensitivity = self.in_pieces.get("lapse_sensitivity")
        changes = 0 if sensitivity is None else sensitivity.knot_count
        growing = _CELLS_FOR_A_GROWING_EXPOSURE * isinstance(self.rates, CIR)
        return self.knot_count + limits.spare_cells + _CELLS_FOR_A_CHANGE_OF_SENSITIVITY * changes + growing


class Cell(Stride):
    def __init__(self, course: Course, position: Position) -> None:
        super().__init__(course.in_pieces, course.end, position)
        self.course, self.terms = course, Terms(**course.functions | self.pieces)


class Pace(NamedTuple):
    """How fast the logarithm of an integrand falls in a cell, apart from interest."""

    force: Array
    slope: Array
    leverage: Array | float  # How many times the force of interest adds to `force`.
    spent: Array | None = None  # How far it has fallen already.


class Limits(NamedTuple):
    """How much a quadrature rule can take in one cell. They come from random searches for its worst cases.

    Attributes:
        nodes: Of the rule.
        force: The width times the force of discounting and decrements at the start.
        rise: The width times the change in that force.
        memory: The width times the speed at which the short rate forgets its start.
        ageing: The width times the rate at which Makeham's force grows.
        spare_cells: How many cells may end short of a knot.
    """

    nodes: int
    force: float
    rise: float
    memory: float
    ageing: float
    spare_cells: int

    # Each of these gives a density: the cells a year that something calls for.

    def for_transient(self, ahead: Outlook, age: Array) -> Array:
        """It falls as a transient of this age dies away."""
        return ahead.memory / (self.memory * (1 + ahead.memory * age / _SPENT) ** 4)

    def for_ageing(self, law: MakehamSurvival) -> Array:
        return jnp.where(law.ageing > 0, law.growth / self.ageing, 0)

    def for_decay(self, pace: Pace, ahead: Outlook, span: Array) -> Array:
        """`span` is the time to the next knot."""
        duration = jnp.where(ahead.memory * span > 1, 1 / ahead.memory, span)
        drift = pace.leverage * (jnp.abs(ahead.linear) + jnp.abs(ahead.quadratic) * duration)
        care, slope = jnp.ones_like(span), jnp.abs(pace.slope)
        if pace.spent is not None:
            lowest = pace.force + jnp.minimum(pace.slope, 0) * span + pace.leverage * ahead.lowest(duration)
            care = care_after(pace.spent + jnp.minimum(lowest, 0) * span)
        rise = care / self.rise
        by_rise = jnp.minimum(rise * (drift * duration + slope * span), jnp.sqrt(rise * (drift + slope)))
        return jnp.maximum(care / self.force * jnp.abs(pace.force + pace.leverage * ahead.force), by_rise)


def _function(field: Schedule | Array, name: str) -> Points | Constant:
    if isinstance(field, Schedule):
        return field._points(integrated=name == "lapse_rate")
    return Constant(field)


def care_after(spent: Array) -> Array:
    """The share of its cells that an integrand still needs when only `exp(−spent)` of it is left."""
    return jnp.clip(1 - spent / _SPENT, 0, 1) ** 4


def unless_unfinished(result: _T, finished: Array) -> _T:
    """The result of a walk, unless it ran out of cells."""
    return accuracy_check(
        result, ~finished, "the policy changes too fast to be integrated; check the units of its rates"
    )
