"""Black's formula, undiscounted, in terms of the total variance of the logarithm."""

import jax.numpy as jnp
from jax import Array

from jaxprice.numerics._normal import normal_cdf
from jaxprice.numerics._stable import floor_rounding, positive_part


def black_put(forward: Array, strike: Array, variance: Array) -> Array:
    """`E[(strike − F)⁺]` for a lognormal `F` with mean `forward`. Any of the three may be zero."""
    uncertain = (variance > 0) & (forward > 0) & (strike > 0)
    deviation = jnp.sqrt(jnp.where(uncertain, variance, 1))
    distance = jnp.log(jnp.where(uncertain, strike, 1) / jnp.where(uncertain, forward, 1)) / deviation
    put = strike * normal_cdf(distance + deviation / 2) - forward * normal_cdf(distance - deviation / 2)
    return jnp.where(uncertain, floor_rounding(put), positive_part(strike - forward))


def black_call(forward: Array, strike: Array, variance: Array) -> Array:
    """`E[(F − strike)⁺]`, which is the put with the two amounts exchanged."""
    return black_put(strike, forward, variance)
