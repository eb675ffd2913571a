"""An exponential and a logarithm for long float64 formulas.

Prices are mostly calls to these two. On a CPU, XLA's own cover cases that cannot arise here, at three to eight times
the cost. `tools/fit_coefficients.py` derives the coefficients.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxprice.numerics._stable import polynomial

# 2^x on [−1/2, 1/2].
_POWER_OF_TWO = (
    1.0,
    0.6931471805599497,
    0.2402265069590925,
    0.05550410866446,
    0.0096181291079336,
    0.0013333558228392813,
    0.0001540353004830873,
    1.5252658206764617e-05,
    1.3215629590371928e-06,
    1.020852183362834e-07,
    7.041923263577725e-09,
)
_ARTANH_SERIES = tuple(2 / (2 * n + 1) for n in range(11))
_MANTISSA_BITS = 52
# An integer added to this lands, with the bias of an exponent, in the low bits of the sum.
_EXPONENT_SHIFT = 2.0**_MANTISSA_BITS + 1023


def _bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, jnp.int64)


def _from_bits(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits, jnp.float64)


@jax.jit
def exp2_moderate(x: Array) -> Array:
    """`2^x` for `|x| ≤ 1023`, and meaningless beyond. Use it under a `custom_jvp`: its derivatives are approximate."""
    if x.dtype != jnp.float64:
        return jnp.exp2(x)
    whole = lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)
    return polynomial(x - whole, _POWER_OF_TWO) * _from_bits(_bits(whole + _EXPONENT_SHIFT) << _MANTISSA_BITS)


@jax.jit
def exp2_in_parts(x: Array) -> tuple[Array, Array]:
    """A power of two `p` and a small `s`, with `exp2_moderate(x) = p + ps`. Near 0, `s` has all its digits."""
    whole = lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = x - whole
    if x.dtype != jnp.float64:
        return jnp.exp2(whole), jnp.expm1(rest * math.log(2))
    # Two short chains, since a loop of exponentials that feed one another waits on their latency.
    odd, even = (polynomial(rest * rest, _POWER_OF_TWO[first::2]) for first in (1, 2))
    return _from_bits(_bits(whole + _EXPONENT_SHIFT) << _MANTISSA_BITS), rest * odd + rest * rest * even


@jax.custom_jvp
@jax.jit
def log_positive(x: Array) -> Array:
    """`ln x` for a positive, finite `x`, and meaningless for others."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    # With x = 2^k m and m within a factor √2 of 1, ln m = 2 artanh((m − 1)/(m + 1)).
    biased = _bits(x * math.sqrt(2)) >> _MANTISSA_BITS
    exponent = _from_bits(biased | _bits(jnp.float64(2.0**_MANTISSA_BITS))) - _EXPONENT_SHIFT
    power = _from_bits(biased << _MANTISSA_BITS)
    u = (x - power) / (x + power)
    return exponent * math.log(2) + u * polynomial(u * u, _ARTANH_SERIES)


log_positive.defjvps(lambda tangent, _, x: tangent / x)
