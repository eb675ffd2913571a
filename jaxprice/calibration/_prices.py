"""Fit the inputs of a pricer to observed prices, and a rate model to a yield curve."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.calibration._driver import Search
from jaxprice.calibration._fit import Free, Names, choose, estimate, search_options
from jaxprice.calibration._result import (
    Fit,
    Model,
    Status,
    first_status,
    gather,
    judged,
    revise,
    sandwich,
    scatter,
    withhold,
)
from jaxprice.calibration._rounds import Optimizer
from jaxprice.models import CIR, Curve, Vasicek
from jaxprice.montecarlo import Estimate
from jaxprice.records import Input, Spec, as_arrays, batch_shape, check, field, inputs, is_valid, record, to_real
from jaxprice.runtime import check_inputs_of, map_rows, warn_if_single_precision

CURVE_TOLERANCE = 0.005
"""The root mean square misfit of zero rates beyond which a fit fails."""

_PRICING_FIELDS = ("initial_rate", "mean_reversion", "long_run_mean", "volatility")


def fit_prices(
    pricer: Callable[[Model], Array | Estimate],
    start: Model,
    prices: ArrayLike,
    *,
    free: Names,
    errors: ArrayLike | None = None,
    positive: Names = (),
    optimizer: Optimizer | None = None,
    tolerance: float | None = None,
    max_steps: int = 2000,
) -> Fit[Model]:
    """Fit some inputs of any pricer to observed prices, by least squares.

    Args:
        pricer: A function of a case.
        start: The case, with one row for each price, and first guesses for the free inputs.
        prices: The observed prices, with NaN for missing ones.
        free: Dotted names of the inputs to fit.
        errors: The standard deviation of each price, which weights it and sets the standard errors. By default one
            is estimated from the residuals; with no more prices than parameters, the standard errors are then NaN.
        positive: As for `fit`.
        optimizer: As for `fit`.
        tolerance: As for `fit`.
        max_steps: As for `fit`.

    Returns:
        The fit. Its `loss` is half the weighted sum of squares.
    """
    warn_if_single_precision()
    check_inputs_of(pricer, start)
    if errors is not None:
        errors = to_real(errors, "errors")
        check((), arguments=[Input("errors", errors, Spec(above=0))])
    parameters, search = choose(start, free, positive=positive), search_options(optimizer, tolerance, max_steps)
    return _compiled_prices(pricer, start, to_real(prices, "prices"), errors, parameters, search)


def _least_squares(
    pricer: Callable[..., Array | Estimate],
    start: Model,
    prices: Array,
    errors: Array | None,
    parameters: tuple[Free, ...],
    search: Search,
    given: tuple[Any, ...] = (),
) -> Fit[Model]:
    def loss(case: Model, prices: Array, errors: Array, *given: Any) -> Array:
        result = pricer(case, *given)
        fitted = result.value if isinstance(result, Estimate) else result
        if jnp.shape(fitted) != prices.shape:
            raise ValueError(f"the pricer gives shape {jnp.shape(fitted)}, and prices has shape {prices.shape}")
        residuals = jnp.where(jnp.isnan(prices), 0, fitted - prices)
        return jnp.sum((residuals / jnp.broadcast_to(jnp.where(errors > 0, errors, jnp.nan), prices.shape)) ** 2) / 2

    start, prices, scale = as_arrays((start, prices, 1.0 if errors is None else errors))
    fit = estimate(loss, start, (prices, scale, *given), parameters, search)
    count = jnp.sum(~jnp.isnan(prices), dtype=jnp.int32)
    spare = (count - len(fit.covariance)).astype(prices.dtype)
    variance = 2 * fit.loss / jnp.where(spare > 0, spare, jnp.nan) if errors is None else 1
    status = first_status((spare < 0, Status.TOO_FEW_POINTS), otherwise=fit.status)
    return revise(fit, covariance=fit.covariance * variance, status=status, observations=count)


_compiled_prices = jax.jit(_least_squares, static_argnums=(0, 4, 5))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class CurveFit(Fit[Model]):
    """A `Fit` to a yield curve. Its `loss` is half the sum of the squared misfits of the zero rates."""

    @property
    def root_mean_square(self) -> Array:
        """Of the misfits. A fit that failed has NaN, unless it was only poor."""
        return jnp.sqrt(2 * self.loss / jnp.asarray(self.observations, self.loss.dtype))


def yield_curve(
    start: Model | Fit[Model] | type[Model],
    curve: Curve,
    *,
    free: Names | None = None,
    misfit_tolerance: float = CURVE_TOLERANCE,
    optimizer: Optimizer | None = None,
    tolerance: float | None = None,
    max_steps: int = 2000,
) -> CurveFit[Model]:
    """Fit a Vasicek or CIR model to the zero rates at the points of a curve, by least squares.

    A series reveals `κ`, `θ` and `σ`, and a curve then reveals the risk premium, which is the default here. A curve
    alone determines at most four parameters: it sees only `κθ + qσ` of Vasicek, and `κθ` and `κ − q` of CIR.
    Standard errors treat the misfits at the points as independent.

    Args:
        start: The model, or a fit of it to a series. The uncertainty of a fit is carried into the result. The
            class `Vasicek` or `CIR` itself starts from a guess at the curve.
        curve: The observed curve. Rows of curves or of models give rows of fits.
        free: The fields to fit. The others keep their values. By default `initial_rate` and `risk_premium`, and for
            a class, all but `risk_premium`.
        misfit_tolerance: A root mean square misfit of the zero rates above this fails the fit.
        optimizer: As for `fit`.
        tolerance: As for `fit`.
        max_steps: As for `fit`.

    Returns:
        The fit. One that failed has NaN for its estimates and a `cause`.
    """
    warn_if_single_precision()
    model: Any = start.model if isinstance(start, Fit) else start
    if free is None:
        free = _PRICING_FIELDS if isinstance(start, type) else ("initial_rate", "risk_premium")
    if (start is Vasicek or start is CIR) and isinstance(curve, Curve):
        check(curve)
        model = _first_guess(model, curve)
    if not isinstance(model, Vasicek | CIR) or not isinstance(curve, Curve):
        kinds = f"{type(model).__name__} and {type(curve).__name__}"
        raise TypeError(f"yield_curve takes a Vasicek or CIR model, or a fit of one, and then a Curve, got {kinds}")
    check(curve)
    if isinstance(start, Fit):
        # Failed rows hold NaN, and fail again alone.
        known, covariance, status = start.names, start.covariance, start.status
    else:
        check(model)
        known, covariance, status = (), None, jnp.int32(Status.CONVERGED.value)
    parameters = choose(model, free, check_start=not known)
    problem = _CurveProblem(model=model, curve=curve, covariance=covariance, misfit_tolerance=misfit_tolerance)
    check((), arguments=[Input("misfit_tolerance", problem.misfit_tolerance, Spec(above=0, finite=False))])
    batch_shape(problem)
    return _compiled_curve(problem, status, known, parameters, search_options(optimizer, tolerance, max_steps))


def _first_guess(kind: type[Vasicek | CIR], curve: Curve) -> Vasicek | CIR:
    rates = jnp.maximum(jax.lax.stop_gradient(curve.zero_rates), 0.005)
    volatility = 0.01 if kind is Vasicek else 0.05
    return kind(initial_rate=rates[..., 0], mean_reversion=0.2, long_run_mean=rates[..., -1], volatility=volatility)


@record
class _CurveProblem:
    model: Any
    curve: Curve
    covariance: Any = field(default=None, rank=2)
    misfit_tolerance: Any


@functools.partial(jax.jit, static_argnums=(2, 3, 4))
def _compiled_curve(
    problem: _CurveProblem, status: Array, known: tuple[str, ...], parameters: tuple[Free, ...], search: Search
) -> CurveFit[Any]:
    free = tuple(parameter.name for parameter in parameters)
    names = tuple(item.name for item in inputs(problem.model) if item.name in free + known)

    def one(row: tuple[_CurveProblem, Array]) -> Fit[Any]:
        problem, status = row
        times = jnp.where(is_valid((problem.model, problem.curve)), problem.curve.times, jnp.nan)

        def fitted(model: Any) -> Fit[Any]:
            rates = problem.curve.zero_rates
            fit = _least_squares(type(model)._zero_rate, model, rates, None, parameters, search, (times,))
            misfit = jnp.sqrt(2 * jax.lax.stop_gradient(fit.loss) / len(rates))
            return dataclasses.replace(fit, status=judged(fit.status, misfit, problem.misfit_tolerance))

        def moved(point: Array) -> tuple[Array, Fit[Any]]:
            fit = fitted(scatter(problem.model, known, point))
            return gather(fit.model, names), fit

        if problem.covariance is None:
            return withhold(fitted(problem.model))
        jacobian, fit = jax.jacfwd(moved, has_aux=True)(gather(problem.model, known))
        placement = jnp.asarray([[row == column for column in free] for row in names], jacobian.dtype)
        covariance = sandwich(jacobian, problem.covariance) + sandwich(placement, fit.covariance)
        status = first_status((status != Status.CONVERGED.value, status), otherwise=fit.status)
        return withhold(revise(fit, names=names, covariance=covariance, status=status))

    return CurveFit(**vars(map_rows(one, (as_arrays(problem), status))))
