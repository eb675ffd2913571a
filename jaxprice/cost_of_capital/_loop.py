"""Loops over the years whose length is a value, and which still have reverse-mode derivatives."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxprice.cost_of_capital._cases import MAX_YEARS
from jaxprice.numerics import in_any_row

_State = TypeVar("_State")
_T = TypeVar("_T")

# A GPU would otherwise round float32 products to ten bits.
dot = functools.partial(jnp.matmul, precision="highest")


def count(years: Array) -> Array:
    """`years` as an integer that is safe to loop over, also in a row whose inputs are invalid."""
    return jnp.where((years >= 0) & (years <= MAX_YEARS), lax.stop_gradient(years), 0).astype(jnp.int32)


def with_today(matrix: Array) -> Array:
    """Make a year's matrix square, with a column for today's state, to which no year leads."""
    return jnp.pad(matrix, [(0, 0)] * (matrix.ndim - 1) + [(0, 1)])


def powers(row: Array, matrix: Array, steps: Array) -> Array:
    """`row @ matrix^t` in row `t` for `t` up to `steps`, and zeros from there to `MAX_YEARS`.

    Posed as a triangular system, the derivative is one more such loop and a single matrix product.
    """
    taken = jnp.arange(MAX_YEARS, dtype=steps.dtype)[:, None] < steps

    def residual(rows: Array) -> Array:
        return rows - jnp.pad(jnp.where(taken, dot(rows[:-1], matrix), 0), ((1, 0), (0, 0)))

    def sweep(operator: Array, direction: int, _: object, sources: Array) -> Array:
        def advance(state: tuple[Array, Array], step: Array) -> tuple[Array, Array]:
            rows, last = state
            t = step + 1 if direction > 0 else steps - step - 1
            last = sources[t] + dot(last, operator)
            return lax.dynamic_update_index_in_dim(rows, last, t, 0), last

        start = sources, sources[0 if direction > 0 else steps]
        return lax.fori_loop(jnp.zeros_like(steps), steps, lambda step, state: advance(state, step), start)[0]

    sources = jnp.pad(row[None], ((0, MAX_YEARS), (0, 0)))
    forward, transposed = functools.partial(sweep, matrix, 1), functools.partial(sweep, matrix.T, -1)
    return lax.custom_linear_solve(residual, sources, forward, transposed)


def or_zeros(needed: Array, function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's result if any row needs it, and otherwise zeros."""
    function = jax.jit(function)  # Traced once, for the shapes and for the branch.
    zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), function.eval_shape(*arguments))
    return lax.cond(in_any_row(jnp.any(needed)), function, lambda *_: zeros, *arguments)


def backward(step: Callable[[_State, Array], tuple[_State, _T]], state: _State, steps: Array, policy: Any = None) -> _T:
    """Apply `state, result = step(state, t)` for `t` from `steps − 1` down to 0, and stack the results by `t`.

    Results from `steps` on are zero. A gradient stores each year's state, and what the checkpoint `policy` names.
    """

    # Once inside the branch, or every year that is skipped would fill the step's storage with zeros.
    recomputed = functools.partial(jax.checkpoint, policy=policy, prevent_cse=False)

    def year(state: _State, t: Array) -> tuple[_State, _T]:
        # Beside a longer row, one that has ended repeats its last year, which is sure to be finite.
        new, result = or_zeros(t < steps, recomputed(step), state, jnp.maximum(jnp.minimum(t, steps - 1), 0))
        ended = state, jax.tree.map(jnp.zeros_like, result)
        return jax.tree.map(functools.partial(jnp.where, t < steps), (new, result), ended)

    times = jnp.arange(MAX_YEARS, dtype=steps.dtype)
    return lax.scan(recomputed(year), state, times, reverse=True)[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def only_if(function: Callable[..., tuple[Array, _T]], needed: Array, inputs: tuple[Any, ...]) -> tuple[Array, _T]:
    """`function(*inputs)`, or zeros if no row needs it. It gives a number, and remarks that have no derivative.

    The gradient is taken inside the branch. That of a plain `cond` would fill all its storage on either side.
    """
    return or_zeros(needed, function, *inputs)


@only_if.defjvp
def _only_if_jvp(function: Callable[..., tuple[Array, Any]], primals: Any, tangents: Any) -> tuple[Any, Any]:
    needed, inputs = primals
    result, gradient = or_zeros(needed, jax.value_and_grad(lambda inputs: function(*inputs), has_aux=True), inputs)
    change = jax.tree.reduce(jnp.add, jax.tree.map(lambda a, b: jnp.sum(a * b), gradient, tangents[1]))
    return result, (change, jax.tree.map(jax.custom_derivatives.zero_from_primal, result[1]))
