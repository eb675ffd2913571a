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
        before, state, steps, _ = carry
        allowed = jnp.where(steps < 0, 0, jnp.minimum(_ROUND, search.max_steps - steps))
        point, state, taken = _descend(loss, before, state, allowed, logarithms, search.optimizer, tolerance)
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
    converged = last.distance <= jnp.where(stalled, max(tolerance, epsilon**0.25), tolerance)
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
    distance = jnp.where(bowl, jnp.max(jnp.abs(_times(inverse, gradient)) / size), jnp.inf)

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
    loss: Callable[[Array], Array],
    survey: _Survey,
    state: Any,
    allowed: Array,
    logarithms: np.ndarray,
    optimizer: Any,
    tolerance: float,
) -> tuple[Array, Any, Array]:
    """One round. L-BFGS starts afresh in the survey's basis; another optimiser keeps its state and coordinates."""
    import optax  # Slow to import, and not needed to read a fit or to price with it.

    default = optimizer is None
    slack = _rounding(survey.value)
    if default:
        line_search = optax.scale_by_backtracking_linesearch(
            max_backtracking_steps=15, decrease_factor=0.3, increase_factor=np.inf, atol=slack
        )
        optimizer = optax.lbfgs(memory_size=5, scale_init_precond=False, linesearch=line_search)
        position, gradient = jnp.zeros_like(survey.point), _times(survey.basis.T, survey.gradient)
        state = _initial_state(optimizer, position)
    else:
        position, gradient = survey.point, survey.gradient

    def locate(position: Array) -> Array:
        return survey.point + _times(survey.basis, position) if default else position

    def step(walk: _Walk) -> _Walk:
        def objective(position: Array) -> Array:
            leap = jnp.any(logarithms & (jnp.abs(locate(position) - locate(walk.position)) > _LONGEST_LOG_STEP))
            return jnp.where(leap & default, jnp.inf, loss(locate(position)))

        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            change, state = optax.with_extra_args_support(optimizer).update(
                walk.gradient, walk.state, walk.position, value=walk.value, grad=walk.gradient, value_fn=objective
            )
        state = jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), state, walk.state)
        position = walk.position + change.astype(walk.position.dtype)
        value, gradient = jax.value_and_grad(objective)(position)
        # Without the curvature condition L-BFGS can point uphill. The next round mends that.
        accepted = (value <= walk.value + slack) if default else jnp.asarray(True)
        remaining = _times(survey.basis, gradient if default else _times(survey.basis.T, gradient))
        far = jnp.max(jnp.abs(remaining) / jnp.maximum(jnp.abs(locate(position)), 1)) > tolerance / 4
        downhill = (jnp.sum(change * walk.gradient) < 0) if default else jnp.asarray(True)
        position = jnp.where(accepted, position, walk.position)
        return _Walk(position, value, gradient, state, walk.steps + 1, accepted & downhill & far)

    first = _Walk(position, survey.value, gradient, state, jnp.int32(0), jnp.asarray(True))
    last = jax.lax.while_loop(lambda walk: walk.going & (walk.steps < allowed), step, first)
    return locate(last.position), None if default else last.state, last.steps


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
