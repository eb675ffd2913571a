"""Value at risk and expected shortfall of a function of one normal shock, whatever its shape.

The function is taken as a parabola in each cell of the shock. The set where it exceeds
a level is then known exactly, even when that is a sliver around a peak, and bisection finds the level whose set has
the right probability. The next two polynomial terms correct the result. Arrays have a row for each shock or cell and
a column for each function.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.ad_checkpoint import checkpoint_name
from jax.lax import stop_gradient

from jaxprice.cost_of_capital._cases import Measure
from jaxprice.cost_of_capital._loop import dot
from jaxprice.numerics import floor_rounding, normal_mass

# The cells cover this many deviations each way, and there is one more sample beyond each end.
REACH = 6.0
# The name under which `jax.checkpoint` can keep the result of the search.
SEARCHED = "searched_level"
# Where `risk_measure_in_cells` wants its samples, from the start of a cell at −1 to its end at 1.
IN_A_CELL = (-1.0, -0.5, 0.0, 0.5, 1.0)


class _Cells(NamedTuple):
    """In each cell, `middle + slope t + curve t² + (cubic + quartic t) t (t² − 1)` for `t` from −1 to 1."""

    middle: Array
    slope: Array
    curve: Array
    cubic: Array
    quartic: Array
    edges: Array | None = None  # By default the cells are even, and cover `REACH`.

    def parabola(self, t: Array) -> Array:
        return self.middle + t * (self.slope + t * self.curve)

    def correction(self, t: Array) -> Array:
        return (self.cubic + self.quartic * t) * t * (t * t - 1)

    def ends(self) -> Array:
        return jnp.stack([(self.middle - self.slope + self.curve)[0], (self.middle + self.slope + self.curve)[-1]])


class _Crossings(NamedTuple):
    """Where each parabola meets a level. It is above from `up` to `down`, plus, if `whole`, in the whole cell."""

    up: Array
    down: Array
    whole: Array
    steepness: Array


def risk_measure(samples: Array, confidence: Array, measure: Measure) -> Array:
    """The risk measure of each column of `samples`, which are at even shocks."""
    return _measured(samples, _fit, confidence, measure)


def risk_measure_in_cells(samples: Array, edges: Array, confidence: Array, measure: Measure) -> Array:
    """That of one function, which may jump at the `edges` of its cells. `samples` has a column for each cell."""

    def fit(column: Array) -> _Cells:
        left, before, middle, after, right = column.reshape(len(IN_A_CELL), -1, 1)
        slope, curve = (right - left) / 2, (right + left) / 2 - middle
        odd, even = (after - before - slope) / 2, (after + before) / 2 - middle - curve / 4
        return _Cells(middle, slope, curve, -8 / 3 * odd, -16 / 3 * even, edges)

    return _measured(samples.reshape(-1, 1), fit, confidence, measure)[0]


def _measured(samples: Array, fit: Callable[[Array], _Cells], confidence: Array, measure: Measure) -> Array:
    least, most = stop_gradient((samples.min(axis=0), samples.max(axis=0)))
    # Differences that are only rounding stay below the resolution of the search.
    rounding = 4 * jnp.finfo(samples.dtype).eps * jnp.maximum(jnp.abs(least), jnp.abs(most))
    scale = jnp.maximum(most - least, rounding / _resolution(samples))
    scale = jnp.where(scale < jnp.finfo(samples.dtype).tiny ** 0.5, 1, scale)
    cells, tail = fit((samples - least[None]) / scale[None]), 1 - confidence
    found = checkpoint_name(_search(*stop_gradient((cells, tail))), SEARCHED)
    level = _implicit(found, cells, tail)
    if measure == "expected_shortfall":
        level += _excess(cells, level) / tail
    else:
        points, weights = _level_set(cells, level)
        level += _total(weights * jax.vmap(cells.correction)(points)) / _total(weights)
    # The search ends just below a plateau, which at the lowest level would break the function's bounds.
    return least + scale * floor_rounding(level)


def _halvings(like: Array) -> int:
    return 35 if like.dtype == jnp.float64 else 23


def _resolution(like: Array) -> float:
    return 2.0 ** (1 - _halvings(like))


def _total(terms: Array) -> Array:
    """The sum of each column, over all the axes before it."""
    terms = terms.reshape(-1, terms.shape[-1])
    return dot(jnp.ones_like(terms[:, 0]), terms)


def _fit(samples: Array) -> _Cells:
    before, left, middle, right, after = (samples[i : len(samples) - 4 + i : 2] for i in range(5))
    slope, curve = (right - left) / 2, (right + left) / 2 - middle
    cubic, quartic = ((after - before) / 2 - 2 * slope) / 6, ((after + before) / 2 - middle - 4 * curve) / 12
    smooth = 4 * (jnp.abs(cubic) + jnp.abs(quartic)) < jnp.abs(slope) + jnp.abs(curve)
    # A cell may hold a peak only if its neighbours bend the same way. Otherwise it would overshoot at a kink.
    sign = jnp.where(curve > 0, 1, -1)
    support = jnp.minimum(sign * (before - 2 * left + middle), sign * (middle - 2 * right + after))
    limit = jnp.maximum(jnp.abs(slope) / 2, support)
    curve = jnp.where(jnp.abs(curve) > limit, sign * limit, curve)
    return _Cells((right + left) / 2 - curve, slope, curve, jnp.where(smooth, cubic, 0), jnp.where(smooth, quartic, 0))


def _cross(cells: _Cells, level: Array) -> _Crossings:
    height, convex, rising = cells.middle - level[None], cells.curve > 0, cells.slope >= 0
    discriminant = cells.slope**2 - 4 * cells.curve * height
    real = discriminant > (_resolution(level) / 8) ** 2
    steepness = jnp.sqrt(jnp.where(real, discriminant, 1))
    pivot = -(cells.slope + jnp.where(rising, steepness, -steepness)) / 2
    inside = jnp.abs(pivot) < jnp.abs(cells.curve)
    near = jnp.clip(height / pivot, -1, 1)
    far = jnp.where(inside, pivot / jnp.where(inside, cells.curve, 1), jnp.where(rising == convex, -1, 1))
    up, down = jnp.where(rising, near, far), jnp.where(rising, far, near)
    whole = jnp.where(real, convex, height > 0)
    return _Crossings(jnp.where(real, up, 1), jnp.where(real, down, 1), whole, steepness)


def _spans(cells: _Cells) -> tuple[Array, Array]:
    """The shock at the start of each cell, and half the cell's width."""
    even = np.linspace(-REACH, REACH, len(cells.middle) + 1).astype(cells.middle.dtype)
    edges = even if cells.edges is None else cells.edges
    return edges[:-1, None], (edges[1:, None] - edges[:-1, None]) / 2  # type: ignore[return-value]


