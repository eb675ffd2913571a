"""How a simulation runs: what its paths share, how many are in memory together, and on which devices."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxprice.runtime._compile import is_eager
from jaxprice.runtime._device import device
from jaxprice.runtime._footprint import Footprint, Survey
from jaxprice.runtime._plan import block_rows, call_rows
from jaxprice.runtime._program import among, split, trace

_T = TypeVar("_T")

# A path's draws pass through random bits and independent normals, and the program of the payoff shows neither.
_COPIES_OF_THE_DRAWS = 4
# A CPU's loops are at full speed with this many paths. The rest of its cache is left for rows, which share the draws.
_FILLS_A_LOOP = 2048


class PathFunction:
    """`function(case, normals)`, traced once and cut into the part that all paths share and the part for each.

    Attributes:
        program: The whole function, from the leaves of the case and then the normals.
        shapes: Those of its result.
        footprint: That of one path, with its draws.
    """

    def __init__(self, function: Callable[[Any, Array], Any], case: Any, normals: jax.ShapeDtypeStruct) -> None:
        self.program, self.shapes = trace(function, case, normals)
        *fields, draws = self.program.inputs
        common, self._rest = split(self.program._replace(inputs=[draws]))
        self._common = common._replace(inputs=fields)
        reached = set(fields)
        for step in common.steps:
            if any(among(step.invars, reached)):
                reached.update(step.outvars)
        self._moves = [atom in reached and jnp.issubdtype(atom.aval.dtype, jnp.inexact) for atom in common.outputs]  # type: ignore[attr-defined]
        own = Survey().of(self._rest, [False] * len(self._moves) + [True])
        drawn = _COPIES_OF_THE_DRAWS * math.prod(normals.shape) * normals.dtype.itemsize
        self.footprint = own._replace(live=own.live + drawn, shared=0)

    def prepare(self, case: Any) -> tuple[list[Array], list[Array]]:
        """What all paths share: the arrays that have derivatives by the case, and the others."""
        pairs = list(zip(self._common(*jax.tree.leaves(case)), self._moves, strict=True))
        return [array for array, moves in pairs if moves], [array for array, moves in pairs if not moves]

    def __call__(self, moving: list[Array], fixed: list[Array], normals: Array) -> Any:
        sources = iter(fixed), iter(moving)
        results = self._rest(*(next(sources[moves]) for moves in self._moves), normals)
        return jax.tree.unflatten(jax.tree.structure(self.shapes), results)


class PathPlan(NamedTuple):
    """Independent replicates, each a sum over batches of points.

    Attributes:
        points: In one replicate.
        batch: How many of them are in memory together, a power of two.
        side_by_side: Whether a device runs its replicates together, and not one after another.
        mesh: The devices that share the replicates, if there are several.
    """

    points: int
    batch: int
    side_by_side: bool
    mesh: Mesh | None

    def sum_over_batches(self, share: Callable[[Array], _T]) -> _T:
        """The sum of a function of each batch's first point. A gradient simulates a batch again, and stores none."""
        share, count = jax.checkpoint(share, prevent_cse=False), -(-self.points // self.batch)
        if count == 1:
            return share(jnp.uint32(0))

        def add(total: _T, start: Array) -> tuple[_T, None]:
            return jax.tree.map(jnp.add, total, share(start)), None

        starts = jnp.arange(count, dtype=jnp.uint32) * self.batch
        return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, jax.eval_shape(share, starts[0])), starts)[0]

    def map_replicates(self, replicate: Callable[..., _T], *arguments: Any) -> _T:
        """Apply a function along the first axis. A device takes whole replicates, so no sum depends on the devices."""

        def on_one_device(*own: Any) -> _T:
            if self.side_by_side:
                return jax.vmap(replicate)(*own)
            return jax.lax.map(lambda one: jax.checkpoint(replicate, prevent_cse=False)(*one), own)

        if self.mesh is None:
            return on_one_device(*arguments)

        count, devices = len(jax.tree.leaves(arguments)[0]), self.mesh.size
        order = (np.arange(count + -count % devices) % count).reshape(devices, -1)
        divided, whole = NamedSharding(self.mesh, PartitionSpec("paths")), NamedSharding(self.mesh, PartitionSpec())
        # Not `shard_map`, in which a program that was traced outside it cannot run.
        shares = jax.lax.with_sharding_constraint(jax.tree.map(lambda leaf: leaf[order], arguments), divided)
        results = jax.lax.with_sharding_constraint(jax.vmap(on_one_device, spmd_axis_name="paths")(*shares), divided)
        results = jax.lax.with_sharding_constraint(results, whole)
        return jax.tree.map(lambda leaf: leaf.reshape(order.size, *leaf.shape[2:])[:count], results)


def plan_paths(point: Footprint, points: int, replicates: int, mesh: Mesh | None) -> PathPlan:
    """As many points at a time as fit a CPU's cache or fill an accelerator, and whose gradient fits the memory."""
    most = block_rows(point, differentiated=True)
    side_by_side = not device().is_cpu and most >= replicates
    if device().is_cpu:
        most = min(most, _FILLS_A_LOOP)
    elif side_by_side:
        most = max(min(most, call_rows(point)) // replicates, 1)
    return PathPlan(points, 1 << (min(most, points).bit_length() - 1), side_by_side, mesh)


def on_all_devices(arguments: _T, most: int) -> tuple[_T, Mesh | None]:
    """The arguments copied to the local devices that will share a simulation, and their mesh.

    Inside a traced program, such as a grid, or under a mesh of its own, the caller decides what runs where.
    """
    devices = jax.local_devices()[:most]
    if len(devices) == 1 or not jax.sharding.get_abstract_mesh().empty or not is_eager(arguments):
        return arguments, None
    mesh = Mesh(devices, "paths")
    everywhere = NamedSharding(mesh, PartitionSpec())
    return jax.tree.map(lambda x: jax.device_put(x, everywhere) if isinstance(x, Array) else x, arguments), mesh
