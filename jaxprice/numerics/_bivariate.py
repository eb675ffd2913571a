"""The bivariate normal distribution, differentiable to any order.

The lines `U = x` and `V = y` cut the plane into four wedges, and any one of them gives the distribution function with
the help of `Φ(x)` or `Φ(y)`. With `q = √(1 − ρ²)` and the conditional scores `z = (y − ρx)/q` and `w = (x − ρy)/q`,
expanding the density about the corner in powers of the correlation gives a wedge as

    ± q φ(x)/φ(w) Σ ρⁿ Gₙ(w) Gₙ(z)/n!

where `Gₙ(a)` is the integral of `(t − a)ⁿ φ(t)` from `a` to `+∞` or to `−∞`, whichever way the wedge opens. The `Gₙ`
follow from `Φ` and `φ` by a recurrence, so a term takes seven operations. For an acute wedge the series alternates, and
with Chebyshev weights it gains a factor of 5.8 a term at every correlation.
"""

import functools
import math
import operator
from itertools import accumulate, cycle, repeat
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.numerics._normal import (
    FAR,
    clip_far,
    density_and_tail,
    normal_cdf,
    normal_parts,
    normal_pdf,
    tail_from_density,
    unit_step,
)
from jaxprice.numerics._stable import floor_rounding, safe_sqrt
from jaxprice.records import Real, field, record
from jaxprice.runtime import checked, computed_once, for_all_choices, sum_of_terms

_TERMS = {"float64": 20, "float32": 10}
# With both conditional scores below this, the obtuse wedge `U < x, V < y` is summed itself. Its series converges fast
# there, and as a half-plane less an acute wedge it would lose its digits.
_DEEP = -2.5

_Moments = tuple[Array, Array]  # φ and G₀, from which the other Gₙ follow.


class Corner(NamedTuple):
    """The point `(x, y)`, for standard normals `U` and `V` with correlation `ρ ≥ 0`.

    Every field is finite, and the conditional scores are within ±`FAR`. They and the complement follow from the other
    fields, but callers know them better than a subtraction would.
    """

    x: Array
    y: Array
    y_given_x: Array  # z
    x_given_y: Array  # w
    correlation: Array
    complement: Array  # q


def standardise(distance: Array, deviation: Array) -> Array:
    """`distance/deviation`, which is ±`FAR`, or 0 for no distance, when the deviation is zero."""
    spread = deviation > 0
    return jnp.where(spread, distance * (1 / jnp.where(spread, deviation, 1)), FAR * jnp.sign(distance))


def conditional_score(distance: Array, per_deviation: Array) -> Array:
    """`standardise` within ±`FAR`, and with no division. A `per_deviation` of 0 stands for no deviation."""
    beyond = jax.lax.stop_gradient(distance) / float(jnp.finfo(distance.dtype).tiny)
    return clip_far(jnp.where(per_deviation > 0, distance * per_deviation, beyond))


class Opening(NamedTuple):
    """Which wedge to sum at a corner of a strip, and what to leave out of both its sides.

    Any choice gives the same strip. That of `Opening.at` is the accurate one, also for corners close by.
    """

    right: Array  # The wedge is U > x, V < y.
    up: Array  # It is U < x, V > y. With neither, it is U < x, V < y.
    without_y: Array  # Φ(y) is left out.
    without_one: Array  # Failing that, 1 is.

    @classmethod
    def at(cls, corner: Corner, lower: Array) -> "Opening":
        """Away from the centre, for a strip whose lower limit is `lower`."""
        _, y, z, w, rho, complement = corner
        # Both wedges open to the right if the lower one does. The margin keeps rounding from deciding that.
        both = (lower - y > float(jnp.finfo(y.dtype).eps) ** 0.5) & (lower - rho * y > _DEEP * complement)
        right = both | ((w > z) & (w > _DEEP))
        return cls(right, ~right & (z > _DEEP), both, lower >= 0)


