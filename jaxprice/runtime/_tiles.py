"""Running a long elementwise formula, and its gradient, on a few thousand rows at a time.

XLA gives each intermediate result of a formula its own array. For a million rows those leave the cache, and the
CPU waits on memory. The rules here keep the loop over tiles, with rows innermost, under every JAX transformation.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from jaxprice.runtime._blocks import overlapping

_T = TypeVar("_T")
_Formula = Callable[..., Sequence[Array]]


def in_tiles(function: Callable[[Any], _T], case: Any, rows: int) -> _T:
    """`function(case)`, so many rows at a time. Its inputs and its one result are each a single number a row."""
    leaves, structure = jax.tree.flatten(case)
    around = []

    def formula(*leaves: Array) -> Array:
        [result], container = jax.tree.flatten(function(jax.tree.unflatten(structure, leaves)))
        around.append(container)
        return result

    @jax.custom_jvp
    def value(*leaves: Array) -> Array:
        return _tiled(lambda *tile: [formula(*tile)], rows)(*leaves)[0]

    def value_jvp(leaves: Sequence[Array], tangents: Sequence[Any]) -> tuple[Array, Array]:
        moving = [index for index, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        result, *slopes = _differentiable(_with_slopes(formula, moving), rows)(*leaves)
        with jax.numpy_rank_promotion("allow"):
            changes = (slope * tangents[index] for slope, index in zip(slopes, moving, strict=True))
            return result, sum(changes, jnp.zeros_like(result))

    value.defjvp(value_jvp, symbolic_zeros=True)
    result = value(*leaves)
    return jax.tree.unflatten(around[0], [result])


def _with_slopes(formula: Callable[..., Array], moving: Sequence[int]) -> _Formula:
    """The formula and, row by row, its derivatives by the arguments at the positions `moving`."""

    def both(*leaves: Array) -> list[Array]:
        def partly(*chosen: Array) -> Array:
            replaced = dict(zip(moving, chosen, strict=True))
            return formula(*(replaced.get(index, leaf) for index, leaf in enumerate(leaves)))

        shape = jnp.broadcast_shapes(*map(jnp.shape, leaves))
        result, pull_back = jax.vjp(partly, *(jnp.broadcast_to(leaves[index], shape) for index in moving))
        return [result, *pull_back(jnp.ones_like(result))]

    return both


def _differentiable(formula: _Formula, rows: int) -> _Formula:
    """In tiles, except under a further derivative, which is rarely taken of many rows."""

    def rule(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Any, list[Array]]:
        results, changes = jax.jvp(formula, primals, tangents)
        # XLA would compile each entry of a Hessian with its own copy of the formula, but it never copies a sum.
        stacked = jnp.stack(changes)
        return results, list(jnp.sum(jnp.stack([stacked, jnp.zeros_like(stacked)]), axis=0))

    tiled = jax.custom_jvp(_tiled(formula, rows))
    tiled.defjvp(rule)
    return tiled


def _tiled(formula: _Formula, rows: int) -> _Formula:
    @custom_vmap
    def run(*leaves: Array) -> Sequence[Array]:
        return _loop(formula, leaves, rows)

    @run.def_vmap
    def run_batched(size: int, batched: Sequence[bool], *leaves: Array) -> tuple[Sequence[Array], list[bool]]:
        rank = max(leaf.ndim - mapped for leaf, mapped in zip(leaves, batched, strict=True))
        aligned = (
            jnp.expand_dims(leaf, range(1, rank + 2 - leaf.ndim)) if mapped else leaf
            for leaf, mapped in zip(leaves, batched, strict=True)
        )
        results = run(*aligned)
        return results, [True] * len(results)

    return lambda *leaves: run(*leaves)


def _loop(formula: _Formula, leaves: Sequence[Array], rows: int) -> Sequence[Array]:
    shape = jnp.broadcast_shapes(*map(jnp.shape, leaves))
    if not shape:
        return formula(*leaves)

    def on_tile(shared: Sequence[Array], columns: Sequence[Array]) -> Sequence[Array]:
        fixed, moving = iter(shared), iter(columns)
        return formula(*(next(moving if leaf.ndim else fixed) for leaf in leaves))

    columns = [jnp.broadcast_to(leaf, shape).reshape(math.prod(shape)) for leaf in leaves if leaf.ndim]
    results = overlapping(on_tile, [leaf for leaf in leaves if not leaf.ndim], columns, rows)
    return [result.reshape(shape) for result in results]
