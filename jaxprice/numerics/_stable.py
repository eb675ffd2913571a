"""Elementary functions whose values and derivatives stay right at removable singularities."""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def polynomial(x: Array, coefficients: Sequence[float]) -> Array:
    """Horner's rule, constant term first. Python coefficients keep the precision of `x`."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


@polynomial.defjvp
def _polynomial_jvp(
    coefficients: Sequence[float], primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    # Reverse mode through the loop would store every step.
    slope = [power * coefficient for power, coefficient in enumerate(coefficients)][1:] or [0.0]
    return polynomial(primals[0], coefficients), polynomial(primals[0], slope) * tangents[0]


def safe_sqrt(x: Array) -> Array:
    """The square root, with value and derivatives 0 at and below 0."""
    positive = x > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, x, 1)), 0)


def positive_part(x: Array) -> Array:
    """`max(x, 0)`, with slope 0 at the kink. NaN stays NaN."""
    return jnp.where(x <= 0, 0, x)


def floor_rounding(x: Array) -> Array:
    """Lift to 0 a value that only rounding can have made negative, and keep its derivatives."""
    return x - jax.lax.stop_gradient(jnp.minimum(x, 0))


def pair(first: Array | float, second: Array | float) -> Array:
    """Two arrays along a new first axis. Unlike `jnp.stack`, this fuses into a vectorised loop on a CPU."""
    dtype = jnp.result_type(first, second)
    first, second = jnp.broadcast_arrays(jnp.asarray(first, dtype), jnp.asarray(second, dtype))
    return jnp.where(np.array([True, False]).reshape(2, *[1] * first.ndim), first[None], second[None])


def same_rank(*values: Array | float) -> list[Array]:
    """Arrays with leading axes of length one added, so that further axes can be put in front of them all."""
    rank, dtype = max(map(jnp.ndim, values)), jnp.result_type(*values)
    return [jnp.expand_dims(jnp.asarray(value, dtype), range(rank - jnp.ndim(value))) for value in values]


_SERIES_LIMIT = 0.25
_MEAN_DECAY_SERIES = [(-1) ** n / math.factorial(n + 1) for n in range(14)]


def mean_decay(x: Array) -> Array:
    """`(1 − exp(−x))/x`, the mean of `exp(−u)` from 0 to `x`.

    `expm1` would mend the value near 0, but its derivatives would still cancel, hence the series.
    """
    small = jnp.abs(x) < _SERIES_LIMIT
    near, far = jnp.where(small, x, 0), jnp.where(small, 1, x)
    return jnp.where(small, polynomial(near, _MEAN_DECAY_SERIES), (1 - jnp.exp(-far)) / far)


def decay_integral(speed: Array, time: Array) -> Array:
    """`D = (1 − exp(−κt))/κ`, which is `t` at `κ = 0`."""
    return time * mean_decay(speed * time)
