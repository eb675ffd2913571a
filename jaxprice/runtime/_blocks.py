"""Running a function of many rows a block at a time, so that memory does not grow with the rows."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxprice.runtime._device import device
from jaxprice.runtime._plan import ALIGNMENT, equal_blocks

OnBlock = Callable[[Sequence[Array], Sequence[Array]], Sequence[Array]]
"""From the arrays that rows share, and those with rows along the first axis, to results with rows there too."""

_WORTH_ALIGNING = 20_000


def in_blocks(
    function: OnBlock, shared: Sequence[Array], columns: Sequence[Array], rows: int, differentiated_rows: int
) -> Sequence[Array]:
    """`function(shared, columns)`, on at most `rows` at a time, or `differentiated_rows` under a derivative.

    A gradient computes each block again, in place of keeping what all of them held.
    """
    if len(columns[0]) <= differentiated_rows:
        return function(shared, columns)
    count = len(shared)

    @jax.custom_jvp
    def run(*arrays: Array) -> list[Array]:
        return list(overlapping(function, arrays[:count], arrays[count:], rows))

    def rule(arrays: Sequence[Array], tangents: Sequence[Any]) -> tuple[list[Array], list[Array]]:
        moving = {index: tangent for index, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)}

        def partly(chosen: dict[int, Array]) -> list[Array]:
            every = [chosen.get(index, array) for index, array in enumerate(arrays)]
            return _padded(jax.checkpoint(function), every[:count], every[count:], differentiated_rows)

        return jax.jvp(partly, ({index: arrays[index] for index in moving},), (moving,))

    run.defjvp(rule, symbolic_zeros=True)
    return run(*shared, *columns)


def overlapping(function: OnBlock, shared: Sequence[Array], columns: Sequence[Array], most: int) -> Sequence[Array]:
    """The last block overlaps its neighbour, so no input is copied. This loop is too slow to differentiate."""
    size = len(columns[0])
    if size <= most:
        return function(shared, columns)
    count, rows = equal_blocks(size, most)

    @jax.jit
    def block(start: Array, shared: Sequence[Array], columns: Sequence[Array]) -> Sequence[Array]:
        parts = [lax.dynamic_slice_in_dim(column, start, rows, allow_negative_indices=False) for column in columns]
        return list(function(shared, parts))

    def write(results: list[Array], parts: Sequence[Array], start: Array) -> list[Array]:
        pairs = zip(results, parts, strict=True)
        return [lax.dynamic_update_slice_in_dim(*pair, start, 0, allow_negative_indices=False) for pair in pairs]

    def step(index: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        # A block is written one step late: fused with the write, its last formula would not be vectorised.
        # Sorting to find the lesser start stops JAX 0.12 from compiling the whole loop as one kernel, for one core.
        start = lax.sort(jnp.asarray([index * rows, size - rows], int))[0]
        return write(*state), block(start, shared, columns), start

    zero = jnp.asarray(0, int)
    empty = [jnp.zeros((size, *part.shape[1:]), part.dtype) for part in jax.eval_shape(block, zero, shared, columns)]
    return write(*lax.fori_loop(0, count, step, (empty, [result[:rows] for result in empty], zero)))


def aligned(function: OnBlock, shared: Sequence[Array], columns: Sequence[Array]) -> Sequence[Array]:
    """`function(shared, columns)`, with the last few of many rows computed apart, so that a CPU vectorises the rest."""
    size = len(columns[0])
    split = size - size % ALIGNMENT
    if size < _WORTH_ALIGNING or split == size or not device().is_cpu:
        return function(shared, columns)
    parts = (function(shared, [column[rows] for column in columns]) for rows in (slice(split), slice(split, None)))
    return [jnp.concatenate(both) for both in zip(*parts, strict=True)]


def _padded(function: OnBlock, shared: Sequence[Array], columns: Sequence[Array], most: int) -> list[Array]:
    size = len(columns[0])
    count, rows = equal_blocks(size, most)
    blocks = [column.reshape(count, rows, *column.shape[1:]) for column in pad_rows(columns, count * rows)]
    results = lax.map(lambda block: function(shared, block), blocks)
    return [result.reshape(count * rows, *result.shape[2:])[:size] for result in results]


def pad_rows(columns: Sequence[Array], size: int) -> list[Array]:
    """Repeat the last row, which unlike zeros is a valid case, until there are `size`."""
    return [jnp.pad(x, [(0, size - len(x))] + [(0, 0)] * (x.ndim - 1), mode="edge") for x in columns]
