"""The optax loop: minimise a function of a vector whose entries are of order 1.

The search runs in rounds. Each ends with the exact Hessian, which decides whether the point is a minimum, scales
the next round of L-BFGS, and in the end gives the covariance.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.calibration._result import Status, first_status

_ROUND = 25  # Steps between Hessians.
_LONGEST_LOG_STEP = 3  # A longer one can land on the plateau beside a bound, and stay there.
_SHORTEST_STEP = 2e-8  # As a share of the step that L-BFGS proposes.
_LOG_AT_BOUND = 40  # A logarithm that has moved this far has reached the end of its range.


class Search(NamedTuple):
    """The options of `fit` that concern the optimiser."""

    optimizer: Any = None
    tolerance: float | None = None
    max_steps: int = 2000


class Minimum(NamedTuple):
    point: Array
    loss: Array
    inverse_hessian: Array
    status: Array
    steps: Array


class _Survey(NamedTuple):
    """What the first two derivatives say about a point."""

    point: Array
    value: Array
    gradient: Array
    inverse_hessian: Array
    basis: Array  # Directions along which the curvature is 1, shortened where Newton's step would be long.
    distance: Array  # The relative length of Newton's step; infinite unless the point is in a bowl.
    finite: Array
    sliding: Array  # Whether each entry would still move by a good part of 1.


def minimize(loss: Callable[..., Array], start: Array, args: Any, logarithms: np.ndarray, search: Search) -> Minimum:
    """Minimise `loss(point, args)`. The entries marked in `logarithms` start at 0 and reach a bound at infinity."""

    @jax.jit
    def derivatives(point: Array, args: Any) -> tuple[Array, Array, Array]:
        def gradient(point: Array) -> tuple[Array, tuple[Array, Array]]:
            value, slope = jax.value_and_grad(loss)(point, args)
            return slope, (value, slope)

        hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
        return value, slope, hessian

    start, constants = jax.lax.stop_gradient((start, args))
    found = jax.lax.stop_gradient(
        _search(lambda x: loss(x, constants), lambda x: derivatives(x, constants), start, logarithms, search)
    )

    # Newton's steps from the minimum go nowhere, but two of them carry its first three derivatives by the data.
    # Unless those are asked for, the compiler drops this code.
    point = found.point
    for _ in range(2):
        _, gradient, hessian = derivatives(point, args)
        point = point - jnp.where(found.status == Status.CONVERGED.value, jnp.linalg.solve(hessian, gradient), 0)
    value, _, hessian = derivatives(point, args)
    point, value, inverse = _known_as(found[:3], (point, value, jnp.linalg.inv(hessian)))
    return Minimum(point, value, inverse, found.status, found.steps)


@jax.custom_jvp
def _known_as(known: Any, formula: Any) -> Any:
    """`known`, with the derivatives of a `formula` that has the same value."""
    return known


_known_as.defjvp(lambda primals, tangents: (primals[1], tangents[1]))


def _search(
    loss: Callable[[Array], Array],
    derivatives: Callable[[Array], tuple[Array, Array, Array]],
    start: Array,
    logarithms: np.ndarray,
    search: Search,
) -> Minimum:
    epsilon = float(jnp.finfo(start.dtype).eps)
    tolerance = epsilon**0.5 if search.tolerance is None else search.tolerance

    def escaped(survey: _Survey) -> Array:
        return jnp.any(logarithms & (jnp.abs(survey.point) > _LOG_AT_BOUND))

    def unfinished(carry: tuple[_Survey, Any, Array, Array]) -> Array:
        survey, _, steps, stalled = carry
        going = survey.finite & ~stalled & ~escaped(survey) & (survey.distance > tolerance)
        return (steps < 0) | (going & (steps < search.max_steps))

    def one_round(carry: tuple[_Survey, Any, Array, Array]) -> tuple[_Survey, Any, Array, Array]:
        # The first round takes no steps. That way the Hessian is compiled once.
        # Nor does a row that has finished, which under `vmap` goes through every round that another row needs.
        before, state, steps, _ = carry
        allowed = jnp.where((steps >= 0) & unfinished(carry), jnp.minimum(_ROUND, search.max_steps - steps), 0)
        if search.optimizer is None:
            point, taken = _descend(loss, before, allowed, logarithms, tolerance)
        else:
            point, state, taken = _follow(loss, before, allowed, search.optimizer, state, tolerance)
        after = _survey(point, *derivatives(point))
        # Only the default optimiser is sure to descend, so only it can be said to have stalled.
        gained = (after.value < before.value - _rounding(before.value)) | (after.distance < before.distance / 2)
        return after, state, jnp.maximum(steps, 0) + taken, (steps >= 0) & ~gained & (search.optimizer is None)

    zero, no = jnp.zeros((), start.dtype), jnp.asarray(False)
    square = jnp.zeros(2 * start.shape, start.dtype)
    blank = _Survey(start, zero, jnp.zeros_like(start), square, square, zero, no, jnp.zeros(start.shape, bool))
    state = None if search.optimizer is None else _initial_state(search.optimizer, start)
    last, _, steps, stalled = jax.lax.while_loop(unfinished, one_round, (blank, state, jnp.int32(-1), no))

    # Rounding in the loss can stall the line search just short. Newton's step then squares the distance left.
    converged = (last.distance <= tolerance) | (stalled & (last.distance <= epsilon**0.25))
    status = first_status(
        (~last.finite, Status.NOT_FINITE),
        (converged, Status.CONVERGED),
        (escaped(last) | (stalled & jnp.any(logarithms & last.sliding)), Status.AT_BOUND),
        (stalled, Status.NOT_IDENTIFIED),
        otherwise=Status.STEP_LIMIT,
    )
    point = last.point - jnp.where(converged, _times(last.inverse_hessian, last.gradient), 0)
    return Minimum(point, last.value, last.inverse_hessian, status, steps)


def _survey(point: Array, value: Array, gradient: Array, hessian: Array) -> _Survey:
    epsilon = float(jnp.finfo(point.dtype).eps)
    finite = jnp.isfinite(value) & jnp.all(jnp.isfinite(gradient)) & jnp.all(jnp.isfinite(hessian))
    diagonal = jnp.abs(jnp.diagonal(hessian))
    diagonal = jnp.where(diagonal > 0, diagonal, 1)
    scale = jax.lax.rsqrt(diagonal)
    curvatures, axes = jnp.linalg.eigh(jnp.where(finite, hessian * scale[:, None] * scale[None, :], 0))
    axes = axes * scale[:, None]
    inverse = jnp.sum(axes[:, None, :] * axes[None, :, :] / curvatures[None, None, :], axis=-1)

    size = jnp.maximum(jnp.abs(point), 1)
    # Just off the floor of a curved valley, the flat direction shows a curvature of the order of the gradient.
    flat = 100 * jnp.max(jnp.abs(gradient) / diagonal / size) + 200 * epsilon
    bowl = finite & (curvatures[0] > flat)
    distance = jnp.where(bowl, _relative(_times(inverse, gradient), point), jnp.inf)

    reach = jnp.abs(_times(axes.T, gradient)) * jnp.max(jnp.abs(axes) / size[:, None], axis=0)
    damped = jnp.maximum(jnp.maximum(jnp.abs(curvatures), reach), epsilon**0.75)
    basis = axes * jax.lax.rsqrt(damped)[None, :]
    return _Survey(point, value, gradient, inverse, basis, distance, finite, jnp.abs(gradient) > diagonal / 10)


class _Walk(NamedTuple):
    position: Array
    value: Array
    gradient: Array
    state: Any
    steps: Array
    going: Array


def _descend(
    loss: Callable[[Array], Array], survey: _Survey, allowed: Array, logarithms: np.ndarray, tolerance: float
) -> tuple[Array, Array]:
    """One round of L-BFGS, which starts afresh in the survey's basis.

    Each turn of the loop tries one point, and steps there or backtracks. With a line search in a loop of its own,
    every step of a batch would cost as much as the longest search in any row, and the loss would compile twice.
    """
    import optax  # Slow to import, and not needed to read a fit or to price with it.

    lbfgs = optax.scale_by_lbfgs(memory_size=5, scale_init_precond=False)
    slack = _rounding(survey.value)

    def locate(position: Array) -> Array:
        return survey.point + _times(survey.basis, position)

    def attempt(carry: tuple[_Walk, Array]) -> tuple[_Walk, Array]:
        walk, length = carry
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            ascent, state = lbfgs.update(walk.gradient, walk.state, walk.position)
        change = -length * ascent
        position, slope = walk.position + change, jnp.sum(change * walk.gradient)
        value, gradient = jax.value_and_grad(lambda position: loss(locate(position)))(position)
        leap = jnp.any(logarithms & (jnp.abs(_times(survey.basis, change)) > _LONGEST_LOG_STEP))
        # Without the curvature condition L-BFGS can point uphill. The next round mends that.
        downhill = slope < 0
        accepted = downhill & ~leap & (value <= walk.value + 1e-4 * slope + slack)
        far = _relative(_times(survey.basis, gradient), locate(position)) > tolerance / 4
        retry = downhill & (length > _SHORTEST_STEP)
        moved = _Walk(position, value, gradient, state, walk.steps + 1, far)
        stayed = walk._replace(steps=jnp.where(retry, walk.steps, moved.steps), going=retry)
        return jax.tree.map(lambda a, b: jnp.where(accepted, a, b), (moved, whole), (stayed, 0.3 * length))

    origin, whole = jnp.zeros_like(survey.point), jnp.ones_like(survey.value)
    # The memory starts as zeros, some of which optax would make in float64.
    memory = jax.tree.map(
        lambda leaf: jnp.zeros(leaf.shape, origin.dtype if leaf.dtype.kind == "f" else leaf.dtype),
        jax.eval_shape(lbfgs.init, origin),
    )
    first = _Walk(origin, survey.value, _times(survey.basis.T, survey.gradient), memory, jnp.int32(0), jnp.bool_(True))
    last, _ = jax.lax.while_loop(lambda carry: carry[0].going & (carry[0].steps < allowed), attempt, (first, whole))
    return locate(last.position), last.steps


def _follow(
    loss: Callable[[Array], Array], survey: _Survey, allowed: Array, optimizer: Any, state: Any, tolerance: float
) -> tuple[Array, Any, Array]:
    """One round of the user's optimiser, which keeps its state and coordinates."""
    import optax

    def step(walk: _Walk) -> _Walk:
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            change, state = optax.with_extra_args_support(optimizer).update(
                walk.gradient, walk.state, walk.position, value=walk.value, grad=walk.gradient, value_fn=loss
            )
        state = jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), state, walk.state)
        position = walk.position + change.astype(walk.position.dtype)
        value, gradient = jax.value_and_grad(loss)(position)
        far = _relative(_times(survey.basis, _times(survey.basis.T, gradient)), position) > tolerance / 4
        return _Walk(position, value, gradient, state, walk.steps + 1, far)

    first = _Walk(survey.point, survey.value, survey.gradient, state, jnp.int32(0), jnp.bool_(True))
    last = jax.lax.while_loop(lambda walk: walk.going & (walk.steps < allowed), step, first)
    return last.position, last.state, last.steps


def _relative(step: Array, point: Array) -> Array:
    return jnp.max(jnp.abs(step) / jnp.maximum(jnp.abs(point), 1))


def _initial_state(optimizer: Any, point: Array) -> Any:
    """The optimiser's state in the precision of `point`, which optax does not always follow."""

    def narrow(leaf: Array) -> Array:
        return jnp.asarray(leaf, point.dtype) if jnp.issubdtype(jnp.result_type(leaf), jnp.floating) else leaf

    return jax.tree.map(narrow, optimizer.init(point))


def _rounding(value: Array) -> Array:
    return 16 * float(jnp.finfo(value.dtype).eps) * jnp.abs(value)


def _times(matrix: Array, vector: Array) -> Array:
    # For matrices this small, a fused sum beats a batched product, and a GPU keeps full precision.
    return jnp.sum(matrix * vector[None, :], axis=-1)
