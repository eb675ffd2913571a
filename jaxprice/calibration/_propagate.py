"""Carry the uncertainty of a fit into a price."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.calibration._bootstrap import Bootstrap
from jaxprice.calibration._result import Fit, Model, gather, scatter
from jaxprice.montecarlo import Estimate
from jaxprice.records import as_arrays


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
