"""One round of optax's steps, from a point whose Hessian is known."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.calibration._survey import Local, Loss, relative, rounding, times, unit_basis
from jaxprice.numerics import in_any_row

if TYPE_CHECKING:
    from optax import GradientTransformation as Optimizer
else:
    Optimizer = object  # optax is slow to import, and not needed to read a fit or to price with it.

_LONGEST_LOG_STEP = 3  # A longer one can land on the plateau beside a bound, and stay there.
_SHORTEST_STEP = 2e-8  # As a share of the step that L-BFGS proposes.


class Round(NamedTuple):
    start: Local
    allowed: Array  # The most steps to take.
    tolerance: float

    def basis(self) -> Array:
        """A batch in which no row takes a step does not pay for it."""
        unused = jnp.zeros_like(self.start.hessian)
        return jax.lax.cond(in_any_row(self.allowed > 0), unit_basis, lambda _: unused, self.start)


class _Walk(NamedTuple):
    local: Local
    state: Any
    steps: Array
    going: Array


def with_gradient(loss: Loss, like: Local) -> Callable[[Array], Local]:
    """Evaluates a point as a step needs it, and leaves the Hessian as it is in `like`."""
    return lambda point: Local(point, *jax.value_and_grad(loss)(point), like.hessian)


def descend(
    probe: Callable[[Array], Local], this: Round, logarithms: np.ndarray, blank: Array, memory: int
) -> tuple[Local, Array]:
    """L-BFGS, which starts afresh in the basis of unit curvature. If the start is `blank`, it only gets probed.

    Each turn of the loop tries one point, and steps there or backtracks. With a line search in a loop of its own,
    every step of a batch would cost as much as the longest search in any row, and the loss would compile twice.
    """
    import optax

    lbfgs = optax.scale_by_lbfgs(memory_size=memory, scale_init_precond=False)
    basis, slack = this.basis(), rounding(this.start.value)

    def attempt(carry: tuple[_Walk, Array, Array]) -> tuple[_Walk, Array, Array]:
        walk, position, length = carry
        gradient = times(basis.T, walk.local.gradient)
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            ascent, state = lbfgs.update(gradient, walk.state, position)
        change = -length * ascent
        move, slope = times(basis, change), jnp.sum(change * gradient)
        there = probe(walk.local.point + move)
        leap = jnp.any(logarithms & (jnp.abs(move) > _LONGEST_LOG_STEP))
        # Without the curvature condition L-BFGS can point uphill. The next round mends that.
        downhill = slope < 0
        accepted = blank | (downhill & ~leap & (there.value <= walk.local.value + 1e-4 * slope + slack))
        retry = downhill & (length > _SHORTEST_STEP)
        moved = _Walk(there, state, walk.steps + 1, _is_far(there, basis, this.tolerance)), position + change, whole
        stayed = walk._replace(steps=jnp.where(retry, walk.steps, walk.steps + 1), going=retry), position, 0.3 * length
        return jax.tree.map(lambda a, b: jnp.where(accepted, a, b), moved, stayed)

    def unfinished(carry: tuple[_Walk, Array, Array]) -> Array:
        return carry[0].going & (carry[0].steps < this.allowed)

    origin, whole = jnp.zeros_like(this.start.point), jnp.ones_like(this.start.value)
    # The memory starts as zeros, some of which optax would make in float64.
    empty = jax.tree.map(
        lambda leaf: jnp.zeros(leaf.shape, origin.dtype if leaf.dtype.kind == "f" else leaf.dtype),
        jax.eval_shape(lbfgs.init, origin),
    )
    first = _Walk(this.start, empty, -blank.astype(jnp.int32), jnp.bool_(True))
    last = jax.lax.while_loop(unfinished, attempt, (first, origin, whole))[0]
    return last.local, last.steps


def follow(loss: Loss, this: Round, optimizer: Optimizer, state: Any) -> tuple[Local, Any, Array]:
    """The user's optimiser, which keeps its state and coordinates."""
    import optax

    basis, probe = this.basis(), with_gradient(loss, this.start)

    def step(walk: _Walk) -> _Walk:
        point, value, gradient, _ = walk.local
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            change, state = optax.with_extra_args_support(optimizer).update(
                gradient, walk.state, point, value=value, grad=gradient, value_fn=loss
            )
        state = jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), state, walk.state)
        there = probe(point + change.astype(point.dtype))
        return _Walk(there, state, walk.steps + 1, _is_far(there, basis, this.tolerance))

    first = _Walk(this.start, state, jnp.int32(0), jnp.bool_(True))
    last = jax.lax.while_loop(lambda walk: walk.going & (walk.steps < this.allowed), step, first)
    return last.local, last.state, last.steps


def initial_state(optimizer: Optimizer, point: Array) -> Any:
    """The optimiser's state in the precision of `point`, which optax does not always follow."""

    def narrow(leaf: Array) -> Array:
        return jnp.asarray(leaf, point.dtype) if jnp.issubdtype(jnp.result_type(leaf), jnp.floating) else leaf

    return jax.tree.map(narrow, optimizer.init(point))


def _is_far(local: Local, basis: Array, tolerance: float) -> Array:
    return relative(times(basis, times(basis.T, local.gradient)), local.point) > tolerance / 4
