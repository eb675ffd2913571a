"""Calling a compiled function on a case: when to check the inputs, and on which devices to run."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, PartitionSpec

from jaxprice.records._compile import is_eager
from jaxprice.records._rows import ALIGNMENT, batch_shape, flatten_rows, pad_rows
from jaxprice.records._rules import has_nan

_T = TypeVar("_T")

# Fewer rows of a closed form take less time than checking them or sending them to another device.
_MANY_ROWS = 20_000


def run_checked(compiled: Callable[[Mesh | None], _T], check: Callable[[], None], case: Any, chunk: int | None) -> _T:
    """Call `compiled` with the devices that it should use, and let `check` raise for bad input.

    `chunk` is how many rows the function holds in memory together, or `None` for a closed form.
    """
    many = math.prod(batch_shape(case)) >= (_MANY_ROWS if chunk is None else 2 * chunk) and is_eager(case)
    # Checking on the host would cost as much as a closed form, in which every bad row shows as NaN anyway.
    check_after = many and chunk is None
    if not check_after:
        check()
    result = compiled(_mesh(case) if many else None)
    if check_after and has_nan(result):
        check()
    return result


def _mesh(case: Any) -> Mesh | None:
    """All local devices, unless the user has chosen where the inputs live."""
    devices = jax.local_devices()
    placed = (leaf.devices() for leaf in jax.tree.leaves(case) if isinstance(leaf, jax.Array) and leaf.committed)
    if len(devices) == 1 or not jax.sharding.get_abstract_mesh().empty or any(on != set(devices) for on in placed):
        return None
    return Mesh(devices, "rows")


def aligned(function: Callable[[Any], _T], case: Any) -> _T:
    """`function(case)` for a closed form, with the last few of many rows computed apart to align the others."""
    shape = batch_shape(case)
    if len(shape) != 1 or shape[0] < _MANY_ROWS or not shape[0] % ALIGNMENT or jax.default_backend() != "cpu":
        return function(case)
    (varying, rebuild), split = flatten_rows(case), shape[0] - shape[0] % ALIGNMENT
    parts = ({key: leaf[rows] for key, leaf in varying.items()} for rows in (slice(split), slice(split, None)))
    return jax.tree.map(lambda *both: jnp.concatenate(both), *(function(rebuild(part)) for part in parts))


def spread(function: Callable[[Any], _T], case: Any, mesh: Mesh | None) -> _T:
    """`function(case)`, with an equal share of the rows on each device of the mesh."""
    if mesh is None:
        return function(case)
    shape, (varying, rebuild) = batch_shape(case), flatten_rows(case)
    size, split = math.prod(shape), PartitionSpec("rows")
    share = jax.shard_map(
        lambda part: function(rebuild(part)), mesh=mesh, in_specs=split, out_specs=split, check_vma=False
    )
    flat = share(pad_rows(varying, size + -size % mesh.size))
    return jax.tree.map(lambda leaf: leaf[:size].reshape(shape + leaf.shape[1:]), flat)
