"""A short recursion of cheap steps."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array

from jaxprice.runtime import unrolled

_Terms = TypeVar("_Terms")
_Step = TypeVar("_Step")

# XLA vectorises a loop that holds this many steps, but not one that holds a dozen, nor the derivative of several.
_UNROLL = 4


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def fold_backwards(step: Callable[[Array, _Terms, _Step], Array], last: Array, terms: _Terms, steps: _Step) -> Array:
    """Apply `step` for each entry along the first axis of `steps`, from the last. It must close over no array."""
    return _loop(step, _UNROLL, last, terms, steps)


def _loop(step: Callable[..., Array], unroll: int, last: Array, terms: Any, steps: Any) -> Array:
    unroll = unrolled(unroll)
    return jax.lax.scan(lambda state, x: (step(state, terms, x), None), last, steps, reverse=True, unroll=unroll)[0]


@fold_backwards.defjvp
def _(step: Callable[..., Array], primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    _, change = jax.jvp(functools.partial(_loop, jax.checkpoint(step, prevent_cse=False), 1), primals, tangents)
    # Kept whole, or JAX would store whatever does not change from one call to the next, and XLA not vectorise the rest.
    return jax.checkpoint(functools.partial(fold_backwards, step), prevent_cse=False)(*primals), change
