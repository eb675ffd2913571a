"""Carry the uncertainty of a fit into a price."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.calibration._bootstrap import Bootstrap
from jaxprice.calibration._result import Fit, Model, gather, scatter
from jaxprice.montecarlo import Estimate
from jaxprice.records import as_arrays, inputs


def propagate(pricer: Callable[[Model], Array | Estimate], fit: Fit[Model]) -> Estimate:
    """The price at the fitted model, with the standard error that it inherits from the fit.

    For a `Fit` this is the delta method, `√(gᵀΣg)` with the exact gradient `g` of the price. For a `Bootstrap` it
    is the standard deviation of the price over the samples. A fit that failed gives NaN.

    Args:
        pricer: A function from one model to a price or an array of prices. If it returns an `Estimate`, that
            standard error is added in quadrature.
        fit: The fit. The axes of its rows come first in the result.
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"propagate takes a pricer and then a Fit, got {fit!r:.60}")
    return _compiled(pricer, fit)


@functools.partial(jax.jit, static_argnums=0)
def _compiled(pricer: Callable[[Model], Array | Estimate], fit: Fit[Model]) -> Estimate:
    def price(model: Model) -> tuple[Array, Estimate]:
        result = pricer(model)
        result = result if isinstance(result, Estimate) else Estimate(result, jnp.zeros_like(result))
        return result.value, result

    def one(fit: Fit[Model]) -> Estimate:
        model = as_arrays(fit.model)
        if isinstance(fit, Bootstrap):
            result = price(model)[1]
            prices = jax.vmap(price)(fit.samples)[0]
            # Samples that failed are left out, but one that the pricer cannot price spoils the result.
            kept = ~jnp.isnan(jax.tree.leaves(fit.samples)[0])
            variance = jnp.var(jnp.moveaxis(prices, 0, -1), axis=-1, ddof=1, where=kept[(None,) * (prices.ndim - 1)])
        else:
            slopes = jax.jacfwd(lambda point: price(scatter(model, fit.names, point)), has_aux=True)
            gradient, result = slopes(gather(model, fit.names))
            covariance = fit.covariance.astype(gradient.dtype)
            variance = jnp.einsum("...i,ij,...j->...", gradient, covariance, gradient, precision="highest")
        error = jnp.sqrt(jnp.maximum(variance, 0) + result.standard_error**2)
        return Estimate(jnp.where(fit.converged, result.value, jnp.nan), jnp.where(fit.converged, error, jnp.nan))

    for _ in range(jnp.ndim(fit.status)):
        one = jax.vmap(one)
    return one(fit)


class InputErrors(NamedTuple):
    """How the inputs of a case inherit the uncertainty of a fit.

    Attributes:
        loadings: For each input that moves, by dotted name, its slopes by the fitted parameters along a last axis.
        covariance: That of the parameters.
    """

    loadings: dict[str, np.ndarray]
    covariance: np.ndarray

    def standard_error(self, greeks: Any) -> np.ndarray:
        """`√(gᵀΣg)` for each row, from Greeks of a price or a total: a record, or a mapping of dotted names."""
        slopes = {item.name: item.value for item in inputs(greeks)}

        gradient = np.zeros(len(self.covariance))
        for name, slope in slopes.items():
            if (loading := self.loadings.get(name)) is not None:
                gradient = gradient + np.tensordot(slope, loading, loading.ndim - 1)
        variance = np.einsum("...i,ij,...j", gradient, self.covariance, gradient)
        return np.sqrt(np.maximum(variance, 0))


def input_errors(build: Callable[[Model], Any], fit: Fit[Model]) -> InputErrors:
    """The delta method of `propagate` for prices whose Greeks are known, so that nothing is priced again.

    Args:
        build: A function from the model to a case of one row.
        fit: One fit. Its covariance is used, also if it is a `Bootstrap`.
    """
    if not isinstance(fit, Fit) or np.ndim(fit.status):
        raise TypeError(f"input_errors takes a function and then one Fit, got {fit!r:.60}")

    def case_inputs(point: Array) -> dict[str, Array]:
        case = build(scatter(fit.model, fit.names, point))
        return {item.name: jnp.asarray(item.value) for item in inputs(case)}

    loadings = jax.device_get(jax.jit(lambda: jax.jacfwd(case_inputs)(gather(fit.model, fit.names)))())
    return InputErrors({name: slopes for name, slopes in loadings.items() if slopes.any()}, np.asarray(fit.covariance))