def _weights(count: int) -> list[float]:
    """`1/n!`, times weights that sum `Σ (−t)ⁿ` for any `t` in [0, 1] with an error of `T(1 − 2t)/T(3)`, relatively.

    `T` is the Chebyshev polynomial of degree `count`.
    """
    chebyshev = [count * math.comb(count + k, 2 * k) * 4**k // (count + k) for k in range(count + 1)]
    return [sum(chebyshev[n + 1 :]) / (sum(chebyshev) * math.factorial(n)) for n in range(count)]


def _series(rho: Array, w: Array, of_w: _Moments, *of_zs: tuple[Array, _Moments]) -> Array:
    """`Σ ρⁿ Gₙ(w) Gₙ(z)/n!` by `Gₙ₊₁(a) = n Gₙ₋₁(a) − a Gₙ(a)`. With two `z`, the first sum less the second."""
    first, *weights = _weights(_TERMS[w.dtype.name])
    # The two newest (−1)ⁿGₙ of each score. Those of `w` and `z` take turns to gain a factor of ρ, so that both are
    # multiplied by nρ. That spares a constant a term, and XLA splits a GPU's kernel that has a hundred constants.
    a, bs = (of_w[1], rho * (w * of_w[1] - of_w[0])), [(mass, z * mass - density) for z, (density, mass) in of_zs]
    odd, even = (w, *(rho * z for z, _ in of_zs)), (rho * w, *(z for z, _ in of_zs))
    total = first * a[0] * functools.reduce(operator.sub, (old for old, _ in bs))
    for weight, n_rho, scores in zip(weights, accumulate(repeat(rho)), cycle((odd, even)), strict=False):
        total += weight * a[1] * functools.reduce(operator.sub, (new for _, new in bs))
        a, *bs = ((new, score * new + n_rho * old) for score, (old, new) in zip(scores, (a, *bs), strict=True))
    return total


def _step_between(upward: Array, score: Array) -> Array:
    """`G₀` without its tail."""
    return unit_step(upward, score) - unit_step(score >= 0, score)


def _first_moments(score: Array, upward: Array) -> _Moments:
    density, tail = density_and_tail(score)
    return density, _step_between(upward, score) - tail


def _side(corner: Corner, opening: Opening, shifted: tuple[Corner, Array] | None = None) -> Array:
    """A side without the steps of its half-planes. See `put_side` for `shifted`."""
    (x, y, z, w, rho, complement), (right, up, without_y, _) = corner, opening
    density, tails = density_and_tail(jnp.where(right, y, x))
    of_w, of_z = _first_moments(w, right), _first_moments(z, up)
    of_zs = [(z, of_z)]
    if shifted:
        (x, y, z, *_), ratio = shifted
        tails -= tail_from_density(jnp.where(right, y, x), jnp.where(right, density, ratio * density))
        of_zs.append((z, (of_z[0], ratio * _step_between(up, z) - tail_from_density(z, of_z[0]))))
    across = jnp.where(right, of_z[0], of_w[0])  # φ(x)/φ(w) = φ(y)/φ(z).
    wedge = complement * _series(rho, w, of_w, *of_zs) * density / jnp.where(across > 0, across, jnp.inf)
    return jnp.where((right | up) & ~without_y, tails, 0) + wedge


def _steps(corner: Corner, opening: Opening) -> Array:
    right, up, without_y, without_one = opening
    return jnp.where((right | up) & ~without_y, -_step_between(without_one, jnp.where(right, corner.y, corner.x)), 0)


def put_side(amounts: tuple[Array, Array], corners: tuple[Corner, Corner], ratio: Array, opening: Opening) -> Array:
    """The sum of `amount × strip_side` over two corners, for two thirds of the work. Use it under a `custom_jvp`.

    The weighted densities must cancel along `V = y`, as those of a put's strike and spot do. They then share `w` and
    every exponential. `ratio` is the size of the second weighted `φ(x)` over that of the first.
    """
    first = _steps(corners[0], opening) + _side(corners[0], opening, (corners[1], ratio))
    return amounts[0] * first + amounts[1] * _steps(corners[1], opening)


@jax.custom_jvp
@jax.jit
def strip_side(corner: Corner, opening: Opening) -> Array:
    """`Pr(U < x, V < y)`, less what the `opening` leaves out.

    The difference of two sides is the probability of the strip between them. With what they have in common left out
    of both, a strip far from the centre keeps its relative accuracy.
    """
    return _steps(corner, opening) + _side(corner, opening)


@strip_side.defjvp
def _strip_side_jvp(primals: tuple[Corner, Opening], tangents: tuple[Corner, Opening]) -> tuple[Array, Array]:
    ((x, y, z, w, _, complement), opening), change = primals, tangents[0]
    turn = jnp.where(complement > 0, change.correlation / jnp.where(complement > 0, complement, 1), 0)
    along_x = normal_pdf(x) * (normal_cdf(z) * change.x + normal_pdf(z) * turn)
    step, tail = normal_parts(w)
    along_y = normal_pdf(y) * ((step - unit_step(opening.without_y, x)) + tail) * change.y
    return computed_once(strip_side(*primals)), along_x + along_y


@record
class _Quadrant:
    x: Real = field(finite=False)
    y: Real = field(finite=False)
    correlation: Real = field(at_least=-1, at_most=1)


@checked()
def _quadrant_probability(quadrant: _Quadrant) -> Array:
    x, y, signed = jnp.broadcast_arrays(clip_far(quadrant.x), clip_far(quadrant.y), quadrant.correlation)
    # A negative correlation is a positive one with −U.
    negative = signed < 0
    rho = jnp.where(negative, -signed, signed)
    complement, slack = safe_sqrt((1 - rho) * (1 + rho)), 1 - rho
    lower, upper = jnp.where(negative, -x, -2 * FAR), jnp.where(negative, 2 * FAR, x)
    inputs = y, lower, upper, rho, complement, slack
    (y, lower, upper, rho, complement, slack), [at_upper] = for_all_choices(inputs, 1)
    limit = jnp.where(at_upper, upper, lower)
    z, w = (clip_far(standardise((a - b) + slack * b, complement)) for a, b in ((y, limit), (limit, y)))
    corner = Corner(limit, y, z, w, rho, complement)
    sides = strip_side(corner, Opening.at(corner, lower))
    return floor_rounding(sum_of_terms(jnp.where(at_upper, sides, -sides), 1))


def bivariate_normal_cdf(x: ArrayLike, y: ArrayLike, correlation: ArrayLike) -> Array:
    """`Pr(U ≤ x, V ≤ y)` for standard normal `U` and `V`, within 1e-15 in float64.

    The limits may be infinite and the correlation anywhere in [−1, 1]. Derivatives of every order are closed
    forms. At a correlation of ±1 the distribution has a crease, along which they are finite but not meaningful.

    >>> import jaxprice as jp
    >>> print(f"{jp.bivariate_normal_cdf(0, 0, 0.5):.15f}")
    0.333333333333333
    """
    return _quadrant_probability(_Quadrant(x=x, y=y, correlation=correlation))
