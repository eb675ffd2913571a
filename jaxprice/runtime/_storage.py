"""Control over what XLA computes once and what it recomputes.

On a CPU, XLA copies a formula into each of its consumers, until a loop is too long to be vectorised. From JAX 0.12 an
optimisation barrier stops that. Earlier versions drop barriers before deciding, but never copy a division.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.runtime._device import device

_BARRIERS_HOLD = jax.__version_info__ >= (0, 12)


def computed_once(x: Array) -> Array:
    """`x`, stored in an array of its own, and likewise its derivative."""
    if not device().is_cpu:
        return x  # An accelerator is better off fusing.
    return jax.lax.optimization_barrier(x) if _BARRIERS_HOLD else x / hidden_one(x)


def divided_once(top: Array, bottom: Array) -> Array:
    """`computed_once(top / bottom)`, with no second division."""
    return computed_once(top / bottom) if _BARRIERS_HOLD else top / bottom


def unrolled(on_a_cpu: int) -> int | bool:
    """The `unroll` of a short `scan`. An accelerator would launch kernels for each pass, so it gets no loop at all."""
    return on_a_cpu if device().is_cpu else True


def hidden_one(like: Array) -> Array:
    """Ones, which XLA takes for a function of `like`. LLVM sees through them, and removes a division by them."""
    return ((like > 0).astype(jnp.int32) | 1).astype(like.dtype)
