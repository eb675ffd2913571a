"""The modified Bessel function of the first kind, differentiable in its order."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Polynomial

_SWITCH = 24
_SERIES_TERMS = 33
_DEBYE_TERMS = 7


def log_scaled_bessel(order: Array, x: Array) -> Array:
    """`ln I(order, x) − x` for one order above −1 and any `x` above 0, to within 1e-9.

    Debye's expansion serves where `hypot(order, x)` is large, and the power series elsewhere.
    """
    near = order * order + x * x < _SWITCH**2

    far_x = jnp.where(near, _SWITCH, x)
    squared_radius = order * order + far_x * far_x
    log_radius = jnp.log(squared_radius) / 2
    # This scale keeps the powers of the radius, and their coefficients, in range.
    log_reach = jnp.log(order * order + _SWITCH**2) / 2
    correction = _log_power_series(_debye_coefficients(order, log_reach), log_reach - log_radius)
    excess = order * order / (jnp.sqrt(squared_radius) + far_x)
    far = excess - order * jnp.log1p((order + excess) / far_x) + correction - (log_radius + math.log(2 * math.pi)) / 2

    low_order, log_x = jnp.where(order < _SWITCH, order, 0), jnp.log(x / _SWITCH)
    series = _log_power_series(_ascending_coefficients(low_order), 2 * jnp.where(near, log_x, 0))
    return jnp.where(near, low_order * log_x + series - x, far)


def _log_power_series(coefficients: Array, log_x: Array) -> Array:
    # Horner's rule is quicker to run, but its second derivatives take minutes to compile.
    powers = jnp.exp(jnp.tensordot(log_x, np.arange(coefficients.size, dtype=log_x.dtype), axes=0))
    return jnp.log(jnp.matmul(powers, coefficients, precision="highest"))


def _ascending_coefficients(order: Array) -> Array:
    """`(switch/2)^(2k + order)/(k! Γ(k + order + 1))`, from Stirling's series for the last `Γ` and recurrence."""
    counts = np.arange(_SERIES_TERMS, dtype=order.dtype)
    top = order + _SERIES_TERMS + 1
    stirling = (top - 0.5) * jnp.log(top) - top + math.log(2 * math.pi) / 2 + (1 / 12 - 1 / (360 * top * top)) / top
    later = np.triu(np.ones((_SERIES_TERMS, _SERIES_TERMS), order.dtype))
    log_gammas = stirling - jnp.matmul(later, jnp.log(order + (counts + 1)), precision="highest")
    log_factorials = np.array([math.lgamma(k + 1) for k in range(_SERIES_TERMS)], order.dtype)
    return jnp.exp((order + 2 * counts) * math.log(_SWITCH / 2) - log_factorials - log_gammas)


@functools.cache
def _debye_table() -> np.ndarray:
    """Entry `[m, j]` multiplies `order^2j / radius^m` in the sum of Debye's polynomials `U_k(p)/order^k`."""
    table = np.zeros((3 * _DEBYE_TERMS - 2, _DEBYE_TERMS))
    square, term = Polynomial([0, 0, 1]), Polynomial([1])
    for k in range(_DEBYE_TERMS):
        j = np.arange(k + 1)
        table[k + 2 * j, j] = term.coef[k::2]
        term = square * (1 - square) * term.deriv() / 2 + ((1 - 5 * square) * term).integ() / 8
    return table


def _debye_coefficients(order: Array, log_reach: Array) -> Array:
    table = _debye_table().astype(order.dtype)
    powers, halves = np.indices(table.shape, order.dtype)
    # The floor changes nothing that float64 can see, and keeps the logarithm finite at order 0.
    log_share = jnp.log(order * order + 1e-18) - 2 * log_reach
    return jnp.sum(table * jnp.exp(log_share * halves - log_reach * np.maximum(powers - 2 * halves, 0)), axis=1)
