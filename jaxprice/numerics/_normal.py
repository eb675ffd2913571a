"""The standard normal distribution, on an exponential that suits long formulas.

Prices are mostly calls to `exp` and `erfc`. XLA's float64 versions cover cases that cannot arise here, at about three
times the cost on a CPU, so this file has its own. `tools/fit_coefficients.py` derives the coefficients.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxprice.numerics._stable import polynomial

# The density underflows to zero before this many deviations.
FAR = 40.0
HALF_LOG2_E = 0.5 / math.log(2)

# 2^x on [−1/2, 1/2].
_POWER_OF_TWO = (
    1.0,
    0.6931471805599453,
    0.24022650695910133,
    0.05550410866481954,
    0.009618129107593736,
    0.0013333558146874727,
    0.00015403530457518835,
    1.5252733412140717e-05,
    1.3215435106247474e-06,
    1.0178229258049394e-07,
    7.073810155099862e-09,
    4.4307278984014654e-10,
)
# Φ(−x) exp(x²/2) on [0, FAR].
_MILLS_NUMERATOR = (
    0.5,
    0.774491572318425,
    0.5934728655307163,
    0.288910429595375,
    0.09750402341157734,
    0.023560828119544408,
    0.004075773375356282,
    0.0004883826670848326,
    3.706093481052668e-05,
    1.3765995339857926e-06,
)
_MILLS_DENOMINATOR = (
    1.0,
    2.3468677054397094,
    2.5594752394788625,
    1.712514304072688,
    0.7808356532853055,
    0.25443698304388696,
    0.06027553091857802,
    0.010309346759614459,
    0.0012276444256662045,
    9.289798707822917e-05,
    3.450623314742662e-06,
)


def exp2_negative(x: Array) -> Array:
    """`2^x` for `x ≤ 0`. It is for use under a `custom_jvp`, as its own derivatives are only approximate."""
    if x.dtype != jnp.float64:
        return jnp.exp2(x)
    x = lax.select(x < -1023, lax.full_like(x, -1023), x)
    whole = lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)
    # Adding 2^52 puts the biased exponent in the low bits, and the shift moves it to its place. −1023 gives 0.
    bits = lax.bitcast_convert_type(whole + (2.0**52 + 1023), jnp.int64) << 52
    return polynomial(x - whole, _POWER_OF_TWO) * lax.bitcast_convert_type(bits, jnp.float64)


def clip_far(x: Array) -> Array:
    """`x` within ±`FAR`. Nothing normal changes beyond, and infinities would make NaN of derivatives."""
    return jnp.where(x < -FAR, -FAR, jnp.where(x > FAR, FAR, x))


@jax.custom_jvp
@jax.jit
def normal_pdf(x: Array) -> Array:
    return exp2_negative(x * x * -HALF_LOG2_E) / math.sqrt(2 * math.pi)


normal_pdf.defjvps(lambda tangent, value, x: -clip_far(x) * value * tangent)


@jax.custom_jvp
@jax.jit
def normal_tail(x: Array) -> Array:
    """`Φ(x)` below zero and `Φ(x) − 1` from zero on: the part of `Φ` that has full relative accuracy."""
    size = jnp.abs(x)
    limit = FAR if x.dtype == jnp.float64 else 15.0
    size = jnp.where(size > limit, limit, size)
    numerator = exp2_negative(x * x * -HALF_LOG2_E) * polynomial(size, _MILLS_NUMERATOR)
    # Dividing last also stops XLA from copying the whole formula into each of its consumers.
    return jnp.where(x < 0, numerator, -numerator) / polynomial(size, _MILLS_DENOMINATOR)


normal_tail.defjvps(lambda tangent, _, x: normal_pdf(x) * tangent)


def _step(x: Array) -> Array:
    return (x >= 0).astype(x.dtype)


def normal_cdf(x: Array) -> Array:
    """`Φ(x)`, with full relative accuracy in the lower tail."""
    x = jnp.asarray(x)
    return _step(x) + normal_tail(x)


def normal_mass(lower: Array, upper: Array) -> Array:
    """`Φ(upper) − Φ(lower)`, with full relative accuracy in both tails."""
    return (_step(upper) - _step(lower)) + (normal_tail(upper) - normal_tail(lower))
