"""A sum over quadrature nodes whose gradient is gathered on the way."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

_UNROLL = 4  # Independent nodes in one loop hide the latency of the exponentials.


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def sum_over_nodes(term: Callable[[Any, Array], Array], nodes: Any, inputs: Any) -> Array:
    """The sum of `term(inputs, node)` over the rows of the constant array `nodes`. All inputs are single numbers.

    Under `vmap` each node is one vectorised loop over the rows, which a CPU runs several times faster than a
    reduction over a second axis. A gradient keeps one running total for each input and nothing for each node.
    """
    return _accumulate(
        lambda node: term(inputs, node),
        nodes,
        jnp.zeros_like(jax.tree.leaves(inputs)[0]),
        min(_UNROLL, len(nodes) // 8),
    )


@sum_over_nodes.defjvp
def _sum_jvp(term: Any, nodes: Any, primals: tuple[Any], tangents: tuple[Any]) -> tuple[Array, Array]:
    (inputs,), (changes,) = primals, tangents
    zeros = jax.tree.map(jnp.zeros_like, (jax.tree.leaves(inputs)[0], inputs))
    total, slopes = _accumulate(
        lambda node: jax.value_and_grad(term)(inputs, node), nodes, zeros, min(_UNROLL, len(nodes) // 8)
    )
    return total, sum(jax.tree.leaves(jax.tree.map(jnp.multiply, slopes, changes)), jnp.zeros_like(total))


def _accumulate(term: Callable[[Array], Any], nodes: Any, zeros: Any, unroll: int) -> Any:
    table = jnp.asarray(nodes.astype(jax.tree.leaves(zeros)[0].dtype))
    return jax.lax.scan(
        lambda total, node: (jax.tree.map(jnp.add, total, term(node)), None), zeros, table, unroll=max(unroll, 1)
    )[0]
