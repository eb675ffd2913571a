"""Sharing rows among the local devices."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh as Mesh
from jax.sharding import NamedSharding, PartitionSpec
from jax.typing import DTypeLike

from jaxprice.runtime._blocks import OnBlock, pad_rows
from jaxprice.runtime._compile import COMPILER_OPTIONS, is_eager

_T = TypeVar("_T")

# Less arithmetic than this takes less time than sending it to another device.
_WORTH_SENDING = 2**18


class Devices(NamedTuple):
    """All the local devices, for a job that hands each its own arrays. Those lie end to end along the first axis."""

    mesh: Mesh

    @classmethod
    def local(cls) -> Self:
        return cls(Mesh(jax.local_devices(), "rows"))

    @property
    def size(self) -> int:
        return self.mesh.size

    def copy_to_all(self, tree: _T) -> _T:
        return jax.device_put(tree, self._sharding())

    def divide(self, tree: _T) -> _T:
        return jax.device_put(tree, self._sharding("rows"))

    def zeros(self, length: int, dtype: DTypeLike) -> Array:
        """So many on each device."""
        return jnp.zeros(self.size * length, dtype, device=self._sharding("rows"))

    def compile(
        self, function: Callable[..., Any], *, shared: int = 0, reusing: tuple[int, ...] = ()
    ) -> jax.stages.Wrapped:
        """Run `function` on each. All get the first `shared` arguments whole, and results take the memory `reusing`."""

        def on_each(*arguments: Any) -> Any:
            split = PartitionSpec("rows")
            specs = tuple(PartitionSpec() if index < shared else split for index in range(len(arguments)))
            return jax.shard_map(function, mesh=self.mesh, in_specs=specs, out_specs=split, check_vma=False)(*arguments)

        program = function if self.size == 1 else on_each
        return jax.jit(program, compiler_options=COMPILER_OPTIONS, donate_argnums=reusing)

    def _sharding(self, *split: str) -> Any:
        # An array on a mesh has another type, for which a pricer would be traced again.
        return self.mesh.devices[0] if self.size == 1 else NamedSharding(self.mesh, PartitionSpec(*split))


def free_mesh(arguments: object, most: int | None = None) -> Mesh | None:
    """The local devices, unless there is only one or the caller decides what runs where, as in a traced program."""
    devices = jax.local_devices()
    if len(devices) == 1 or not jax.sharding.get_abstract_mesh().empty or not is_eager(arguments):
        return None
    placed = (leaf.devices() for leaf in jax.tree.leaves(arguments) if isinstance(leaf, Array) and leaf.committed)
    return None if any(on != set(devices) for on in placed) else Mesh(devices[:most], "rows")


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
