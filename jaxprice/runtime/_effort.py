"""Rows whose loops differ in length. A block runs as long as its longest row needs, so like rows go together."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.records import batch_shape, walk

# Such a loop stores its arrays and reads them at every step, so they must fit a core's own cache.
# Arrays whose length is a power of two would compete for the same lines of that cache, at up to twice the time.
ROWS_IN_A_LOOP = 7 * 2**8

# Rows are sorted within runs of this many, which stay in the cache while they are moved.
_RUN = 2**16
_LEVELS, _LANES = 2**8, 2**5
MOST_EFFORT = _LEVELS - 2


def effort_of(case: Any) -> Array | None:
    """For each row, the steps of its loop as a small whole number, if a record of the case has `_effort`."""
    record = next((item.value for item in walk(case) if hasattr(item.value, "_effort")), None)
    if record is None:
        return None
    with jax.numpy_rank_promotion("allow"):
        effort = jnp.broadcast_to(jax.lax.stop_gradient(record._effort()), batch_shape(case)).ravel()
    return jnp.clip(jnp.nan_to_num(effort), 0, MOST_EFFORT).astype(jnp.int32)


def ordered(effort: Array) -> Array:
    """The rows of each run from least effort to most, by a counting sort. XLA's own sort takes ten times as long."""
    size = len(effort)
    steps = -(-size // (-(-size // _RUN) * _LANES))
    keys = jnp.pad(effort, (0, -size % (steps * _LANES)), constant_values=_LEVELS - 1).reshape(-1, steps, _LANES)
    run, lane = (jax.lax.broadcasted_iota(jnp.int32, keys.shape, axis) for axis in (0, 2))
    # Each lane counts for itself, so that one step can place a row of every lane.
    slots = (run * _LEVELS + keys) * _LANES + lane
    sure: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}

    def count(counts: Array, slot: Array) -> tuple[Array, Array]:
        before = counts.at[slot].get(**sure)
        return counts.at[slot].set(before + 1, **sure), before

    counts, ranks = jax.lax.scan(count, jnp.zeros(len(keys) * _LEVELS * _LANES, jnp.int32), slots.swapaxes(0, 1))
    places = ((jnp.cumsum(counts) - counts).at[slots].get(**sure) + ranks.swapaxes(0, 1)).ravel()
    return jnp.zeros_like(places).at[places].set(jnp.arange(len(places), dtype=jnp.int32), **sure)[:size]
