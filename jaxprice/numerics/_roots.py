"""Roots of a function of one number, with implicit derivatives of any order.

Everything here handles one scenario: use `jax.vmap` for rows. The function may close over traced values.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.numerics._stable import nan_unless
from jaxprice.runtime import computed_once

_T = TypeVar("_T")
_Function = Callable[[Array], Array]

_MOST_STEPS = 2500  # Enough to bisect the whole range of float64.
_DOUBLINGS = 60


class Point(NamedTuple):
    x: Array
    y: Array


class Survey(NamedTuple):
    """What a search saw, to explain a failure. NaN stands for "none"."""

    nearest: Point  # The point closest to zero.
    jump: tuple[Array, Array, Array]  # Where the sign first changed without a root, and the values on either side.
    zeros: Array  # How many points gave exactly zero.


def find_root(function: _Function, low: ArrayLike, high: ArrayLike, *, tolerance: ArrayLike = 0) -> Array:
    """The root between `low` and `high`, to the last digits, by the method of Chandrupatla (1997).

    The result and its derivatives are NaN if the ends have the same sign, or if the function jumps over
    zero. A jump that ends within `tolerance` of zero counts as rounding. The ends set the float type.

    >>> import jax
    >>> root, slope = jax.value_and_grad(lambda a: find_root(lambda x: x**2 - a, 0.0, 10.0))(4.0)
    >>> print(f"{root:.12f} {slope:.12f}")
    2.000000000000 0.250000000000
    """
    dtype = jnp.result_type(low, high, float)
    ends = jnp.asarray(low, dtype), jnp.asarray(high, dtype)
    return _implicit(function, ends[0], lambda f: (_narrow(f, *ends, tolerance), ()))[0]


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
    return nan_unless(~jnp.isnan(root), root), extra


def _choose(condition: Array, a: _T, b: _T) -> _T:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), a, b)


def _opposite(a: Array, b: Array) -> Array:
    return ((a < 0) & (b > 0)) | ((a > 0) & (b < 0))


def _may_cross(a: Array, b: Array) -> Array:
    """Whether to look between two values. A root may lie just short of where the function turns to NaN."""
    return _opposite(a, b) | (jnp.isnan(a) & (abs(b) > 0)) | (jnp.isnan(b) & (abs(a) > 0))


class _Bracket(NamedTuple):
    new: Point
    far: Point
    slope: Array  # The latest that was measured on one side of the root, over a step too wide for rounding to matter.
    trial: Array  # Where to look next, or NaN when the bracket has closed.


class _Narrowing(NamedTuple):
    """The steps of Chandrupatla's method."""

    unit: Array  # Gives a scale to a root at zero.
    tolerance: ArrayLike

    def _resolution(self, x: Array) -> Array:
        eps = float(jnp.finfo(x.dtype).eps)
        return eps * (abs(x) + eps * self.unit)

    def _wide(self, x: Array) -> Array:
        return float(jnp.finfo(x.dtype).eps) ** 0.5 * (abs(x) + self.unit)

    def take(self, bracket: _Bracket, a: Point, opens: Array, other_end: Point) -> _Bracket:
        """The bracket that includes the point `a`, or where `opens` holds, a fresh one from `a` to `other_end`."""
        new, far = bracket.new, bracket.far
        crossed = jnp.where(jnp.isnan(new.y), ~jnp.isnan(a.y) & ~_opposite(a.y, far.y), _may_cross(a.y, new.y))
        b, c = _choose(opens, (other_end, other_end), _choose(crossed, (new, far), (far, new)))

        # Inverse quadratic interpolation where the three points make it monotone, and bisection elsewhere.
        xi, phi = (a.x - b.x) / (c.x - b.x), (a.y - b.y) / (c.y - b.y)
        t = a.y / (b.y - c.y) * (c.y / (b.y - a.y) - (c.x - a.x) / (b.x - a.x) * b.y / (c.y - a.y))
        t = jnp.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi) & jnp.isfinite(t), t, 0.5)
        left, right = jnp.minimum(a.x, b.x), jnp.maximum(a.x, b.x)
        left, right = left + self._resolution(left), right - self._resolution(right)
        trial = jnp.where(_may_cross(a.y, b.y) & (left < right), jnp.clip(a.x + t * (b.x - a.x), left, right), jnp.nan)

        slope = abs((a.y - c.y) / (a.x - c.x))
        measured = jnp.isfinite(slope) & (opens | (abs(a.x - c.x) > self._wide(a.x)))
        return _Bracket(a, b, jnp.where(measured, slope, jnp.where(opens, 0, bracket.slope)), computed_once(trial))

    def root(self, bracket: _Bracket) -> Array:
        """The root in a closed bracket, or NaN."""
        a, b = bracket.new, bracket.far
        best = _choose((abs(a.y) <= abs(b.y)) | jnp.isnan(b.y), a, b)
        # At a jump the bracket closes too, but what is left of the function is more than its slope explains.
        continuous = abs(best.y) <= jnp.maximum(bracket.slope * self._wide(best.x), self.tolerance)
        return jnp.where((best.y == 0) | (_opposite(a.y, b.y) & continuous), best.x, jnp.nan)


