"""The rows of a case: their shape and their precision."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from jaxprice.records._names import Input, inputs

_T = TypeVar("_T")


def split_shape(item: Input) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """An input's shape, as the axes that count rows and the axes within one row."""
    shape = () if isinstance(item.value, float) else np.shape(item.value)
    rows = len(shape) - item.spec.rank
    if rows < 0:
        raise ValueError(f"{item.name} must be an array with {item.spec.rank} or more axes, got shape {shape}")
    return shape[:rows], shape[rows:]


def batch_shape(case: object) -> tuple[int, ...]:
    """The shape that the rows of a case broadcast to."""
    shapes = {item.name: rows for item in inputs(case) if (rows := split_shape(item)[0])}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise ValueError(f"the fields do not broadcast: {listed}") from None


def float_type(tree: object) -> np.dtype[Any]:
    """The widest float among the arrays, and at least float32. Python numbers take no part."""
    types = [jax.typeof(leaf) for leaf in jax.tree.leaves(tree)]
    floats = [t.dtype for t in types if not t.weak_type and jnp.issubdtype(t.dtype, jnp.floating)]
    return max([np.dtype("float32"), *floats], key=lambda d: d.itemsize) if floats else jnp.result_type(float)


def as_arrays(tree: _T, dtype: DTypeLike | None = None) -> _T:
    """Every leaf as a JAX array of one float type."""
    dtype = float_type(tree) if dtype is None else dtype
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)


def row_of(case: _T, row: tuple[int, ...]) -> _T:
    """One row of a concrete case."""
    shape = batch_shape(case)

    def own(item: Input) -> Any:
        rows, core = split_shape(item)
        return np.broadcast_to(item.value, shape + core)[row] if rows else item.value

    return jax.tree.unflatten(jax.tree.structure(case), map(own, inputs(case)))


def flatten_rows(case: _T) -> tuple[list[jax.Array], Callable[[Sequence[Any]], _T]]:
    """The inputs that vary, with all rows along one axis, and the function that makes a case of some of those rows."""
    shape, items, structure = batch_shape(case), inputs(case), jax.tree.structure(case)
    varying = {}
    for index, item in enumerate(items):
        rows, core = split_shape(item)
        if rows:
            varying[index] = jnp.broadcast_to(item.value, shape + core).reshape(math.prod(shape), *core)

    def rebuild(columns: Sequence[Any]) -> _T:
        part = dict(zip(varying, columns, strict=True))
        return jax.tree.unflatten(structure, [part.get(index, item.value) for index, item in enumerate(items)])

    return list(varying.values()), rebuild
