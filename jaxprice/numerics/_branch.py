"""A costly alternative that is skipped when no row needs it, also under `vmap`."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

_S = TypeVar("_S")
_T = TypeVar("_T")


@jax.custom_batching.custom_vmap
def in_any_row(flag: Array) -> Array:
    """`flag`, or under `vmap` whether any row has it. `lax.cond` runs both branches if its predicate has rows."""
    return flag


@in_any_row.def_vmap
def _over_rows(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return in_any_row(jnp.any(flags, axis=0)), False


def replace_where(needed: Array, costly: Callable[[_S], _T], operand: _S, cheap: _T) -> _T:
    """`costly(operand)` where `needed`, and otherwise `cheap`. No row's result depends on the other rows."""
    # Without the checkpoint, a gradient would fill the skipped branch's intermediate values with zeros.
    branches = jax.checkpoint(lambda operand, _: costly(operand), prevent_cse=False), lambda _, cheap: cheap
    result = jax.lax.cond(in_any_row(needed), *branches, operand, cheap)
    return jax.tree.map(lambda new, old: jnp.where(needed, new, old), result, cheap)
