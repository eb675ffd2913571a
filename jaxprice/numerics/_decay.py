"""Integrals of `D(t) = (1 − exp(−κt))/κ`, the bond volatility of the Gaussian rate models.

The closed forms lose every digit as `κt` falls to 0, so a series takes over below 1.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxprice.numerics._stable import polynomial

_FIRST_SERIES = [(-1) ** n / math.factorial(n + 2) for n in range(18)]
_SECOND_SERIES = [(-1) ** n * (2 ** (n + 2) - 2) / math.factorial(n + 3) for n in range(23)]


def _split(x: Array) -> tuple[Array, Array, Array]:
    small = jnp.abs(x) < 1
    return small, jnp.where(small, x, 0), jnp.where(small, 1, x)


def unit_integral_of_decay(x: Array) -> Array:
    """`∫D` from 0 to 1 at speed `x`, which is 1/2 at `x = 0`."""
    small, near, far = _split(x)
    return jnp.where(small, polynomial(near, _FIRST_SERIES), (1 - (1 - jnp.exp(-far)) / far) / far)


def unit_integral_of_squared_decay(x: Array) -> Array:
    """`∫D²` from 0 to 1 at speed `x`, which is 1/3 at `x = 0`."""
    small, near, far = _split(x)
    decayed = 1 - jnp.exp(-far)
    return jnp.where(small, polynomial(near, _SECOND_SERIES), (1 - decayed * (1 + decayed / 2) / far) / far / far)


def integral_of_decay(speed: Array, time: Array) -> Array:
    """`∫D(s) ds` from 0 to `time`, which is `(t − D)/κ`."""
    return time**2 * unit_integral_of_decay(speed * time)


def integral_of_squared_decay(speed: Array, time: Array) -> Array:
    """`∫D(s)² ds` from 0 to `time`, which is `(t − D − κD²/2)/κ²`."""
    return time**3 * unit_integral_of_squared_decay(speed * time)
