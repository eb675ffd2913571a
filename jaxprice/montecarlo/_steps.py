"""Paths whose steps are not exact, and the variants of them that show how far that moves a price.

A path function marks its steps with their `Scheme`. The engine finds the marks in the traced payoff, traces it again
under each variant, and compares the results on the same draws.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxprice.montecarlo._times import after
from jaxprice.numerics import safe_sqrt

_State = TypeVar("_State")

Scheme = Literal["first_order_steps", "second_order_steps", "cir_steps"]

variant = jax.make_user_context(None)
"""`"coarse"` for steps twice as long, or `"corrected"` for CIR paths less an estimate of their error."""


def stepping(scheme: Scheme) -> AbstractContextManager[Any]:
    return jax.named_scope(scheme)


def dates_in_use(steps: int) -> NDArray[np.intp] | slice:
    """The times at which a payoff that integrates over a path is to read it: all, or every other one if coarse."""
    return np.append(np.arange(0, steps, 2), steps) if variant.value == "coarse" else slice(None)


def walk(
    law: Callable[[Array, Array], Any],
    advance: Callable[[_State, Any, list[Array]], _State],
    start: _State,
    times: Array,
    normals: Array,
) -> _State:
    """The state at each time, zero included.

    Args:
        law: From the times at which the steps begin and end, to whatever `advance` needs for each.
        advance: From the state, a step's part of that, and its normals, to the next state.
        start: The state at time zero.
        times: One more than there are steps.
        normals: Of shape `(steps, factors)`.
    """

    def columns(normals: Array) -> list[Array]:
        return [normals[:, column] for column in range(normals.shape[1])]

    def march(times: Array, normals: Array) -> _State:
        steps = law(times[:-1], times[1:]), columns(normals)
        return jax.tree.map(after, start, jax.lax.scan(lambda now, step: (advance(now, *step),) * 2, start, steps)[1])

    if variant.value != "coarse":
        return march(times, normals)
    # Pairs of steps become one, on the same Brownian motion. The time inside a pair is one short step off that path.
    pairs, count = len(normals) // 2, len(times)
    lengths = jnp.diff(times)[: 2 * pairs].reshape(pairs, 2, 1)
    both = lengths.sum(axis=1, keepdims=True)
    weights = safe_sqrt(lengths / jnp.where(both > 0, both, 1))
    even = march(times[::2], jnp.sum(weights * normals[: 2 * pairs].reshape(pairs, 2, normals.shape[1]), axis=1))
    before = jax.tree.map(lambda leaf: leaf[: count // 2], even)
    odd = jax.vmap(advance)(before, law(times[:-1:2], times[1::2]), columns(normals[::2]))
    order = np.arange(count) // 2 + np.arange(count) % 2 * (pairs + 1)
    return jax.tree.map(lambda *halves: jnp.concatenate(halves)[order], even, odd)
