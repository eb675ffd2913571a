"""The modified Bessel function of the first kind, differentiable in its order."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from numpy.polynomial import Polynomial

from jaxprice.numerics._stable import polynomial

_SWITCH = 24
_SERIES_TERMS = 33


def _debye_polynomials(count: int) -> list[list[float]]:
    """The coefficients of `U_k(p)/p^k` in powers of `p²`, for `k` from 1 (DLMF 10.41.9)."""
    square, term, found = Polynomial([0, 0, 1]), Polynomial([1]), []
    for k in range(1, count + 1):
        term = square * (1 - square) * term.deriv() / 2 + ((1 - 5 * square) * term).integ() / 8
        found.append(term.coef[k::2].tolist())
    return found


_DEBYE = _debye_polynomials(6)


def log_scaled_bessel(order: Array, x: Array) -> Array:
    """`ln I(order, x) − x` for one order above −1 and any `x` above 0, to within 1e-9.

    Debye's expansion serves where `hypot(order, x)` is large, and the power series elsewhere.
    """
    near = order * order + x * x < _SWITCH**2

    far_x = jnp.where(near, _SWITCH, x)
    radius = jnp.sqrt(order * order + far_x * far_x)
    inverse = 1 / radius
    correction = jnp.zeros_like(radius)
    for coefficients in reversed(_DEBYE):
        correction = (correction + polynomial((order * inverse) ** 2, coefficients)) * inverse
    excess = order * order / (radius + far_x)
    far = excess - order * jnp.log1p((order + excess) / far_x) + jnp.log((1 + correction) / jnp.sqrt(radius))

    near_x = jnp.where(near, x, 1)
    counts = jnp.arange(1, _SERIES_TERMS, dtype=radius.dtype)
    ratios = 1 / (counts * (counts + order))
    quarter_square, series = near_x * near_x / 4, jnp.ones_like(radius)
    for ratio in reversed(jnp.unstack(ratios)):
        series = 1 + series * quarter_square * ratio
    close = order * jnp.log(near_x / 2) - jax.lax.lgamma(order + 1) + jnp.log(series) - near_x
    return jnp.where(near, close, far - math.log(2 * math.pi) / 2)
