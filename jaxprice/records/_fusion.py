"""Control over what XLA computes once and what it recomputes."""

import jax.numpy as jnp
from jax import Array


def computed_once(x: Array) -> Array:
    """`x`, stored in an array of its own, and likewise its derivative.

    On a CPU, XLA copies a formula into each of its consumers unless it ends in a division, and it drops optimisation
    barriers before deciding. So this divides by a 1 that XLA cannot see through. LLVM can, and removes the division.
    """
    return x / hidden_one(x)


def hidden_one(like: Array) -> Array:
    """Ones, which XLA takes for a function of `like`."""
    return ((like > 0).astype(jnp.int32) | 1).astype(like.dtype)
