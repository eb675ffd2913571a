"""Elementary functions whose derivatives of every order share one division.

XLA compiles each division that is used twice as a kernel of its own, and JAX's rules add more at every order.
"""

import jax
import jax.numpy as jnp
from jax import Array


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    return 1 / x


@jax.custom_jvp
def log(x: Array) -> Array:
    return jnp.log(x)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    return jnp.log1p(x)


@jax.custom_jvp
def sqrt(x: Array) -> Array:
    return jnp.sqrt(x)


reciprocal.defjvps(lambda tangent, value, _: -value * (value * tangent))
log.defjvps(lambda tangent, _, x: reciprocal(x) * tangent)
log1p.defjvps(lambda tangent, _, x: reciprocal(1 + x) * tangent)
sqrt.defjvps(lambda tangent, value, _: reciprocal(value) * (0.5 * tangent))