def _mass_polynomials(cells: _Cells) -> Array:
    """The probability from the start of each cell to `t`, as polynomials in `t`, highest power first."""
    (starts, half), t = _spans(cells), np.cos(np.linspace(0, np.pi, 7))
    fit, shocks = np.linalg.inv(np.vander(t)).astype(half.dtype), starts + half * (t[None] + 1).astype(half.dtype)
    if cells.edges is not None:
        return dot(fit, normal_mass(starts, shocks).T)[..., None]
    above = np.vectorize(lambda shock: math.erfc(shock / math.sqrt(2)) / 2)
    return (fit @ (above(starts) - above(shocks)).T)[..., None].astype(half.dtype)  # type: ignore[no-any-return]


def _mass_above(polynomials: Array, crossings: _Crossings) -> Array:
    def mass(t: Array) -> Array:
        return functools.reduce(lambda total, coefficient: total * t + coefficient, polynomials)

    up, down, whole, _ = crossings
    return _total(mass(down) - mass(up) + jnp.where(whole, polynomials.sum(axis=0), 0))


def _density(cells: _Cells, t: Array) -> Array:
    starts, half = _spans(cells)
    shock = starts + half * (1 + t)
    return jnp.exp(-shock * shock / 2) * (half / math.sqrt(2 * math.pi))


