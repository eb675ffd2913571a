"""The normal quantile, as one formula without branches that a CPU vectorises.

XLA calls the C library for each float64 logarithm, which makes its own quantile the larger part of a simulation.
`tools/fit_quantile.py` derives the coefficients.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from jaxprice.numerics._normal import normal_pdf
from jaxprice.numerics._stable import polynomial

# Φ⁻¹(p)/(2p − 1) in w = −ln(4p(1 − p)), the variable of Giles (2011), on [0, 70].
_NUMERATOR = (
    1.2533141373155003,
    0.6899747940297637,
    0.21943550208196397,
    0.04665289137157877,
    0.0073419367197866976,
    0.0008814832920138914,
    8.118872698510831e-05,
    5.777895193668174e-06,
    3.3406121328255936e-07,
    1.4591501158685592e-08,
    1.6909763296801981e-10,
    3.3156307155936447e-13,
)
_DENOMINATOR = (
    1.0,
    0.28872084777564194,
    0.08646521993534259,
    0.013459344884459155,
    0.002112765181097296,
    0.0001917600689822101,
    1.752155586542669e-05,
    9.786452882978678e-07,
    5.760179767968448e-08,
    1.3548883100649663e-09,
    6.918344349836279e-12,
    3.5513528424854687e-15,
)
# ln(1 + x)/x on [√½ − 1, √2 − 1].
_LOGARITHM = (
    1.0,
    -0.5000000000011975,
    0.33333333328867626,
    -0.24999999951590032,
    0.20000000878563495,
    -0.16666672683507897,
    0.1428565842603325,
    -0.12499660948195913,
    0.11112630566703874,
    -0.10009831096013735,
    0.09074129914888615,
    -0.08183741234457087,
    0.07693083821100016,
    -0.08231816952132984,
    0.07930797192453398,
    -0.03910352654029923,
)


def smallest_probability(dtype: DTypeLike) -> float:
    """Where `normal_quantile` ends: its fit in float64, and the range of its second derivative in float32."""
    return 1e-30 if dtype == jnp.float64 else 1e-15


def _in_halves(x: Array, coefficients: Sequence[float]) -> Array:
    """A polynomial as its even and odd parts. Two short chains of operations keep a CPU busier than one long one."""
    square = x * x
    return polynomial(square, coefficients[::2]) + x * polynomial(square, coefficients[1::2])


def _log(x: Array) -> Array:
    """The logarithm of a positive normal number to 1e-13, from its exponent and a polynomial in its mantissa."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # The bits of √½, so that the mantissa lies in [√½, √2).
    excess = lax.bitcast_convert_type(bits - (exponent << 52), x.dtype) - 1
    return exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + excess * _in_halves(excess, _LOGARITHM)


@jax.custom_jvp
@jax.jit
def normal_quantile(below: Array, above: Array) -> Array:
    """The point with these probabilities below and above it, to 1e-11 of its size in both tails."""
    w = -_log(4 * below * above)
    # The one division comes last, which keeps the formula in one loop and out of its consumers' loops.
    return (below - above) * _in_halves(w, _NUMERATOR) / _in_halves(w, _DENOMINATOR)


@normal_quantile.defjvp
def _normal_quantile_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    point = normal_quantile(*primals)
    return point, jnp.where(point < 0, tangents[0], -tangents[1]) * (1 / normal_pdf(point))
