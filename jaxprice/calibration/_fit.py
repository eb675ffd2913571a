"""Fit named parameters of any record by minimising any loss."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.calibration._driver import Problem, Search, minimize
from jaxprice.calibration._result import Fit, Model, gather, revise, scatter
from jaxprice.calibration._rounds import Optimizer
from jaxprice.records import Input, as_arrays, check, float_type, inputs, is_traced, unknown_name, whole_number
from jaxprice.runtime import warn_if_single_precision

Names = str | Iterable[str]


class Free(NamedTuple):
    """A parameter to estimate, and the open interval in which it stays."""

    name: str
    lower: float = -np.inf
    upper: float = np.inf


def fit(
    loss: Callable[..., Array],
    start: Model,
    *,
    args: tuple[Any, ...] = (),
    free: Names | None = None,
    fixed: Names = (),
    positive: Names = (),
    optimizer: Optimizer | None = None,
    tolerance: float | None = None,
    max_steps: int = 2000,
) -> Fit[Model]:
    """Minimise `loss(model, *args)` with optax. It works under `jit`, `vmap` and `grad`.

    The covariance is the inverse Hessian of the loss, which is right when the loss is minus a log-likelihood.
    A fit that fails keeps the point where it stopped, with NaN for its standard errors.

    Args:
        loss: A twice differentiable function that returns one number.
        start: The first guess: a record, a dictionary or any other pytree.
        args: Arrays to pass on to `loss`. New data given this way needs no new compilation.
        free: Dotted names of the parameters to estimate. By default, all of them.
        fixed: Dotted names of parameters that keep their starting values.
        positive: Dotted names of parameters that must stay above 0. The numeric bounds that a record's fields
            declare are kept without being named.
        optimizer: Any optax optimiser, in place of L-BFGS. It moves the logarithm of a bounded parameter, and
            any other parameter in units of its starting value.
        tolerance: Stop where the Hessian is positive definite and Newton's step would change no parameter by more
            than this, in those same units. By default, the square root of the precision: 1.5e-8 in float64.
        max_steps: The most steps to take.

    >>> import jax.numpy as jnp
    >>> from jaxprice import calibration
    >>> def loss(law, lifetimes):
    ...     return jnp.sum(law["force"] * lifetimes - jnp.log(law["force"]))
    >>> result = calibration.fit(loss, {"force": 1}, args=(jnp.array([2.0, 3.0, 5.0, 10.0]),), positive="force")
    >>> print(f"{result.model['force']:.4f} ± {result.standard_errors['force']:.4f}", result.converged)
    0.2000 ± 0.1000 True
    """
    warn_if_single_precision()
    if not isinstance(args, tuple):
        raise TypeError("args must be a tuple, such as (values,)")
    parameters = choose(start, free, fixed, positive)
    return _compiled(loss, start, args, parameters, search_options(optimizer, tolerance, max_steps))


def search_options(optimizer: Optimizer | None, tolerance: float | None, max_steps: int) -> Search:
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(f"optimizer must be an optax optimiser, such as optax.adam(0.05), got {optimizer!r:.60}")
    if tolerance is not None and not 0 < tolerance < 1:
        raise ValueError(f"tolerance must be between 0 and 1, got {tolerance}")
    return Search(optimizer, None if tolerance is None else float(tolerance), whole_number("max_steps", max_steps, 1))


def choose(
    start: Any, free: Names | None, fixed: Names = (), positive: Names = (), *, check_start: bool = True
) -> tuple[Free, ...]:
    """The parameters to estimate, in the order of the fields."""
    items = inputs(start)
    chosen = {item.name for item in items} if free is None else _matching(items, free)
    chosen -= _matching(items, fixed)
    above_zero = _matching(items, positive)
    parameters = {item.name: _bounded(item, item.name in above_zero) for item in items if item.name in chosen}
    if not parameters:
        raise ValueError("there is no free parameter to fit")
    for item in items if check_start else ():
        if item.name in parameters and not is_traced(item.value):
            _, lower, upper = parameters[item.name]
            check({item.name: item.value})
            if not np.all((np.asarray(item.value) > lower) & (np.asarray(item.value) < upper)):
                raise ValueError(f"{item.name} must start strictly between {lower} and {upper}, got {item.value}")
    return tuple(parameters.values())


def _matching(items: list[Input], names: Names) -> set[str]:
    """The inputs that these names mean. The name of a nested record means all of its fields."""
    found: set[str] = set()
    for name in [names] if isinstance(names, str) else names:
        matches = {item.name for item in items if item.name == name or item.name.startswith(f"{name}.")}
        if not matches:
            raise unknown_name(name, [item.name for item in items])
        found |= matches
    return found


def _bounded(item: Input, positive: bool) -> Free:
    spec = item.spec
    lower = [x for x in (spec.above, spec.at_least, 0 if positive else None) if isinstance(x, int | float)]
    upper = [x for x in (spec.below, spec.at_most) if isinstance(x, int | float)]
    return Free(item.name, max(lower, default=-np.inf), min(upper, default=np.inf))


def _coordinates(parameter: Free, start: Array) -> tuple[Array, Callable[[Array], Array]]:
    """The unconstrained coordinates of `start`, and the map from such coordinates back to the parameter."""
    _, lower, upper = parameter
    origin = jnp.zeros_like(start)
    if lower > -np.inf and upper < np.inf:
        odds = jnp.log((start - lower) / (upper - start))
        return origin, lambda x: lower + (upper - lower) * jax.nn.sigmoid(x + odds)
    if lower > -np.inf or upper < np.inf:
        bound, side = (lower, 1) if lower > -np.inf else (upper, -1)
        room = jnp.where(side * (start - bound) > 0, start - bound, jnp.nan)
        return origin, lambda x: bound + room * jnp.exp(x)
    unit = jnp.where(start == 0, 1, jnp.abs(start))
    return start / unit, lambda x: x * unit


def estimate(
    loss: Callable[..., Array], start: Model, args: tuple[Any, ...], parameters: tuple[Free, ...], search: Search
) -> Fit[Model]:
    """`fit` without the checks and the compilation."""
    start = as_arrays(start, float_type((start, args)))
    names = tuple(parameter.name for parameter in parameters)

    def charts(start: Model) -> list[tuple[Array, Callable[[Array], Array]]]:
        return [_coordinates(p, jax.lax.stop_gradient(gather(start, (p.name,)))) for p in parameters]

    origins = [origin for origin, _ in charts(start)]
    sizes = [origin.size for origin in origins]

    def values(point: Array, start: Model) -> Array:
        parts = jnp.split(point, np.cumsum(sizes)[:-1])
        return jnp.concatenate([chart(part) for (_, chart), part in zip(charts(start), parts, strict=True)])

    def objective(point: Array, given: tuple[Model, tuple[Any, ...]]) -> Array:
        value = loss(scatter(given[0], names, values(point, given[0])), *given[1])
        if jnp.shape(value) != ():
            raise ValueError(f"loss must return one number, got shape {jnp.shape(value)}; use jax.vmap for a batch")
        return jnp.asarray(value, point.dtype)

    bounded = np.repeat([p.lower > -np.inf or p.upper < np.inf for p in parameters], sizes)
    found = minimize(Problem(objective, bounded), jnp.concatenate(origins), (start, args), search)
    vector, slopes = jax.jvp(lambda point: values(point, start), (found.point,), (jnp.ones_like(found.point),))
    model = scatter(start, names, vector)
    return revise(
        Fit(
            model=model,
            standard_errors=model,
            covariance=found.inverse_hessian * (slopes[:, None] * slopes[None, :]),
            names=names,
            status=found.status,
            loss=found.loss,
            observations=None,
            steps=found.steps,
        )
    )


_compiled = jax.jit(estimate, static_argnums=(0, 3, 4))
