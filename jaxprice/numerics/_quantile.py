"""The normal quantile, as one formula without branches that a CPU vectorises.

JAX's own would be the larger part of a simulation. `tools/fit_quantile.py` derives the coefficients.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxprice.numerics._elementary import log_positive
from jaxprice.numerics._normal import normal_pdf
from jaxprice.numerics._stable import polynomial
from jaxprice.runtime import divided_once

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


def smallest_probability(dtype: DTypeLike) -> float:
    """Where `normal_quantile` ends: its fit in float64, and the range of its second derivative in float32."""
    return 1e-30 if dtype == jnp.float64 else 1e-15


def _in_halves(x: Array, coefficients: tuple[float, ...]) -> Array:
    """A polynomial as its even and odd parts. Two short chains of operations keep a CPU busier than one long one."""
    square = x * x
    return polynomial(square, coefficients[::2]) + x * polynomial(square, coefficients[1::2])


@jax.custom_jvp
@jax.jit
def normal_quantile(below: Array, above: Array) -> Array:
    """The point with these probabilities below and above it, to 1e-11 of its size in both tails."""
    w = -log_positive(4 * below * above)
    return divided_once((below - above) * _in_halves(w, _NUMERATOR), _in_halves(w, _DENOMINATOR))


@normal_quantile.defjvp
def _normal_quantile_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    point = normal_quantile(*primals)
    return point, jnp.where(point < 0, tangents[0], -tangents[1]) * (1 / normal_pdf(point))
