"""The bivariate normal distribution, differentiable to any order."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.numerics._elementary import exp2_moderate
from jaxprice.numerics._normal import (
    FAR,
    HALF_LOG2_E,
    clip_far,
    normal_cdf,
    normal_mass_across,
    normal_parts,
    normal_pdf,
)
from jaxprice.numerics._stable import floor_rounding, pair, safe_sqrt
from jaxprice.records import Real, field, record
from jaxprice.runtime import checked, computed_once

_NODES = {"float64": 12, "float32": 6}


class Strip(NamedTuple):
    """The event `limits[0] < U < limits[1]`, `V < y`, for standard normals with correlation `ρ ≥ 0`.

    Every field is finite. The conditional scores and the complement follow from the others, but callers know them
    better than a subtraction would, and can share them between strips.
    """

    limits: Array
    y: Array
    y_given_x: Array  # (y − ρx)/q at each limit x.
    x_given_y: Array  # (x − ρy)/q at each limit x.
    correlation: Array
    complement: Array  # q = √(1 − ρ²).


def standardise(distance: Array, deviation: Array) -> Array:
    """`distance/deviation`, which is ±`FAR`, or 0 for no distance, when the deviation is zero."""
    spread = deviation > 0
    return jnp.where(spread, distance * (1 / jnp.where(spread, deviation, 1)), FAR * jnp.sign(distance))


def _rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1], bent by a cubic that gains a factor of 40 in the far tails."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    bend = np.polynomial.Polynomial([0, 1.15, -0.25, 0.1])
    return bend((nodes + 1) / 2), bend.deriv()((nodes + 1) / 2) * weights / 2


def _correlation_integral(x: Array, y: Array, end: Array) -> Array:
    """The integral of the density at `(x, y)` over correlations from 0 to `sin θ`, where `end = tan(θ/2)`.

    This is the integral of Drezner and Wesolowsky (1990) in the variable `t = tan(θ/2)`, which needs no call to a
    sine: `sin θ = 2t/(1 + t²)` and `dθ = sin θ dt/t`.
    """
    nodes, weights = _rule(_NODES[x.dtype.name])
    t = np.expand_dims(nodes, tuple(range(1, end.ndim + 1))).astype(x.dtype) * end[None]
    sine = 2 * t / (1 + t * t)
    stretch = 2 * HALF_LOG2_E / (1 - sine * sine)
    product, squares = x * y, 0.5 * (x * x + y * y)
    total: Any = 0.0
    for index, log_weight in enumerate(np.log2(weights / nodes / (2 * math.pi)).tolist()):
        total += sine[index] * exp2_moderate((product * sine[index] - squares) * stretch[index] + log_weight)
    # Farther out the integral is below 1e-50, and the exponent could leave its range.
    return jnp.where(squares > 200, 0, total)


@jax.custom_jvp
@jax.jit
def strip_probability(strip: Strip) -> Array:
    """The probability of a `Strip`.

    The quadrature converges fast for correlations up to `1/√2`. Beyond that, with `z = (y − ρx)/q`, the identity
    `Φ2(x, y; ρ) = Φ(x)Φ(z) + Φ2(y, −z; −q)` leads back into that range. Both forms are written as sums of tails, so
    that far from the centre nothing of order one cancels.
    """
    x, y, z, _, rho, complement = strip
    high = rho > complement
    end = jnp.where(high, complement, rho) / (1 + jnp.where(high, rho, complement))
    # Each distribution function is a step and a tail, and the two are subtracted apart.
    (x_step, x_tail), (y_step, y_tail) = normal_parts(x), normal_parts(y)
    between = computed_once((x_step - y_step[None]) + (x_tail - y_tail[None]))
    integral = _correlation_integral(jnp.where(high[None], z, x), y[None], end[None])
    corners = computed_once(jnp.where(high[None], normal_parts(z)[1] * between - integral, integral))
    whole = normal_mass_across(x)
    at_unit_correlation = jnp.where(z[1] >= 0, whole, jnp.where(z[0] >= 0, -between[0], 0))
    return jnp.where(high, at_unit_correlation, whole * (y_step + y_tail)) + (corners[1] - corners[0])


@strip_probability.defjvp
def _strip_probability_jvp(primals: tuple[Strip], tangents: tuple[Strip]) -> tuple[Array, Array]:
    (strip,), (change,) = primals, tangents
    spread = strip.complement > 0
    turn = jnp.where(spread, change.correlation / jnp.where(spread, strip.complement, 1), 0)
    edges = normal_pdf(strip.limits) * (
        normal_cdf(strip.y_given_x) * change.limits + normal_pdf(strip.y_given_x) * turn[None]
    )
    top = normal_pdf(strip.y) * normal_mass_across(strip.x_given_y) * change.y
    return strip_probability(strip), edges[1] - edges[0] + top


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
    complement = safe_sqrt((1 - rho) * (1 + rho))

    limits = pair(jnp.where(negative, -x, -2 * FAR), jnp.where(negative, 2 * FAR, x))
    gap, slack = y[None] - limits, 1 - rho
    strip = Strip(
        limits,
        y,
        standardise(gap + slack[None] * limits, complement[None]),
        standardise((slack * y)[None] - gap, complement[None]),
        rho,
        complement,
    )
    return floor_rounding(strip_probability(strip))


def bivariate_normal_cdf(x: ArrayLike, y: ArrayLike, correlation: ArrayLike) -> Array:
    """`Pr(U ≤ x, V ≤ y)` for standard normal `U` and `V`, within 1e-15 in float64.

    The limits may be infinite and the correlation anywhere in [−1, 1]. Derivatives of every order are closed
    forms. At a correlation of ±1 the distribution has a crease, along which they are finite but not meaningful.

    >>> import jaxprice as jp
    >>> print(f"{jp.bivariate_normal_cdf(0, 0, 0.5):.15f}")
    0.333333333333333
    """
    return _quadrant_probability(_Quadrant(x=x, y=y, correlation=correlation))
