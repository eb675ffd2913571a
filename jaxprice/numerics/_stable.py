"""Elementary functions whose values and derivatives stay right at removable singularities."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
@functools.partial(jax.jit, static_argnums=1)
def polynomial(x: Array, coefficients: tuple[float, ...]) -> Array:
    """Horner's rule, constant term first. Python coefficients keep the precision of `x`."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


@polynomial.defjvp
def _polynomial_jvp(
    coefficients: tuple[float, ...], primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    # Reverse mode through the loop would store every step.
    slope = tuple(power * coefficient for power, coefficient in enumerate(coefficients))[1:] or (0.0,)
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


def same_rank(*values: Array | float) -> list[Array]:
    """Arrays with leading axes of length one added, so that further axes can be put in front of them all."""
    rank, dtype = max(map(jnp.ndim, values)), jnp.result_type(*values)
    return [jnp.expand_dims(jnp.asarray(value, dtype), range(rank - jnp.ndim(value))) for value in values]


def nan_unless(valid: ArrayLike, value: Array) -> Array:
    """`value`, or NaN in it and in its derivatives."""
    return value * jnp.where(valid, jnp.ones_like(value), jnp.nan)


def running_sum(changes: Array) -> Array:
    """The sums of the first 0, 1, 2, ... changes. On a CPU this is several times faster than `cumsum`."""
    total, before = jax.lax.scan(lambda total, change: (total + change, total), jnp.zeros_like(changes[0]), changes)
    return jnp.concatenate([before, total[None]])