def _narrow(function: _Function, low: Array, high: Array, tolerance: ArrayLike) -> Array:
    narrowing = _Narrowing(jnp.minimum(abs(high - low), 1), tolerance)

    def advance(state: tuple[Array, _Bracket]) -> tuple[Array, _Bracket]:
        # The first two steps evaluate the ends, so that the function is compiled once.
        count, old = state
        bracket = narrowing.take(old, Point(old.trial, computed_once(function(old.trial))), count < 2, old.new)
        return count + 1, bracket._replace(trial=jnp.where(count == 0, high, bracket.trial))

    nan = jnp.full_like(low, jnp.nan)
    first = jnp.int32(0), _Bracket(Point(nan, nan), Point(nan, nan), nan, low)
    _, last = jax.lax.while_loop(lambda state: (state[0] < _MOST_STEPS) & ~jnp.isnan(state[1].trial), advance, first)
    return narrowing.root(last)


class _Search(NamedTuple):
    steps: Array
    offset: Array  # From the start to the next point of the walk: 0, −1, 1, −2, 2, −4, ... steps.
    left: Point  # The last point on each side where the function was not zero.
    right: Point
    bracket: _Bracket
    root: Array
    survey: Survey


def _search(
    function: _Function, start: Array, step: Array, low: Array, high: Array, tolerance: ArrayLike
) -> tuple[Array, Survey]:
    """Walking and narrowing share one loop, so the function is compiled once and no row waits for another."""
    narrowing = _Narrowing(jnp.minimum(16 * step, 1), tolerance)
    reach = jnp.minimum(2 * jnp.maximum(start - low, high - start) + step, step * 2.0**_DOUBLINGS)

    def unfinished(state: _Search) -> Array:
        more = (abs(state.offset) <= reach) | ~jnp.isnan(state.bracket.trial)
        return more & jnp.isnan(state.root) & (state.steps < 4 * _MOST_STEPS)

    def advance(state: _Search) -> _Search:
        count, offset, left, right, bracket, _, (nearest, jump, zeros) = state
        walking = jnp.isnan(bracket.trial)
        x = computed_once(jnp.where(walking, jnp.clip(start + offset, low, high), bracket.trial))
        point = Point(x, computed_once(function(x)))
        bracket = narrowing.take(bracket, point, walking, _choose(offset < 0, left, right))

        closed, zero = jnp.isnan(bracket.trial), point.y == 0
        root = jnp.where(closed & ~(walking & zero & (count > 0)), narrowing.root(bracket), jnp.nan)
        jumped = closed & _opposite(point.y, bracket.far.y) & jnp.isnan(jump[0])
        survey = Survey(
            _choose((abs(point.y) < abs(nearest.y)) | jnp.isnan(nearest.y), point, nearest),
            _choose(jumped, (x, jnp.minimum(point.y, bracket.far.y), jnp.maximum(point.y, bracket.far.y)), jump),
            jnp.where(zero & (x != nearest.x), zeros + 1, zeros),
        )
        left, right = (
            _choose(walking & ~zero & here, point, side) for here, side in ((offset <= 0, left), (offset >= 0, right))
        )
        onward = jnp.where(offset < 0, -offset, jnp.minimum(-2 * offset, -step))
        return _Search(count + 1, jnp.where(walking, onward, offset), left, right, bracket, root, survey)

    nan, nil = jnp.full_like(start, jnp.nan), jnp.zeros_like(start)
    none = Point(nan, nan)
    first = _Search(jnp.int32(0), nil, none, none, _Bracket(none, none, nan, nan), nan, Survey(none, (nan,) * 3, nil))
    *_, root, survey = jax.lax.while_loop(unfinished, advance, first)
    # A lone zero with no change of sign is a root at a bound. Several are a plateau, as where a price underflows.
    return jnp.where(jnp.isnan(root) & (survey.zeros == 1), survey.nearest.x, root), survey
