"""Like terms as one formula on an array with leading axes, which compiles and runs as one loop and not as many."""

import functools
import operator
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.runtime._device import device
from jaxprice.runtime._storage import computed_once, hidden_one

_T = TypeVar("_T")


def for_all_choices(inputs: _T, count: int) -> tuple[_T, list[np.ndarray]]:
    """The inputs for every outcome of `count` choices between two, on a leading axis each, and a mask for each choice.

    Select with the masks: unlike `jnp.stack`, that fuses into a vectorised loop. XLA is kept from seeing that the
    inputs only repeat, or it would store whatever the terms share, at a greater cost than that of computing it again.
    """
    leaves = jax.tree.leaves(inputs)
    rank = max(leaf.ndim for leaf in leaves)
    masks = [mask == 1 for mask in np.indices((2,) * count + (1,) * rank)[:count]]

    def lifted(leaf: Array) -> Array:
        return lax.expand_dims(leaf, range(count + rank - leaf.ndim))

    one = hidden_one(jnp.where(masks[0], lifted(leaves[0]), 0))
    return jax.tree.map(lambda leaf: lifted(leaf) * one, inputs), masks


def stored_terms(terms: Array, count: int) -> np.ndarray:
    """The terms on the first `count` axes, computed once, in a NumPy array of objects: one array of rows for each."""
    terms, parts = computed_once(terms), np.empty(terms.shape[:count], object)
    for index in np.ndindex(parts.shape):
        start, stop = index + (0,) * (terms.ndim - count), tuple(i + 1 for i in index) + terms.shape[count:]
        parts[index] = lax.squeeze(lax.slice(terms, start, stop), range(count))
    return parts


def sum_of_terms(terms: Array, count: int) -> Array:
    """The sum over the first `count` axes. On a CPU, a formula that is fused with a sum is not vectorised."""
    if not device().is_cpu:
        # Fused with what follows, the formula would pass XLA's limit of 96 inputs and constants, and be cut up.
        return lax.optimization_barrier(jnp.sum(terms, axis=range(count)))
    parts = list(stored_terms(terms, count).flat)
    total = functools.reduce(operator.add, parts)
    # JAX 0.10 fuses even a division into its only consumer, unless that seems to read an element more than once.
    return total * hidden_one(parts[0].ravel()[0]) if total.size > 1 else total


def for_each(function: Callable[[Array], Array], *arguments: Array) -> list[Array]:
    """An elementwise function of each of some arrays of one rank. A CPU gets one loop, and stores its results."""
    if not device().is_cpu:
        return list(map(function, arguments))
    position = np.arange(len(arguments)).reshape(-1, *[1] * arguments[0].ndim)
    stacked = arguments[0][None]
    for index, argument in enumerate(arguments[1:], start=1):
        stacked = jnp.where(position == index, argument[None], stacked)
    with jax.numpy_rank_promotion("allow"):  # The function may use other arrays of the rows.
        return list(stored_terms(function(stacked), 1))


def solve_tridiagonal(below: Array, diagonal: Array, above: Array, *sides: Array) -> Array:
    """The solution for each right-hand side. With more than one at a time, a GPU would make a call for every row."""
    solve = functools.partial(lax.linalg.tridiagonal_solve, below, diagonal, above)
    if device().is_cpu:
        return solve(jnp.stack(sides, axis=1)).T
    return jnp.stack([solve(side[:, None])[:, 0] for side in sides])
