"""Running a long elementwise formula, and its gradient, on a few thousand rows at a time.

XLA gives each intermediate result of a formula its own array. For a million rows those leave the cache, and the
CPU waits on memory. The rules here keep the loop over tiles, with rows innermost, under every JAX transformation.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from jaxprice.records._names import inputs

_TILE = 4096

_Formula = Callable[..., Sequence[Array]]


def in_tiles(function: Callable[[Any], Array], case: Any) -> Array:
    """`function(case)`, for a function whose every row depends on that row of the inputs alone."""
    if any(item.spec.rank for item in inputs(case)):
        return function(case)
    leaves, structure = jax.tree.flatten(case)

    def formula(*leaves: Array) -> Array:
        return function(jax.tree.unflatten(structure, leaves))

    @jax.custom_jvp
    def value(*leaves: Array) -> Array:
        return _tiled(lambda *tile: [formula(*tile)])(*leaves)[0]

    def value_jvp(leaves: Sequence[Array], tangents: Sequence[Any]) -> tuple[Array, Array]:
        moving = [index for index, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        result, *slopes = _differentiable(_with_slopes(formula, moving))(*leaves)
        with jax.numpy_rank_promotion("allow"):
            changes = (slope * tangents[index] for slope, index in zip(slopes, moving, strict=True))
            return result, sum(changes, jnp.zeros_like(result))

    value.defjvp(value_jvp, symbolic_zeros=True)
    return value(*leaves)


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


def _differentiable(formula: _Formula) -> _Formula:
    """In tiles, except under a further derivative, which is rarely taken of many rows."""

    def rule(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Any, list[Array]]:
        results, changes = jax.jvp(formula, primals, tangents)
        # XLA would compile each entry of a Hessian with its own copy of the formula, but it never copies a sum.
        stacked = jnp.stack(changes)
        return results, list(jnp.sum(jnp.stack([stacked, jnp.zeros_like(stacked)]), axis=0))

    tiled = jax.custom_jvp(_tiled(formula))
    tiled.defjvp(rule)
    return tiled


def _tiled(formula: _Formula) -> _Formula:
    @custom_vmap
    def run(*leaves: Array) -> Sequence[Array]:
        return _loop(formula, leaves)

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


def _loop(formula: _Formula, leaves: Sequence[Array]) -> Sequence[Array]:
    shape = jnp.broadcast_shapes(*map(jnp.shape, leaves))
    size = math.prod(shape)
    flat = [leaf if leaf.ndim == 0 else jnp.broadcast_to(leaf, shape).reshape(size) for leaf in leaves]
    if size <= 2 * _TILE or jax.default_backend() != "cpu":
        return [result.reshape(shape) for result in formula(*flat)]

    @jax.jit
    def tile(start: Array, flat: list[Array]) -> Sequence[Array]:
        return formula(
            *(
                leaf if leaf.ndim == 0 else lax.dynamic_slice_in_dim(leaf, start, _TILE, allow_negative_indices=False)
                for leaf in flat
            )
        )

    def write(results: list[Array], parts: Sequence[Array], start: Array) -> list[Array]:
        pairs = zip(results, parts, strict=True)
        return [lax.dynamic_update_slice_in_dim(*pair, start, 0, allow_negative_indices=False) for pair in pairs]

    def step(index: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        # A tile is written one step late: fused with the write, its last formula would not be vectorised.
        # The last tile overlaps its neighbour, so nothing is padded. Sorting to find the lesser start stops JAX 0.12
        # from compiling the whole loop as one kernel, which would run on one core.
        start = lax.sort(jnp.asarray([index * _TILE, size - _TILE], int))[0]
        return write(*state), tile(start, flat), start

    column, zero = next(leaf for leaf in flat if leaf.ndim), jnp.asarray(0, int)
    empty = [jnp.zeros_like(column) for _ in jax.eval_shape(tile, zero, flat)]
    state = lax.fori_loop(0, -(-size // _TILE), step, (empty, [result[:_TILE] for result in empty], zero))
    return [result.reshape(shape) for result in write(*state)]
