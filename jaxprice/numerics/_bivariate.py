"""The bivariate normal distribution, differentiable to any order."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.numerics._normal import (
    FAR,
    HALF_LOG2_E,
    clip_far,
    exp2_negative,
    normal_cdf,
    normal_mass,
    normal_pdf,
    normal_tail,
)
from jaxprice.numerics._stable import floor_rounding, safe_sqrt
from jaxprice.records._pricer import checked
from jaxprice.records._record import Real, field, record

_NODES = {"float64": 14, "float32": 6}


class Correlation(NamedTuple):
    """`ρ ≥ 0`, with `√(1 − ρ²)` beside it because callers know that better than a subtraction would."""

    value: Array
    complement: Array


class Edge(NamedTuple):
    """A limit `x` on `U`, and where the corner `(x, y)` lies in each conditional distribution.

    The last two follow from `x`, `y` and the correlation. Callers supply them because terms often share them.
    """

    x: Array
    y_given_x: Array  # (y − ρx)/√(1 − ρ²)
    x_given_y: Array  # (x − ρy)/√(1 − ρ²)


def standardise(distance: Array, deviation: Array) -> Array:
    """`distance/deviation`, which is ±`FAR`, or 0 for no distance, when the deviation is zero."""
    spread = deviation > 0
    return jnp.where(spread, distance * (1 / jnp.where(spread, deviation, 1)), FAR * jnp.sign(distance))


@jax.jit
def _correlation_integral(x: Array, y: Array, end: Array) -> Array:
    """The integral of the density at `(x, y)` over correlations from 0 to `sin θ`, where `end = tan(θ/2)`.

    This is the integral of Drezner and Wesolowsky (1990) in the variable `tan(θ/2)`, which needs no sine.
    """
    squares, product = (x * x + y * y) * HALF_LOG2_E, x * y * (4 * HALF_LOG2_E)
    total: Any = 0.0
    for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES[x.dtype.name]), strict=True):
        t = end * float((node + 1) / 2)
        plus, minus = 1 + t * t, 1 - t * t
        inverse = 1 / (plus * minus * minus)
        scale = plus * plus * inverse
        total += (float(weight) * minus * minus * inverse) * exp2_negative((product * t - squares * plus) * scale)
    return total * end / (2 * math.pi)


@jax.custom_jvp
def strip_probability(lower: Edge, upper: Edge, y: Array, correlation: Correlation) -> Array:
    """`Pr(lower < U < upper, V < y)` for standard normals. Every argument is finite.

    The quadrature converges fast for correlations up to `1/√2`. Beyond that, with `q = √(1 − ρ²)` and
    `z = (y − ρx)/q`, the identity `Φ2(x, y; ρ) = Φ(x)Φ(z) + Φ2(y, −z; −q)` leads back into that range.
    """
    rho, complement = correlation
    high = rho > complement
    end = jnp.where(high, complement, rho) / (1 + jnp.where(high, rho, complement))

    def corner(edge: Edge) -> Array:
        # Both forms are sums of tails, so that far from the centre nothing of order one cancels.
        integral = _correlation_integral(jnp.where(high, edge.y_given_x, edge.x), y, end)
        return jnp.where(high, normal_tail(edge.y_given_x) * normal_mass(y, edge.x) - integral, integral)

    whole = normal_mass(lower.x, upper.x)
    at_unit_correlation = jnp.where(
        upper.y_given_x >= 0, whole, jnp.where(lower.y_given_x >= 0, normal_mass(lower.x, y), 0)
    )
    return jnp.where(high, at_unit_correlation, whole * normal_cdf(y)) + (corner(upper) - corner(lower))


@strip_probability.defjvp
def _strip_probability_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    lower, upper, y, correlation = primals
    d_lower, d_upper, d_y, d_correlation = tangents
    spread = correlation.complement > 0
    per_complement = jnp.where(spread, 1 / jnp.where(spread, correlation.complement, 1), 0)
    at_lower, at_upper = normal_pdf(lower.x), normal_pdf(upper.x)
    densities = at_upper * normal_pdf(upper.y_given_x) - at_lower * normal_pdf(lower.y_given_x)
    return strip_probability(*primals), (
        at_upper * normal_cdf(upper.y_given_x) * d_upper.x
        - at_lower * normal_cdf(lower.y_given_x) * d_lower.x
        + normal_pdf(y) * normal_mass(lower.x_given_y, upper.x_given_y) * d_y
        + densities * per_complement * d_correlation.value
    )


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

    def edge(x: Array) -> Edge:
        return Edge(x, standardise(y - x + (1 - rho) * x, complement), standardise(x - y + (1 - rho) * y, complement))

    lower, upper = edge(jnp.where(negative, -x, -2 * FAR)), edge(jnp.where(negative, 2 * FAR, x))
    return floor_rounding(strip_probability(lower, upper, y, Correlation(rho, complement)))


def bivariate_normal_cdf(x: ArrayLike, y: ArrayLike, correlation: ArrayLike) -> Array:
    """`Pr(U ≤ x, V ≤ y)` for standard normal `U` and `V`, within 1e-15 in float64.

    The limits may be infinite and the correlation anywhere in [−1, 1]. Derivatives of every order are closed
    forms. At a correlation of ±1 the distribution has a crease, along which they are finite but not meaningful.

    >>> import jaxprice as jp
    >>> print(f"{jp.bivariate_normal_cdf(0, 0, 0.5):.15f}")
    0.333333333333333
    """
    return _quadrant_probability(_Quadrant(x=x, y=y, correlation=correlation))
