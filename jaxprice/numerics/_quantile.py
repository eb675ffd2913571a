"""The normal quantile, in operations that a CPU vectorises.

XLA calls the C library for each float64 logarithm, which makes its own quantile the larger part of a simulation.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.numerics._stable import polynomial

# Numerators and denominators from Wichura (1988), algorithm AS 241, constant term first.
# fmt: off
_CENTRE = (
    (3.3871328727963665, 133.14166789178438, 1971.5909503065513, 13731.69376550946,
     45921.95393154987, 67265.7709270087, 33430.57558358813, 2509.0809287301227),
    (1.0, 42.31333070160091, 687.1870074920579, 5394.196021424751,
     21213.794301586597, 39307.89580009271, 28729.085735721943, 5226.495278852854),
)
_TAIL = (
    (1.4234371107496835, 4.630337846156546, 5.769497221460691, 3.6478483247632045,
     1.2704582524523684, 0.2417807251774506, 0.022723844989269184, 0.0007745450142783414),
    (1.0, 2.053191626637759, 1.6763848301838038, 0.6897673349851,
     0.14810397642748008, 0.015198666563616457, 0.0005475938084995345, 1.0507500716444169e-09),
)
_FAR_TAIL = (
    (6.657904643501103, 5.463784911164114, 1.7848265399172913, 0.29656057182850487,
     0.026532189526576124, 0.0012426609473880784, 2.7115555687434876e-05, 2.0103343992922881e-07),
    (1.0, 0.599832206555888, 0.1369298809227358, 0.014875361290850615,
     0.0007868691311456133, 1.8463183175100548e-05, 1.421511758316446e-07, 2.0442631033899397e-15),
)
# fmt: on

_ATANH_SERIES = [2 / (2 * n + 1) for n in range(10)]


def _log(x: Array) -> Array:
    """The logarithm of a positive normal number, from its exponent and a series in its mantissa."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # The bits of √½, so that the mantissa lies in [√½, √2).
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << 52), x.dtype)
    ratio = (mantissa - 1) * jax.lax.rsqrt((mantissa + 1) ** 2)
    return exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + ratio * polynomial(ratio * ratio, _ATANH_SERIES)


def lower_quantile(probability: Array, *, far_tail: bool = True) -> Array:
    """`Φ⁻¹` on (0, ½], without derivatives. Probabilities above 2e-11 have no need of `far_tail`."""
    offset = probability - 0.5
    central, radius = offset >= -0.425, jnp.sqrt(-_log(probability))

    def part(index: int, centre_factor: Array | float, tail_factor: float) -> Array:
        tail = polynomial(radius - 1.6, _TAIL[index])
        if far_tail:
            tail = jnp.where(radius <= 5, tail, polynomial(radius - 5, _FAR_TAIL[index]))
        centre = polynomial(0.180625 - offset * offset, _CENTRE[index])
        return jnp.where(central, centre_factor * centre, tail_factor * tail)

    return part(0, offset, -1) / part(1, 1, 1)


@jax.custom_jvp
def normal_quantile(below: Array, above: Array) -> Array:
    """The point with these probabilities below and above it. Given both, it is accurate in both tails."""
    lower = lower_quantile(jnp.minimum(below, above))
    return jnp.where(below < above, lower, -lower)


@normal_quantile.defjvp
def _normal_quantile_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    point = normal_quantile(*primals)
    change = jnp.where(point < 0, tangents[0], -tangents[1])
    return point, change * (jnp.exp(0.5 * point * point) * math.sqrt(2 * math.pi))
