"""Mapping a function of one row over all the rows of a case."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import JaxprEqn
from jax.sharding import Mesh

from jaxprice.records import batch_shape, flatten_rows
from jaxprice.runtime._blocks import OnBlock, in_blocks
from jaxprice.runtime._device import device
from jaxprice.runtime._effort import ROWS_IN_A_LOOP, effort_of, ordered
from jaxprice.runtime._footprint import Footprint, Survey
from jaxprice.runtime._meshes import spread
from jaxprice.runtime._plan import block_rows
from jaxprice.runtime._program import body_of, inlined, shaped_like, split, trace

_T = TypeVar("_T")

# A jitted call is batched once however often it recurs, so it is taken apart only for this much shared work.
_WORTH_OPENING = 256


class Staged(NamedTuple):
    """A function of one row, with what the rows share computed already.

    Attributes:
        on_block: Takes `shared` and some rows of `columns`, and gives the leaves of the result.
        most: The rows in a block, and in one under a derivative.
        shapes: Those of one row's result.
        order: Where the rows of `columns` stand in the case, or `None` if they are as they came.
    """

    on_block: OnBlock
    shared: list[Array]
    columns: list[Array]
    row: Footprint
    most: tuple[int, int]
    shapes: Any
    order: Array | None

    def as_given(self, rows: Array) -> Array:
        """Results for the rows of `columns`, in the order of the case."""
        return rows if self.order is None else jnp.empty_like(rows).at[self.order].set(rows, unique_indices=True)


def stage(function: Callable[[Any], Any], case: Any) -> Staged:
    columns, rebuild = flatten_rows(case)
    one = [shaped_like(column, column.shape[1:]) for column in columns]
    program, shapes = trace(lambda *row: function(rebuild(row)), *one)
    survey = Survey()

    def opens(call: JaxprEqn, varies: tuple[bool, ...]) -> bool:
        if call.primitive.name != "jit" or not any(varies):
            return False
        inner = survey.of(body_of(call), varies)
        return inner.shared >= max(inner.work // 4, _WORTH_OPENING)

    common, rest = split(inlined(program, program.inputs, opens))
    row = survey.of(rest, [False] * len(common.outputs) + [True] * len(columns))

    def on_block(shared: Sequence[Array], columns: Sequence[Array]) -> Sequence[Array]:
        return jax.vmap(lambda *row: rest(*shared, *row))(*columns)

    most, order = (block_rows(row), block_rows(row, differentiated=True)), None
    if device().is_cpu and len(columns[0]) > min(most[0], ROWS_IN_A_LOOP) and (effort := effort_of(case)) is not None:
        most, order = (min(most[0], ROWS_IN_A_LOOP), min(most[1], ROWS_IN_A_LOOP)), ordered(effort)
        columns = [column.at[order].get(mode="promise_in_bounds", wrap_negative_indices=False) for column in columns]
    return Staged(on_block, common(), columns, row, most, shapes, order)


def map_rows(function: Callable[[Any], _T], case: Any, *, mesh: Mesh | None = None) -> _T:
    """Apply a function of one scenario to every row. Results have the batch shape in front.

    What depends only on inputs that all rows share is computed once. The rest runs in blocks that suit the device,
    and so does its gradient.
    """
    shape = batch_shape(case)
    if not shape:
        return function(case)
    staged = stage(function, case)

    def on_device(shared: Sequence[Array], columns: Sequence[Array]) -> Sequence[Array]:
        return in_blocks(staged.on_block, shared, columns, *staged.most)

    flat = map(staged.as_given, spread(on_device, staged.shared, staged.columns, mesh, staged.row.work))
    leaves = [leaf.reshape(shape + leaf.shape[1:]) for leaf in flat]
    return jax.tree.unflatten(jax.tree.structure(staged.shapes), leaves)
