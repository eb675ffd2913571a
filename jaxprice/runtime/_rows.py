"""Mapping a function of one row over all the rows of a case."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
from jax import Array
from jax.extend.core import JaxprEqn
from jax.sharding import Mesh

from jaxprice.records import batch_shape, flatten_rows
from jaxprice.runtime._blocks import in_blocks
from jaxprice.runtime._doubts import collect, pass_on
from jaxprice.runtime._footprint import Survey
from jaxprice.runtime._meshes import spread
from jaxprice.runtime._plan import block_rows
from jaxprice.runtime._program import body_of, inlined, shaped_like, split, trace

_T = TypeVar("_T")

# A jitted call is batched once however often it recurs, so it is taken apart only for this much shared work.
_WORTH_OPENING = 256


def map_rows(function: Callable[[Any], _T], case: Any, *, mesh: Mesh | None = None) -> _T:
    """Apply a function of one scenario to every row. Results have the batch shape in front.

    What depends only on inputs that all rows share is computed once. The rest runs in blocks that suit the device,
    and so does its gradient.
    """
    shape = batch_shape(case)
    if not shape:
        return function(case)
    columns, rebuild = flatten_rows(case)
    one = [shaped_like(column, column.shape[1:]) for column in columns]
    program, shapes = trace(lambda *row: collect(function, rebuild(row)), *one)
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

    def on_device(shared: Sequence[Array], columns: Sequence[Array]) -> Sequence[Array]:
        return in_blocks(on_block, shared, columns, block_rows(row), block_rows(row, differentiated=True))

    flat = spread(on_device, common(), columns, mesh, row.work)
    leaves = [leaf.reshape(shape + leaf.shape[1:]) for leaf in flat]
    result, doubts = jax.tree.unflatten(jax.tree.structure(shapes), leaves)
    pass_on(doubts)
    return result
