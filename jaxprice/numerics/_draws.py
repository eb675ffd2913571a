"""Normal draws from random bits."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxprice.numerics._quantile import normal_quantile
from jaxprice.runtime import computed_once


def normal_from_bits(bits: Array, dtype: DTypeLike) -> Array:
    """The quantile at the middle of one of 2³² cells. Counting from the nearer end keeps both tails in float32."""
    tail = computed_once((jax.lax.bitcast_convert_type(bits, jnp.int32).astype(dtype) + 0.5) * 2.0**-32)
    return normal_quantile(jnp.where(tail > 0, tail, 1 + tail), jnp.where(tail > 0, 1 - tail, -tail))
