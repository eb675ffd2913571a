"""The modified Bessel function of the first kind, differentiable in its order, and the density that needs it.

What is stored here would be compiled again within each term of the second derivatives.
"""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Polynomial

from jaxprice.numerics._few_divisions import log, log1p, reciprocal, sqrt
from jaxprice.numerics._stable import polynomial
from jaxprice.runtime import computed_once

_SWITCH = 24
_SERIES_TERMS = 32
_DEBYE_TERMS = 7
_LOG_TWO_PI = math.log(2 * math.pi)


def log_square_root_density(
    before: Array, after: Array, order: Array, floor: Array, log_scale: Array, fade: Array
) -> Array:
    """The log density of `after`, where `2 scale (after − floor)` is noncentral chi-square.

    It has `2 (order + 1)` degrees of freedom, and noncentrality `2 scale (before − floor) exp(−fade)`.
    """
    order, floor, log_scale = map(computed_once, (order, floor, log_scale))
    shifts = jnp.stack([log_scale - fade, log_scale]).reshape(2, -1)
    logs = computed_once(log(jnp.stack([before, after]) - floor) + shifts) / 2
    start, end = jnp.exp(logs)
    bessel = log_scaled_bessel(order, computed_once(2 * start * end))
    return log_scale + order * (logs[1] - logs[0]) - (end - start) ** 2 + bessel


def log_scaled_bessel(order: Array, x: Array) -> Array:
    """`ln I(order, x) − x` for one order above −1 and any `x` above 0, to within 1e-9.

    Debye's expansion serves where `hypot(order, x)` is large, and the power series elsewhere.
    """
    near = order * order + x * x < _SWITCH**2

    far_x = jnp.where(near, _SWITCH, x)
    radius = sqrt(order * order + far_x * far_x)
    inverse = reciprocal(radius)
    share, debye = computed_once((order * inverse) ** 2), jnp.zeros_like(x)
    for coefficients in reversed(_debye_polynomials()):
        debye = debye * inverse + polynomial(share, coefficients)
    excess = order * order * reciprocal(radius + far_x)
    far = excess - order * log1p((order + excess) * reciprocal(far_x)) - (log(radius) + _LOG_TWO_PI) / 2

    low_order, log_half = jnp.where(order < _SWITCH, order, 0), log(jnp.where(near, x / 2, 1))
    # Horner's rule is quicker to run, but its second derivatives take minutes to compile.
    powers = 2 * np.arange(_SERIES_TERMS, dtype=x.dtype).reshape(-1, *[1] * x.ndim)
    series = jnp.sum(jnp.exp(powers * log_half[None] - _log_gammas(low_order).reshape(powers.shape)), axis=0)
    return log(computed_once(jnp.where(near, series, debye))) + jnp.where(near, low_order * log_half - x, far)


def _log_gammas(order: Array) -> Array:
    """`ln(k! Γ(k + order + 1))` for each term, from Stirling's series for one more `Γ` and recurrence."""
    logs, top = log(order + np.arange(1, _SERIES_TERMS + 2, dtype=order.dtype)), order + (_SERIES_TERMS + 1)
    inverse = reciprocal(top)
    stirling = (top - 0.5) * logs[-1] - top + (1 / 12 - inverse * inverse / 360) * inverse
    later = np.triu(np.ones((_SERIES_TERMS, _SERIES_TERMS), order.dtype))
    constants = np.array([math.lgamma(k + 1) + _LOG_TWO_PI / 2 for k in range(_SERIES_TERMS)], order.dtype)
    return computed_once(stirling - jnp.matmul(later, logs[:-1], precision="highest") + constants)


@functools.cache
def _debye_polynomials() -> list[tuple[float, ...]]:
    """Debye's `U_k(p)/p^k` as polynomials in `p²`, where `p` is the order over the radius."""
    square, terms = Polynomial([0, 0, 1]), [Polynomial([1])]
    for _ in range(_DEBYE_TERMS - 1):
        terms.append(square * (1 - square) * terms[-1].deriv() / 2 + ((1 - 5 * square) * terms[-1]).integ() / 8)
    return [tuple(term.coef[k::2].tolist()) for k, term in enumerate(terms)]
