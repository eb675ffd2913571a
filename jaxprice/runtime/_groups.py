"""Sums by group that keep their digits, and are the same in every run."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.runtime._device import device

_IN_A_ROW = 2**10  # A long running sum in float32 loses what is added last.


def sum_by_group(rows: Array, groups: Array, count: int) -> Array:
    """For each group from 0 to `count − 1`, the sum of its rows. Rows of any other group are left out."""
    if device().is_cpu and count <= _IN_A_ROW:
        return jax.ops.segment_sum(rows, groups, count, bucket_size=_IN_A_ROW)

    # An accelerator would add into each group in an order that changes from run to run. This adds in pairs.
    order = jnp.argsort(groups)
    groups = groups[order]

    def join(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
        return later[0], later[1] + _where(earlier[0] == later[0], earlier[1])

    _, running = jax.lax.associative_scan(join, (groups, rows.at[order].get(unique_indices=True)))
    wanted = jnp.arange(count, dtype=groups.dtype)
    last = jnp.searchsorted(groups, wanted, side="right") - 1
    return _where(groups[last] == wanted, running[last])


def _where(chosen: Array, rows: Array) -> Array:
    return jnp.where(jnp.expand_dims(chosen, range(1, rows.ndim)), rows, 0)
