"""The optax loop: minimise a function of a vector whose entries are of order 1.

The search runs in rounds. Each ends with the exact Hessian, which decides whether the point is a minimum, scales
the next round of L-BFGS, and in the end gives the covariance. A start that is a minimum takes no step.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.calibration._result import Status, first_status
from jaxprice.calibration._rounds import Optimizer, Round, descend, follow, initial_state, with_gradient
from jaxprice.calibration._survey import (
    Local,
    Loss,
    Survey,
    by_forward_mode,
    by_reverse_mode,
    is_sliding,
    rounding,
    survey_of,
    times,
)
from jaxprice.records import is_traced
from jaxprice.runtime import trace

_ROUND, _MEMORY = 25, 5  # Steps between Hessians, and how many of them L-BFGS remembers.
_SHORT_ROUND = 3  # Where each step yields a Hessian anyway.
_LOG_AT_BOUND = 40  # A logarithm that has moved this far has reached the end of its range.


class Search(NamedTuple):
    """The options of `fit` that concern the optimiser."""

    optimizer: Optimizer | None = None
    tolerance: float | None = None
    max_steps: int = 2000


class Minimum(NamedTuple):
    point: Array
    loss: Array
    inverse_hessian: Array
    status: Array
    steps: Array


class Problem(NamedTuple):
    """What is minimised.

    Attributes:
        loss: Of a point and further arrays.
        logarithms: Which entries of the point start at 0 and reach a bound at infinity.
        compact: For a long loss of two or three parameters. Every step then takes the Hessian with the gradient, in
            forward mode, so that the loss is compiled once.
    """

    loss: Callable[[Array, Any], Array]
    logarithms: np.ndarray
    compact: bool = False


def minimize(problem: Problem, start: Array, args: Any, search: Search) -> Minimum:
    """The minimum of `loss(point, args)`, with derivatives of every order by `args` and by what it closes over."""
    program, _ = trace(problem.loss, start, args)
    names = [name for name, value in program.constants.items() if is_traced(value)]

    def loss(point: Array, given: tuple[Any, list[Array]]) -> Array:
        constants = {**program.constants, **dict(zip(names, given[1], strict=True))}
        return program._replace(constants=constants)(point, *jax.tree.leaves(given[0]))[0]

    problem, given = problem._replace(loss=loss), (args, [program.constants[name] for name in names])
    return with_derivatives(problem, find_minimum(problem, start, given, search), given)


def with_derivatives(problem: Problem, found: Minimum, args: Any) -> Minimum:
    """Let a minimum move with `args`, which hold all that is traced. That costs nothing until a derivative is taken."""
    derivatives = by_forward_mode if problem.compact else by_reverse_mode

    def local(point: Array, args: Any) -> Local:
        return derivatives(lambda x: problem.loss(x, args), point)

    @jax.custom_jvp
    def solution(known: tuple[Array, ...], converged: Array, args: Any) -> tuple[Array, ...]:
        return known

    @solution.defjvp
    def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        (point, value, inverse), (_, converged, args) = solution(*primals), primals
        here, moved = jax.jvp(lambda args: local(point, args), (args,), (tangents[2],))
        # The gradient stays at zero. The search's own Hessian is from just before its last step.
        exact = jnp.linalg.inv(jnp.where(converged, here.hessian, np.eye(point.size, dtype=point.dtype)))
        change = -times(jnp.where(converged, exact, 0), moved.gradient)
        bent = moved.hessian + jax.jvp(lambda point: local(point, args).hessian, (point,), (change,))[1]
        product = functools.partial(jnp.matmul, precision="highest")
        inverse = jnp.where(converged, exact, inverse)
        return (point, value, inverse), (change, moved.value, -product(product(exact, bent), exact))

    point, value, inverse = solution(found[:3], found.status == Status.CONVERGED.value, args)
    return Minimum(point, value, inverse, found.status, found.steps)


def find_minimum(problem: Problem, start: Array, args: Any, search: Search) -> Minimum:
    """The search alone, whose result has no derivatives."""
    start, args = jax.lax.stop_gradient((start, args))
    epsilon = float(jnp.finfo(start.dtype).eps)
    tolerance = epsilon**0.5 if search.tolerance is None else search.tolerance

    def escaped(survey: Survey) -> Array:
        return jnp.any(problem.logarithms & (jnp.abs(survey.local.point) > _LOG_AT_BOUND))

    def unfinished(carry: tuple[Survey, Any, Array, Array]) -> Array:
        survey, _, steps, stalled = carry
        going = survey.finite & ~stalled & ~escaped(survey) & (survey.distance > tolerance)
        return (steps < 0) | (going & (steps < search.max_steps))

    def one_round(carry: tuple[Survey, Any, Array, Array]) -> tuple[Survey, Any, Array, Array]:
        # The first round takes no steps. That way the Hessian is compiled once.
        # Nor does a row that has finished, which under `vmap` goes through every round that another row needs.
        before, state, steps, _ = carry
        left = jnp.where((steps >= 0) & unfinished(carry), search.max_steps - steps, 0)
        this = Round(before.local, left, tolerance)
        local, state, taken = _walk(lambda x: problem.loss(x, args), problem, this, steps < 0, search.optimizer, state)
        after, value = survey_of(local), before.local.value
        # Only the default optimiser is sure to descend, so only it can be said to have stalled.
        gained = (local.value < value - rounding(value)) | (after.distance < before.distance / 2)
        return after, state, jnp.maximum(steps, 0) + taken, (steps >= 0) & ~gained & (search.optimizer is None)

    zero, no, square = jnp.zeros((), start.dtype), jnp.asarray(False), jnp.zeros(2 * start.shape, start.dtype)
    blank = Survey(Local(start, zero, jnp.zeros_like(start), square), square, zero, no)
    state = None if search.optimizer is None else initial_state(search.optimizer, start)
    last, _, steps, stalled = jax.lax.while_loop(unfinished, one_round, (blank, state, jnp.int32(-1), no))

    # Rounding in the loss can stall the line search just short. Newton's step then squares the distance left.
    converged = (last.distance <= tolerance) | (stalled & (last.distance <= epsilon**0.25))
    status = first_status(
        (~last.finite, Status.NOT_FINITE),
        (converged, Status.CONVERGED),
        (escaped(last) | (stalled & jnp.any(problem.logarithms & is_sliding(last.local))), Status.AT_BOUND),
        (stalled, Status.NOT_IDENTIFIED),
        otherwise=Status.STEP_LIMIT,
    )
    point = last.local.point - jnp.where(converged, times(last.inverse_hessian, last.local.gradient), 0)
    return Minimum(point, last.local.value, last.inverse_hessian, status, steps)


def _walk(
    loss: Loss, problem: Problem, this: Round, first: Array, optimizer: Optimizer | None, state: Any
) -> tuple[Local, Any, Array]:
    """Where a round ends, with the Hessian there, the state of a user's optimiser, and the steps taken."""
    compact = problem.compact and optimizer is None
    this = this._replace(allowed=jnp.minimum(this.allowed, _SHORT_ROUND if compact else _ROUND))
    if compact:
        probe = functools.partial(by_forward_mode, loss)
        local, taken = descend(probe, this, problem.logarithms, first, _SHORT_ROUND - 1)
        return local, state, taken
    if optimizer is None:
        local, taken = descend(with_gradient(loss, this.start), this, problem.logarithms, jnp.bool_(False), _MEMORY)
    else:
        local, state, taken = follow(loss, this, optimizer, state)
    return (by_forward_mode if problem.compact else by_reverse_mode)(loss, local.point), state, taken
