"""Sharing rows among the local devices."""

from collections.abc import Sequence
from typing import Any

import jax
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from jaxprice.runtime._blocks import OnBlock, pad_rows
from jaxprice.runtime._compile import is_eager

# Less arithmetic than this takes less time than sending it to another device.
_WORTH_SENDING = 2**18


def local_mesh(most: int | None = None) -> Mesh:
    """The local devices, along an axis named "rows"."""
    return Mesh(jax.local_devices()[:most], "rows")


def free_mesh(arguments: Any, most: int | None = None) -> Mesh | None:
    """`local_mesh`, unless it has one device or the caller decides what runs where, as in a traced program."""
    devices = jax.local_devices()
    if len(devices) == 1 or not jax.sharding.get_abstract_mesh().empty or not is_eager(arguments):
        return None
    placed = (leaf.devices() for leaf in jax.tree.leaves(arguments) if isinstance(leaf, Array) and leaf.committed)
    return None if any(on != set(devices) for on in placed) else local_mesh(most)


def spread(
    function: OnBlock, shared: Sequence[Array], columns: Sequence[Array], mesh: Mesh | None, work: int
) -> Sequence[Array]:
    """`function(shared, columns)`, with an equal share of the rows on each device if `work` a row is worth it."""
    size = len(columns[0])
    if mesh is None or size < 2 or size * work < _WORTH_SENDING:
        return function(shared, columns)
    whole, split = PartitionSpec(), PartitionSpec("rows")
    share = jax.shard_map(function, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False)
    return [result[:size] for result in share(shared, pad_rows(columns, size + -size % mesh.size))]
