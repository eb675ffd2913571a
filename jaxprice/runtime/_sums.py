"""Adding a function of one row over all the rows of a case, in memory that holds one block of results."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxprice.records import batch_shape, flatten_rows
from jaxprice.runtime._blocks import pad_rows
from jaxprice.runtime._device import device
from jaxprice.runtime._effort import ROWS_IN_A_LOOP, effort_of, ordered
from jaxprice.runtime._groups import sum_by_group
from jaxprice.runtime._meshes import spread
from jaxprice.runtime._plan import equal_blocks
from jaxprice.runtime._rows import Staged, stage

_T = TypeVar("_T")

_ROWS_ON_AN_ACCELERATOR = 2**20


def sum_rows(
    function: Callable[[Any], _T],
    case: Any,
    *,
    groups: Array | None = None,
    count: int = 1,
    skip: ArrayLike = 0,
    mesh: Mesh | None = None,
) -> _T:
    """The sum of `function` over the rows of a case, which must have some, but for the first `skip`.

    With `groups`, which gives each row a whole number below `count`, results have an axis of groups in front. The
    gradient of a single sum is gathered block by block, so it takes one pass and repeats nothing.
    """
    shape, staged = batch_shape(case), stage(function, case)
    size = len(staged.columns[0])
    group = jnp.zeros(size, jnp.int32) if groups is None else jnp.broadcast_to(groups, shape).ravel().astype(jnp.int32)
    group = jnp.where(jnp.arange(size) < skip, -1, group)
    group = group if staged.order is None else group[staged.order]
    # Rows that only fill a block belong to no group, which 0 stands for.
    length = size + -size % (mesh.size if mesh else 1)
    columns = [*pad_rows(staged.columns, length), jnp.pad(group + 1, (0, length - size))]
    summed = _Summation(staged, count)

    def on_device(shared: Sequence[Array], columns: Sequence[Array]) -> list[Array]:
        return [total[None] for total in summed(list(shared), list(columns))]

    by_device = spread(on_device, staged.shared, columns, mesh, staged.row.work)
    sums = [total.sum(0) if groups is not None else total.sum(0)[0] for total in by_device]
    return jax.tree.unflatten(jax.tree.structure(staged.shapes), sums)


def sum_blocks(function: Callable[[Any, Array], _T], case: Any, skip: ArrayLike = 0) -> _T:
    """The sum of `function(block, weights)` over blocks of the rows, for one that adds up a block's rows as it goes.

    The weights are 1, but 0 in the first `skip` rows and in those that only fill a block.
    """
    columns, rebuild = flatten_rows(case)
    size = len(columns[0])
    count, rows = equal_blocks(size, ROWS_IN_A_LOOP if device().is_cpu else _ROWS_ON_AN_ACCELERATOR)
    effort = effort_of(case) if count > 1 else None
    order = jnp.arange(size) if effort is None else ordered(effort)
    weights = jnp.pad((order >= skip).astype(columns[0].dtype), (0, count * rows - size))

    @jax.jit  # It is then traced once.
    def of_block(places: Array, weights: Array) -> _T:
        return function(rebuild([column[places] for column in columns]), weights)

    def add(total: _T, block: tuple[Array, Array]) -> tuple[_T, None]:
        return jax.tree.map(jnp.add, total, jax.checkpoint(of_block, prevent_cse=False)(*block)), None

    [places] = pad_rows([order], count * rows)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_block, places[:rows], weights[:rows]))
    return jax.lax.scan(add, zeros, (places.reshape(count, rows), weights.reshape(count, rows)))[0]


class _Summation:
    """The sums on one device. The last column is the group, counted from 1."""

    def __init__(self, staged: Staged, count: int) -> None:
        leaves = jax.tree.leaves(staged.shapes)
        self.staged, self.count = staged, count
        self.is_single = count == 1 and [leaf.shape for leaf in leaves] == [()]
        self.zeros = [jax.ShapeDtypeStruct((count, *leaf.shape), leaf.dtype) for leaf in leaves]

    def __call__(self, shared: list[Array], columns: list[Array]) -> list[Array]:
        summed = jax.custom_jvp(lambda shared, columns: self._plain(self._block, shared, columns, differentiated=False))
        summed.defjvp(self._rule, symbolic_zeros=True)
        return summed(shared, columns)

    def _block(self, shared: Sequence[Array], block: Sequence[Array]) -> list[Array]:
        group = block[-1]

        def added(rows: Array) -> Array:
            if self.count > 1:
                return sum_by_group(rows, group - 1, self.count)
            if rows.ndim > 1:  # A product of matrices is three times as fast here.
                return jnp.tensordot((group > 0).astype(rows.dtype), rows, 1, precision="highest")[None]
            return jnp.where(group > 0, rows, 0).sum(keepdims=True)

        return list(map(added, self.staged.on_block(shared, block[:-1])))

    def _scan(self, function: Callable[..., Any], zeros: Any, columns: list[Array], *, differentiated: bool) -> Any:
        """`function` takes a block, and gives what to add up and what to keep for each row."""
        size = len(columns[0])
        count, rows = equal_blocks(size, self.staged.most[differentiated])
        padded = [*pad_rows(columns[:-1], count * rows), jnp.pad(columns[-1], (0, count * rows - size))]

        def step(total: Any, block: list[Array]) -> tuple[Any, Any]:
            added, kept = function(block)
            return jax.tree.map(jnp.add, total, added), kept

        zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), zeros)
        total, kept = jax.lax.scan(step, zeros, [x.reshape(count, rows, *x.shape[1:]) for x in padded])
        return total, jax.tree.map(lambda x: x.reshape(count * rows, *x.shape[2:])[:size], kept)

    def _plain(self, on_block: Any, shared: list[Array], columns: list[Array], *, differentiated: bool) -> list[Array]:
        return self._scan(
            lambda block: (on_block(shared, block), None), self.zeros, columns, differentiated=differentiated
        )[0]

    def _rule(self, primals: tuple[list[Array], list[Array]], tangents: tuple[list[Any], list[Any]]) -> Any:
        changes = [{i: x for i, x in enumerate(side) if not isinstance(x, SymbolicZero)} for side in tangents]
        moving = [{i: arrays[i] for i in side} for arrays, side in zip(primals, changes, strict=True)]

        def merged(arrays: Sequence[Array], moved: dict[int, Array]) -> list[Array]:
            return [moved.get(index, array) for index, array in enumerate(arrays)]

        if not self.is_single:

            def every_block(*moved: dict[int, Array]) -> list[Array]:
                return self._plain(jax.checkpoint(self._block), *map(merged, primals, moved), differentiated=True)

            return jax.jvp(every_block, moving, changes)

        def with_slopes(block: list[Array]) -> Any:
            def one_sum(*moved: dict[int, Array]) -> Array:
                return self._block(merged(primals[0], moved[0]), merged(block, moved[1]))[0][0]

            differentiate = jax.value_and_grad(one_sum, argnums=(0, 1))
            total, (by_shared, by_row) = differentiate(moving[0], {i: block[i] for i in moving[1]})
            return (total[None], by_shared), by_row

        zeros = self.zeros[0], moving[0]
        (total, by_shared), by_row = self._scan(with_slopes, zeros, primals[1], differentiated=True)
        terms = jax.tree.map(lambda slope, change: jnp.sum(slope * change), [by_shared, by_row], changes)
        return [total], [sum(jax.tree.leaves(terms), jnp.zeros_like(total))]
