"""`D(t) = (1 − exp(−κt))/κ`, the exposure of a bond to a Gaussian short rate, and its integrals.

The closed forms, and sooner still their derivatives, lose every digit as `κt` falls to 0, so a series takes over.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.numerics._stable import polynomial

_Exponential = Callable[[Array], Array]

_SERIES_LIMIT = 0.75
_SERIES = tuple((-1) ** n / math.factorial(n + 3) for n in range(15))


class Decay(NamedTuple):
    duration: Array  # D
    area: Array  # ∫D from 0
    squared_area: Array  # ∫D² from 0


@functools.partial(jax.jit, static_argnums=1)
def unit_decay(x: Array, exp: _Exponential = jnp.exp) -> Decay:
    """At time 1 and speed `x`, from one series or one exponential. At `x = 0` they are 1, 1/2 and 1/3."""
    small = jnp.abs(x) < _SERIES_LIMIT
    near, far = jnp.where(small, x, 0), jnp.where(small, 1, x)
    third, inverse = polynomial(near, _SERIES), 1 / far
    first = jnp.where(small, 1 - near * (0.5 - near * third), (1 - exp(-far)) * inverse)
    second = jnp.where(small, 0.5 - near * third, (1 - first) * inverse)
    squared = jnp.where(small, second - third - near * second**2 / 2, (second - first**2 / 2) * inverse)
    return Decay(first, second, squared)


def decay(speed: Array, t: Array | float, exp: _Exponential = jnp.exp) -> Decay:
    first, second, squared = unit_decay(speed * t, exp)
    return Decay(t * first, t * t * second, t * t * t * squared)


@jax.jit
def mean_decay(x: Array) -> Array:
    """`(1 − exp(−x))/x`, the mean of `exp(−u)` from 0 to `x`."""
    return unit_decay(x).duration


def decay_integral(speed: Array, t: Array | float) -> Array:
    """`D` alone, which is `t` at `κ = 0`."""
    return t * mean_decay(speed * t)
