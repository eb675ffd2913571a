"""A loop over the years whose length is a value, and which still has a reverse-mode derivative."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from jaxprice.cost_of_capital._cases import MAX_YEARS

_T = TypeVar("_T")


@custom_vmap
def in_any_row(condition: Array) -> Array:
    """Whether `condition` holds anywhere in a `vmap`. A `cond` on it stays a branch, and does not run both sides."""
    return jnp.any(condition)


@in_any_row.def_vmap
def _in_any_row_vmap(size: int, batched: Any, condition: Array) -> tuple[Array, bool]:
    return in_any_row(condition), False


def backward(step: Callable[[_T, Array], _T], state: _T, years: Array, *, block: int, policy: Any = None) -> _T:
    """Apply `step(state, t)` for `t` from `years − 1` down to 0.

    Years are skipped a `block` at a time. A gradient stores the state between blocks, and what `policy` names.
    """

    def year(state: _T, t: Array) -> tuple[_T, None]:
        held = t.astype(years.dtype) < years
        return jax.tree.map(lambda new, old: jnp.where(held, new, old), step(state, t), state), None

    def run(state: _T, times: Array) -> _T:
        return jax.lax.scan(year, state, times)[0] if block > 1 else year(state, times[0])[0]

    def run_or_skip(state: _T, times: Array) -> tuple[_T, None]:
        needed = in_any_row(times[-1].astype(years.dtype) < years)
        return jax.lax.cond(needed, run, lambda state, _: state, state, times), None

    blocks = jnp.arange(MAX_YEARS, dtype=jnp.int32)[::-1].reshape(-1, block)
    return jax.lax.scan(jax.checkpoint(run_or_skip, policy=policy, prevent_cse=False), state, blocks)[0]
