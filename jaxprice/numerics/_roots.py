"""Roots of a function of one number, with implicit derivatives of any order.

Everything here handles one scenario: use `jax.vmap` for rows. The function may close over traced values.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

_T = TypeVar("_T")
_Function = Callable[[Array], Array]

_MOST_STEPS = 2500  # Enough to bisect the whole range of float64.
_PROBES_EACH_WAY = 64


class Point(NamedTuple):
    x: Array
    y: Array


class Survey(NamedTuple):
    """What a search saw, to explain a failure. NaN stands for "none"."""

    tried: tuple[Array, Array]  # The least and the greatest argument that gave a number.
    seen: tuple[Array, Array]  # The least and the greatest value.
    jump: tuple[Point, Point]  # Both sides of the first change of sign that was not a root.
    first_zero: Array
    zeros: Array


def find_root(function: _Function, low: ArrayLike, high: ArrayLike, *, tolerance: ArrayLike = 0) -> Array:
    """The root between `low` and `high`, to the last digits, by the method of Chandrupatla (1997).

    The result and its derivatives are NaN if the ends have the same sign, if the function gives NaN, or if it
    jumps over zero. A jump that ends within `tolerance` of zero counts as rounding. The ends set the float type.

    >>> import jax
    >>> root, slope = jax.value_and_grad(lambda a: find_root(lambda x: x**2 - a, 0.0, 10.0))(4.0)
    >>> print(f"{root:.12f} {slope:.12f}")
    2.000000000000 0.250000000000
    """
    dtype = jnp.result_type(low, high, float)
    ends = jnp.asarray(low, dtype), jnp.asarray(high, dtype)
    return _implicit(function, ends[0], lambda f: (_narrow(f, *ends, tolerance)[0], ()))[0]


def search_root(
    function: _Function, start: Array, step: Array, low: Array, high: Array, *, tolerance: ArrayLike = 0
) -> tuple[Array, Survey]:
    """The first root met on walking both ways from `start` in steps that double, or NaN.

    The walk stays within `low` and `high`, which may be infinite, and closes in on any place from which the
    function gives NaN. It passes over jumps, and over stretches where the function only rests on zero.
    """
    return _implicit(function, start, lambda f: _search(f, start, step, low, high, tolerance))


def _implicit(function: _Function, like: Array, solver: Callable[[_Function], tuple[Array, _T]]) -> tuple[Array, _T]:
    root, extra = jax.lax.custom_root(
        lambda x: jnp.asarray(function(x), like.dtype),
        like,
        lambda f, _: solver(f),
        lambda linear, y: y / linear(jnp.ones_like(y)),
        has_aux=True,
    )
    # A linear function has finite slopes even at NaN.
    return root * jnp.where(jnp.isnan(root), jnp.nan, 1), extra


def _choose(condition: Array, a: _T, b: _T) -> _T:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), a, b)


def _opposite(a: Array, b: Array) -> Array:
    return jnp.sign(a) * jnp.sign(b) < 0


class _Bracket(NamedTuple):
    count: Array
    trial: Array
    new: Point
    far: Point  # Across the root from `new`.
    slope: Array  # The latest that was measured on one side of the root, over a step too wide for rounding to matter.


def _narrow(function: _Function, low: Array, high: Array, tolerance: ArrayLike) -> tuple[Array, tuple[Point, Point]]:
    """The root or NaN, and the last bracket. The ends are evaluated in the loop, so `function` compiles once."""
    eps = float(jnp.finfo(low.dtype).eps)
    unit = jnp.minimum(abs(high - low), 1)  # Gives a scale to a root at zero.

    def resolution(x: Array) -> Array:
        return eps * (abs(x) + eps * unit)

    def wide(x: Array) -> Array:
        return eps**0.5 * (abs(x) + unit)

    def unfinished(state: _Bracket) -> Array:
        count, _, a, b, _ = state
        apart = abs(b.x - a.x) > 2 * resolution(jnp.maximum(abs(a.x), abs(b.x)))
        return (count < 2) | (_opposite(a.y, b.y) & apart & (count < _MOST_STEPS))

    def advance(state: _Bracket) -> _Bracket:
        a = Point(state.trial, function(state.trial))
        crossed = (state.count < 2) | _opposite(a.y, state.new.y)
        b, c = _choose(crossed, (state.new, state.far), (state.far, state.new))

        # Inverse quadratic interpolation where the three points make it monotone, and bisection elsewhere.
        xi, phi = (a.x - b.x) / (c.x - b.x), (a.y - b.y) / (c.y - b.y)
        t = a.y / (b.y - c.y) * (c.y / (b.y - a.y) - (c.x - a.x) / (b.x - a.x) * b.y / (c.y - a.y))
        t = jnp.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi) & jnp.isfinite(t), t, 0.5)
        left, right = jnp.minimum(a.x, b.x), jnp.maximum(a.x, b.x)
        trial = jnp.clip(a.x + t * (b.x - a.x), left + resolution(left), right - resolution(right))

        other = _choose(state.count == 1, b, c)
        slope = abs((a.y - other.y) / (a.x - other.x))
        measured = jnp.isfinite(slope) & ((state.count == 1) | (abs(a.x - other.x) > wide(a.x)))
        trial = jnp.where(state.count == 0, high, trial)
        return _Bracket(state.count + 1, trial, a, b, jnp.where(measured, slope, state.slope))

    nan = jnp.full_like(low, jnp.nan)
    first = _Bracket(jnp.int32(0), low, Point(nan, nan), Point(nan, nan), jnp.zeros_like(low))
    _, _, a, b, slope = jax.lax.while_loop(unfinished, advance, first)
    best = _choose((abs(a.y) <= abs(b.y)) | jnp.isnan(b.y), a, b)
    # At a jump the bracket closes too, but what is left of the function is more than its slope explains.
    continuous = abs(best.y) <= jnp.maximum(slope * wide(best.x), tolerance)
    found = (best.y == 0) | (_opposite(a.y, b.y) & continuous)
    return jnp.where(found, best.x, jnp.nan), _choose(a.x < b.x, (a, b), (b, a))


class _Walker(NamedTuple):
    """The search in one direction."""

    x: Array
    step: Array
    wall: Array
    wall_tried: Array
    signed: Point  # The last point whose value had a sign.
    probes: Array

    def trial(self) -> Array:
        near_wall = jnp.where(self.wall_tried, self.x + (self.wall - self.x) / 2, self.wall)
        return jnp.where(abs(self.step) < abs(self.wall - self.x), self.x + self.step, near_wall)

    def active(self) -> Array:
        trial = self.trial()
        return (self.probes < _PROBES_EACH_WAY) & (abs(trial - self.x) > 0) & ~(self.wall_tried & (trial == self.wall))

    def after(self, point: Point) -> "_Walker":
        blocked = jnp.isnan(point.y) & ~jnp.isnan(self.signed.y)
        signed = _choose(abs(point.y) > 0, point, self.signed)
        moved = self._replace(x=point.x, step=2 * self.step, signed=signed)
        stopped = self._replace(wall=point.x, wall_tried=jnp.asarray(True))
        return _choose(blocked, stopped, moved)._replace(probes=self.probes + 1)


class _Search(NamedTuple):
    walker: _Walker
    waiting: _Walker
    survey: Survey
    bracket: tuple[Array, Array]
    root: Array


def _note(survey: Survey, point: Point) -> Survey:
    def widen(span: tuple[Array, Array], value: Array) -> tuple[Array, Array]:
        return _choose(jnp.isnan(point.y), span, (jnp.fmin(span[0], value), jnp.fmax(span[1], value)))

    return survey._replace(
        tried=widen(survey.tried, point.x),
        seen=widen(survey.seen, point.y),
        first_zero=jnp.where((point.y == 0) & (survey.zeros == 0), point.x, survey.first_zero),
        zeros=jnp.where(point.y == 0, survey.zeros + 1, survey.zeros),
    )


def _search(
    function: _Function, start: Array, step: Array, low: Array, high: Array, tolerance: ArrayLike
) -> tuple[Array, Survey]:
    nan = jnp.full_like(start, jnp.nan)
    nowhere = Point(nan, nan)

    def searching(state: _Search) -> Array:
        return jnp.isnan(state.root) & ((state.walker.probes < 0) | state.walker.active() | state.waiting.active())

    def probe(state: _Search) -> _Search:
        walker, waiting = state.walker, state.waiting
        at_start = walker.probes < 0
        x = jnp.where(at_start, start, walker.trial())
        point = Point(x, function(x))
        bracket = _choose(_opposite(point.y, walker.signed.y), (walker.signed.x, x), (nan, nan))
        begun = tuple(one._replace(signed=point, probes=jnp.int32(0)) for one in (walker, waiting))
        walker, waiting = _choose(at_start, begun, (walker.after(point), waiting))
        walker, waiting = _choose(waiting.active(), (waiting, walker), (walker, waiting))
        root = jnp.where(at_start & (point.y == 0), start, nan)
        return _Search(walker, waiting, _note(state.survey, point), bracket, root)

    def next_crossing(state: _Search) -> _Search:
        state = jax.lax.while_loop(lambda state: searching(state) & jnp.isnan(state.bracket[0]), probe, state)
        crossed = ~jnp.isnan(state.bracket[0])
        root, ends = _narrow(function, *_choose(crossed, state.bracket, (start, start)), tolerance)
        first_jump = crossed & jnp.isnan(root) & jnp.isnan(state.survey.jump[0].x)
        survey = state.survey._replace(jump=_choose(first_jump, ends, state.survey.jump))
        return state._replace(survey=survey, bracket=(nan, nan), root=jnp.where(crossed, root, state.root))

    down, up = (
        _Walker(start, signed_step, wall, jnp.asarray(False), nowhere, jnp.int32(-1))
        for signed_step, wall in ((-step, low), (step, high))
    )
    blank = Survey((nan, nan), (nan, nan), (nowhere, nowhere), nan, jnp.zeros_like(start))
    last = jax.lax.while_loop(searching, next_crossing, _Search(down, up, blank, (nan, nan), nan))
    # A lone zero with no change of sign is a root at a wall. Several are a plateau, as where a price underflows.
    touches = jnp.isnan(last.root) & (last.survey.zeros == 1)
    return jnp.where(touches, last.survey.first_zero, last.root), last.survey