def _beyond(cells: _Cells) -> float:
    """The probability past each end, where the function counts as constant. Cells with edges reach far enough."""
    return math.erfc(REACH / math.sqrt(2)) / 2 if cells.edges is None else 0.0


def _search(cells: _Cells, tail: Array) -> Array:
    """The highest level, to the resolution, that is exceeded with probability above `tail`."""
    ends, polynomials = cells.ends(), _mass_polynomials(cells)

    def halve(low: Array, step: Array) -> tuple[Array, None]:
        level = low + step
        beyond = sum((end > level).astype(level.dtype) for end in ends) * _beyond(cells)
        return jnp.where(_mass_above(polynomials, _cross(cells, level)) + beyond > tail, level, low), None

    steps = jnp.asarray((0.5 ** np.arange(_halvings(tail))).astype(tail.dtype))
    return jax.lax.scan(halve, jnp.full_like(ends[0], -0.5), steps)[0]


def _level_set(cells: _Cells, level: Array) -> tuple[Array, Array]:
    """Two points in each cell, and how much each adds to the function's probability density at `level`."""
    up, down, _, steepness = _cross(cells, level)
    points, resolution = jnp.stack([up, down]), _resolution(level)
    # A plateau at this level is an atom, which outweighs every crossing.
    flat = jnp.abs(cells.slope) + jnp.abs(cells.curve) + jnp.abs(cells.middle - level[None]) < 4 * resolution
    crosses = (jnp.abs(points) < 1) & ~flat[None]
    points = jnp.where(crosses, points, 0)
    weights = jnp.where(crosses, 1 / steepness[None], jnp.where(flat, 1 / resolution, resolution**2)[None])
    return points, weights * jax.vmap(_density, (None, 0))(cells, points)


@jax.custom_jvp
def _implicit(level: Array, cells: _Cells, tail: Array) -> Array:
    """`level`, with a quantile's derivative: the mean change of the function where it equals the quantile."""
    return level


@_implicit.defjvp
def _implicit_jvp(primals: tuple[Array, _Cells, Array], tangents: tuple[Array, _Cells, Array]) -> tuple[Array, Array]:
    level, cells, (_, moved, tail) = _implicit(*primals), primals[1], tangents
    points, weights = _level_set(cells, level)
    if cells.edges is not None:
        # A jump that moves takes probability from one side of the level to the other.
        tail -= _mass_above(jax.jvp(_mass_polynomials, (cells,), (moved,))[1], _cross(cells, level))
    return level, (_total(weights * jax.vmap(moved.parabola)(points)) - tail) / _total(weights)


def _excess(cells: _Cells, level: Array) -> Array:
    """`E[(f − level)⁺]`, by a Gauss rule between the crossings."""
    up, down, whole, _ = _cross(cells, level)
    nodes, weights = (jnp.asarray(rule.astype(level.dtype)) for rule in np.polynomial.legendre.leggauss(3))

    def integral(start: Array, end: Array) -> Array:
        def term(node: Array, weight: Array) -> Array:
            half = (end - start) / 2
            t = start + half * (1 + node)
            return (cells.parabola(t) + cells.correction(t) - level[None]) * _density(cells, t) * weight * half

        return _total(jax.vmap(term)(nodes, weights))

    # Where the function dips below the level, the parts on either side are summed, and not the whole less the dip.
    one = jnp.ones_like(up)
    starts, ends = jnp.stack([up, -one]), jnp.stack([jnp.where(whole, one, down), jnp.where(whole, down, -one)])
    beyond = jnp.sum(jnp.maximum(cells.ends() - level[None], 0), axis=0) * _beyond(cells)
    return jnp.sum(jax.vmap(integral)(starts, ends), axis=0) + beyond
