"""The standard normal distribution."""

import math

import jax
import jax.numpy as jnp
from jax import Array


def normal_pdf(x: Array) -> Array:
    return jnp.exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))


def normal_cdf(x: Array) -> Array:
    """`Φ(x)`, with full relative accuracy in the lower tail."""
    return 0.5 * jax.lax.erfc(x * -math.sqrt(0.5))
