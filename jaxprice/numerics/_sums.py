"""Sums in a loop, whose gradients are gathered on the way. All of this is for one row."""

import functools
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxprice.numerics._branch import in_any_row


class Progress(Protocol):
    @property
    def done(self) -> Array: ...


_T = TypeVar("_T")
_Inputs = TypeVar("_Inputs")
_Progress = TypeVar("_Progress", bound=Progress)


_MOST_PASSES = 64


def sum_over_nodes(term: Callable[[_Inputs, Array], Array], nodes: np.ndarray, inputs: _Inputs) -> Array:
    """The sum of `term(inputs, node)` over the rows of `nodes`. All inputs are single numbers.

    Under `vmap` each node is one vectorised loop over the rows, which a CPU runs several times faster than a
    reduction over a second axis. A gradient keeps one running total for each input and nothing for each node.
    """
    table = nodes.astype(_zero(inputs).dtype)

    def loop(add: Callable[..., Any], totals: Any, _: None) -> tuple[Any, None]:
        # Independent nodes in one loop hide the latency of the exponentials. A gradient's are costly to compile.
        most = 4 if len(jax.tree.leaves(totals)) == 1 else 2
        unroll = max(count for count in range(1, most + 1) if len(table) % count == 0)
        return jax.lax.scan(add, totals, table, unroll=unroll)

    return _gathered(lambda inputs, node: (term(inputs, node), None), loop, inputs, None)[0]


def sum_over_steps(
    step: Callable[[_Inputs, _Progress], tuple[Array, _Progress]], most: int, inputs: _Inputs, start: _Progress
) -> tuple[Array, _Progress]:
    """The sum of the terms that `step` gives on its way from `start`, and how far it came in `most` steps.

    The progress carries no derivative: a step works out from the inputs whatever depends on them smoothly.
    """

    def loop(add: Callable[..., Any], totals: Any, start: _Progress) -> tuple[Any, _Progress]:
        return march(add, most, totals, start)

    return _gathered(step, loop, inputs, start)


def march(
    step: Callable[[_T, _Progress], tuple[_T, _Progress]], most: int, state: _T, start: _Progress
) -> tuple[_T, _Progress]:
    """Take steps until the progress is done, but at most `most`. Unlike `lax.while_loop`, this has a gradient.

    Under `vmap` the steps go on until every row is done, so one from there must change nothing.
    """

    # Even a skipped pass copies the state, so a long march looks up only now and then.
    together = -(-most // _MOST_PASSES)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def one(carry: tuple[_T, _Progress], _: None) -> tuple[tuple[_T, _Progress], None]:
        return step(*carry), None

    @jax.jit  # `vmap` goes through a branch twice, and so finds it done.
    def advance(carry: tuple[_T, _Progress]) -> tuple[tuple[_T, _Progress], Array]:
        carry = jax.lax.scan(one, carry, length=together)[0] if together > 1 else step(*carry)
        return carry, in_any_row(~carry[1].done)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def unless_done(carry: tuple[tuple[_T, _Progress], Array], _: None) -> tuple[Any, None]:
        return jax.lax.cond(carry[1], advance, lambda same: (same, jnp.asarray(False)), carry[0]), None

    return jax.lax.scan(unless_done, ((state, start), jnp.asarray(True)), length=-(-most // together))[0][0]


def with_rows_of(source: Any, tree: _T) -> _T:
    """`tree`, which `vmap` takes to vary by row if any of `source` does. XLA sees through this.

    `vmap` traces a loop again each time it finds that more of the loop's state varies.
    """
    leaves = [leaf for leaf in jax.tree.leaves(source) if leaf.ndim == 0]
    flag = functools.reduce(jax.lax.bitwise_or, (jax.lax.ne(leaf, leaf) for leaf in leaves))
    return jax.tree.map(lambda leaf: jax.lax.select(flag, leaf, leaf), tree)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _gathered(term: Callable[..., Any], loop: Callable[..., Any], inputs: Any, start: Any) -> tuple[Array, Any]:
    return loop(functools.partial(_add, functools.partial(term, inputs)), with_rows_of(inputs, _zero(inputs)), start)


@functools.partial(_gathered.defjvp, symbolic_zeros=True)
def _(term: Callable[..., Any], loop: Callable[..., Any], primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> Any:
    leaves, structure = jax.tree.flatten(primals[0])
    changes = {i: leaf for i, leaf in enumerate(jax.tree.leaves(tangents[0])) if not isinstance(leaf, SymbolicZero)}
    moving = {i: leaves[i] for i in changes}

    def with_slopes(place: Any) -> tuple[Any, Any]:
        def partly(moving: dict[int, Array]) -> tuple[Array, Any]:
            return term(jax.tree.unflatten(structure, [moving.get(i, leaf) for i, leaf in enumerate(leaves)]), place)

        (value, after), slopes = jax.value_and_grad(partly, has_aux=True)(moving)
        return (value, slopes), after

    zeros = with_rows_of(leaves, (_zero(leaves), jax.tree.map(jnp.zeros_like, moving)))
    (total, slopes), end = loop(functools.partial(_add, with_slopes), zeros, primals[1])
    change = sum((jnp.sum(slopes[i] * changes[i]) for i in changes), jnp.zeros_like(total))
    return (total, end), (change, jax.tree.map(lambda leaf: SymbolicZero(jax.typeof(leaf).to_tangent_aval()), end))


def _add(term: Callable[[Any], tuple[_T, Any]], totals: _T, place: Any) -> tuple[_T, Any]:
    value, after = term(place)
    return jax.tree.map(jax.lax.add, totals, value), after


def _zero(inputs: Any) -> Array:
    return jnp.zeros((), next(leaf.dtype for leaf in jax.tree.leaves(inputs) if leaf.dtype.kind == "f"))
