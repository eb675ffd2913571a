"""Elementwise functions for the inside of a quadrature loop, where many derivatives share them."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.numerics._decay import Decay, decay
from jaxprice.numerics._elementary import exp2_moderate
from jaxprice.runtime import computed_once, hidden_one


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def capped_exp(x: Array, most_bits: int = 1000) -> Array:
    """A faster `exp(x)`, which stops growing at `2^most_bits`."""
    return exp2_moderate(jnp.clip(x * math.log2(math.e), -1000, most_bits))


@capped_exp.defjvp
def _exp_jvp(most_bits: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = computed_once(capped_exp(primals[0], most_bits))
    # Dividing by a hidden one stores the product on the way back, where every input needs it.
    return value, value * (tangents[0] / hidden_one(value))


def with_stored_slopes(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same elementwise function. XLA would repeat its derivative's formula in every Greek that passes through."""
    stored = jax.custom_jvp(function)

    @stored.defjvp
    def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Any, Any]:
        value, linear = jax.linearize(function, *primals)
        units = [[jnp.full_like(x, i == j) for j, x in enumerate(primals)] for i in range(len(primals))]

        def change(*slopes: Array) -> Any:
            return sum(computed_once(slope) * tangent for slope, tangent in zip(slopes, tangents, strict=True))

        return jax.tree.map(computed_once, value), jax.tree.map(change, *(linear(*unit) for unit in units))

    return stored


@with_stored_slopes
def stored_decay(speed: Array, t: Array) -> Decay:
    return decay(speed, t, capped_exp)


@with_stored_slopes
def growth_integral(growth: Array, t: Array) -> Array:
    """`(exp(gt) − 1)/g`."""
    return decay(-growth, t, capped_exp).duration
