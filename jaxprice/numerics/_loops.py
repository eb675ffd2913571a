"""Loops over the steps of one row, which stay quick under `vmap` and under a gradient."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.runtime import unrolled

_Carry = TypeVar("_Carry")
_Step = Callable[[Any, Any, Any], tuple[Any, Any]]

_STRIDE = 8  # Steps that are skipped together, since skipping each costs time too.


def scan_while(
    step: Callable[[_Carry, Array], tuple[_Carry, Any]],
    carry: _Carry,
    last: Array,
    length: int,
    *,
    reverse: bool = False,
) -> tuple[_Carry, Any]:
    """`lax.scan` over `0, 1, ..., length − 1`, which skips the steps beyond `last`. Their outputs are zero.

    Under `vmap`, a step is skipped only if no row needs it, so it must do no harm to a row that has ended. A gradient
    keeps only the carries, and computes each step again.
    """
    strides = jnp.arange(length + -length % _STRIDE, dtype=jnp.int32).reshape(-1, _STRIDE)
    last = jnp.minimum(_greatest(last), length - 1)

    def unless_past(function: Callable[[_Carry, Array], tuple[_Carry, Any]], example: Array) -> Callable[..., Any]:
        function = jax.jit(function)  # It is then traced once.
        shapes = jax.eval_shape(function, carry, example)[1]

        def skip(carry: _Carry, _: Array) -> tuple[_Carry, Any]:
            return carry, jax.tree.map(jnp.zeros_like, shapes)

        def either(carry: _Carry, indices: Array) -> tuple[_Carry, Any]:
            return jax.lax.cond(indices.min() <= last, function, skip, carry, indices)

        return jax.checkpoint(either, prevent_cse=False)

    one_step = unless_past(step, strides[0, 0])
    one_stride = unless_past(lambda carry, indices: jax.lax.scan(one_step, carry, indices, reverse=reverse), strides[0])
    carry, outputs = jax.lax.scan(one_stride, carry, strides, reverse=reverse)
    return carry, jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:length], outputs)


@jax.custom_batching.custom_vmap
def _greatest(count: Array) -> Array:
    """An integer, or under `vmap` the greatest of any row. `lax.cond` runs both branches if its predicate has rows."""
    return count


@_greatest.def_vmap
def _over_rows(size: int, batched: list[bool], counts: Array) -> tuple[Array, bool]:
    return _greatest(counts.max(0, initial=-1)), False


def short_scan(step: _Step, carry: _Carry, inputs: Any, terms: Any = None) -> tuple[_Carry, Any]:
    """`lax.scan` of `step(terms, carry, input)` over a dozen inputs or so. A gradient computes each step again."""
    body = jax.checkpoint(functools.partial(step, terms), prevent_cse=False)
    return jax.lax.scan(body, carry, inputs, unroll=unrolled(1))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def fused_scan(step: _Step, carry: _Carry, inputs: Any, terms: Any) -> tuple[_Carry, Any]:
    """The same for cheap steps, which XLA joins in one kernel once they are written out. `step` closes over nothing."""
    return jax.lax.scan(functools.partial(step, terms), carry, inputs, unroll=True)


@fused_scan.defjvp
def _fused_scan_jvp(step: _Step, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    # Written out, a derivative is slower and takes long to compile.
    _, change = jax.jvp(functools.partial(short_scan, step), primals, tangents)
    return jax.checkpoint(functools.partial(fused_scan, step), prevent_cse=False)(*primals), change
