"""The rows of a case: their shape, their precision, and mapping a function over them."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxprice.records._names import Input, inputs

_T = TypeVar("_T")

# XLA does not vectorise a loop that its threads cannot share equally, and that costs a factor of four.
ALIGNMENT = 16


def split_shape(item: Input) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """An input's shape, as the axes that count rows and the axes within one row."""
    shape = () if isinstance(item.value, float) else np.shape(item.value)
    rows = len(shape) - item.spec.rank
    if rows < 0:
        raise ValueError(f"{item.name} must be an array with {item.spec.rank} or more axes, got shape {shape}")
    return shape[:rows], shape[rows:]


def batch_shape(case: Any) -> tuple[int, ...]:
    """The shape that the rows of a case broadcast to."""
    shapes = {item.name: rows for item in inputs(case) if (rows := split_shape(item)[0])}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise ValueError(f"the fields do not broadcast: {listed}") from None


def float_type(tree: Any) -> np.dtype[Any]:
    """The widest float among the arrays, and at least float32. Python numbers take no part."""
    types = [jax.typeof(leaf) for leaf in jax.tree.leaves(tree)]
    floats = [t.dtype for t in types if not t.weak_type and jnp.issubdtype(t.dtype, jnp.floating)]
    return max([np.dtype("float32"), *floats], key=lambda d: d.itemsize) if floats else jnp.result_type(float)


def as_arrays(tree: _T, dtype: Any = None) -> _T:
    """Every leaf as a JAX array of one float type."""
    dtype = float_type(tree) if dtype is None else dtype
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)


def flatten_rows(case: Any) -> tuple[dict[int, jax.Array], Callable[[dict[int, jax.Array]], Any]]:
    """The inputs that vary, with all rows along one axis, and the function that makes a case of some of those rows."""
    shape, items, structure = batch_shape(case), inputs(case), jax.tree.structure(case)
    varying = {}
    for index, item in enumerate(items):
        rows, core = split_shape(item)
        if rows:
            varying[index] = jnp.broadcast_to(item.value, shape + core).reshape(math.prod(shape), *core)
    return varying, lambda part: jax.tree.unflatten(
        structure, [part.get(i, item.value) for i, item in enumerate(items)]
    )


def pad_rows(rows: _T, size: int) -> _T:
    """Repeat the last row, which unlike zeros is a valid case, until there are `size`."""
    return jax.tree.map(lambda x: jnp.pad(x, [(0, size - len(x))] + [(0, 0)] * (x.ndim - 1), mode="edge"), rows)


def map_rows(function: Callable[[Any], _T], case: Any, *, chunk: int | None = None, remat: bool = False) -> _T:
    """Apply a function of one scenario to every row. Results have the batch shape in front.

    Inputs that all rows share are not copied. With `chunk`, that many rows are in memory at a time, and with
    `remat` the same holds for a gradient.
    """
    shape = batch_shape(case)
    if not shape:
        return function(case)
    varying, rebuild = flatten_rows(case)
    size, mapped = math.prod(shape), jax.vmap(lambda row: function(rebuild(row)))
    if chunk is None or size <= chunk:
        flat = mapped(varying)
    else:
        flat = _in_chunks(jax.checkpoint(mapped) if remat else mapped, varying, size, chunk)
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), flat)


def _chunks(size: int, most: int) -> tuple[int, int]:
    """How many chunks, and their length. Equal ones compile the function once, and not again for a remainder."""
    unit = ALIGNMENT if most % (16 * ALIGNMENT) == 0 else 1
    units, fewest = -(-size // unit), -(-size // most)
    # Padding copies the inputs, so a few more chunks are worth it if they divide the rows.
    count = next((count for count in range(fewest, fewest + fewest // 8 + 1) if size % (count * unit) == 0), fewest)
    return count, -(-units // count) * unit


def _in_chunks(function: Callable[[Any], _T], rows: Any, size: int, most: int) -> _T:
    count, chunk = _chunks(size, most)
    chunks = jax.tree.map(lambda leaf: leaf.reshape(count, chunk, *leaf.shape[1:]), pad_rows(rows, count * chunk))
    # Each result is handed on a step late: fused with the write, its last formula would not be vectorised on a CPU.
    compiled = jax.jit(function)
    shapes = jax.eval_shape(compiled, jax.tree.map(lambda leaf: leaf[0], chunks))
    last, earlier = jax.lax.scan(
        lambda held, part: (compiled(part), held), jax.tree.map(jnp.zeros_like, shapes), chunks
    )

    def joined(earlier: jax.Array, last: jax.Array) -> jax.Array:
        return jnp.concatenate([earlier[1:].reshape((count - 1) * chunk, *last.shape[1:]), last])[:size]

    return jax.tree.map(joined, earlier, last)
