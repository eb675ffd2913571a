"""The standard normal distribution, at about a third of the cost of XLA's `erfc` on a CPU."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.numerics._elementary import exp2_moderate
from jaxprice.numerics._stable import polynomial
from jaxprice.runtime import computed_once, divided_once

# The density underflows to zero before this many deviations.
FAR = 40.0
HALF_LOG2_E = 0.5 / math.log(2)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)

# Φ(−x) exp(x²/2) on [0, FAR], from `tools/fit_coefficients.py`.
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
_RATIO_NUMERATOR = tuple(_ROOT_TWO_PI * coefficient for coefficient in _MILLS_NUMERATOR)


def clip_far(x: Array) -> Array:
    """`x` within ±`FAR`. Nothing normal changes beyond, and infinities would make NaN of derivatives."""
    return jnp.where(x < -FAR, -FAR, jnp.where(x > FAR, FAR, x))


def _bell(x: Array) -> Array:
    exponent = x * x * -HALF_LOG2_E
    return jnp.where(exponent < -1022, 0, exp2_moderate(exponent))


def _scaled_tail(factor: Array | float, x: Array) -> Array:
    """`factor × Φ(−x) exp(x²/2)` for `x ≥ 0` whose tenth power does not overflow."""
    return divided_once(factor * polynomial(x, _MILLS_NUMERATOR), polynomial(x, _MILLS_DENOMINATOR))


def mills_ratio(x: Array) -> Array:
    """`Φ(−x)/φ(x)` for `x ≥ 0`, also where both underflow. Beyond `FAR` it is within 1e-11."""
    # From here on the ratio is 1/x to rounding.
    limit = float(jnp.finfo(x.dtype).eps) ** -0.5
    remote = x > limit
    return _scaled_tail(_ROOT_TWO_PI, jnp.where(remote, limit, x)) * (limit / jnp.where(remote, x, limit))


@jax.custom_jvp
@jax.jit
def normal_pdf(x: Array) -> Array:
    return computed_once(_bell(x) / _ROOT_TWO_PI)


normal_pdf.defjvps(lambda tangent, value, x: -clip_far(x) * value * tangent)


@jax.custom_jvp
@jax.jit
def normal_tail(x: Array) -> Array:
    """`Φ(x)` below zero and `Φ(x) − 1` from zero on."""
    bell = _bell(x)
    return _scaled_tail(jnp.where(x < 0, bell, -bell), jnp.where(jnp.abs(x) > FAR, FAR, jnp.abs(x)))


normal_tail.defjvps(lambda tangent, _, x: normal_pdf(x) * tangent)


@jax.jit
def tail_from_density(x: Array, density: Array) -> Array:
    """`normal_tail(x)`, scaled as `density` is to `φ(x)`. Use it under a `custom_jvp`."""
    size = jnp.where(jnp.abs(x) > FAR, FAR, jnp.abs(x))
    top = jnp.where(x < 0, density, -density) * polynomial(size, _RATIO_NUMERATOR)
    return top / polynomial(size, _MILLS_DENOMINATOR)


@jax.custom_jvp
@jax.jit
def density_and_tail(x: Array) -> tuple[Array, Array]:
    """`normal_pdf` and `normal_tail` from one exponential, inside the loop that uses them: neither is stored."""
    density = _bell(x) / _ROOT_TWO_PI
    return density, tail_from_density(x, density)


@density_and_tail.defjvp
def _density_and_tail_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    (x,), (change,) = primals, tangents
    density = normal_pdf(x)
    return (density, normal_tail(x)), (-clip_far(x) * density * change, density * change)


def unit_step(flag: ArrayLike, like: Array) -> Array:
    """1 or 0. A selection is cheaper than a conversion."""
    return jnp.where(flag, like.dtype.type(1), 0)


def normal_parts(x: Array) -> tuple[Array, Array]:
    """`Φ(x)` as the sum of a step, 0 or 1, and a tail that has full relative accuracy."""
    return (x >= 0).astype(x.dtype), normal_tail(x)


def normal_cdf(x: Array) -> Array:
    """`Φ(x)`, with full relative accuracy in the lower tail."""
    step, tail = normal_parts(jnp.asarray(x))
    return step + tail


def normal_mass(lower: Array, upper: Array) -> Array:
    """`Φ(upper) − Φ(lower)`, with full relative accuracy in both tails."""
    (lower_step, lower_tail), (upper_step, upper_tail) = normal_parts(lower), normal_parts(upper)
    return (upper_step - lower_step) + (upper_tail - lower_tail)
