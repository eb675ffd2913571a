"""What every fit returns."""

import dataclasses
import enum
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.numerics import nan_unless
from jaxprice.records import inputs

Model = TypeVar("Model")

FEWEST_OBSERVATIONS = 10


class Status(enum.IntEnum):
    """How a fit ended. `Fit.status` holds these numbers, and `Fit.cause` puts them in words."""

    CONVERGED = 0
    STEP_LIMIT = 1
    NOT_FINITE = 2
    NOT_IDENTIFIED = 3
    AT_BOUND = 4
    TOO_FEW_POINTS = 5
    CONSTANT_SERIES = 6
    NO_NOISE = 7
    NO_MEAN_REVERSION = 8
    NO_PERSISTENCE = 9
    NONPOSITIVE_RATES = 10
    POOR_FIT = 11


_CAUSES = {
    Status.CONVERGED: "",
    Status.STEP_LIMIT: "step limit: the optimiser had not reached a minimum after max_steps",
    Status.NOT_FINITE: "not finite: an input is invalid, or the loss or its derivatives are infinite or NaN",
    Status.NOT_IDENTIFIED: "not identified: the search found no single best value for the free parameters",
    Status.AT_BOUND: "at a bound: the best fit pushes a parameter to the edge of its range",
    Status.TOO_FEW_POINTS: (
        f"too few points: a series needs {FEWEST_OBSERVATIONS} observations, and other fits one for each free parameter"
    ),
    Status.CONSTANT_SERIES: "constant series: the values do not vary",
    Status.NO_NOISE: "no noise: each value follows exactly from the one before",
    Status.NO_MEAN_REVERSION: "no mean reversion: the series does not return towards any level",
    Status.NO_PERSISTENCE: (
        "no persistence: successive values are not positively correlated, so the mean reversion would be infinite"
    ),
    Status.NONPOSITIVE_RATES: "zero or negative rates: CIR needs every rate above zero, and Vasicek does not",
    Status.POOR_FIT: "poor fit: the root mean square misfit of the quotes is over misfit_tolerance",
}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Fit(Generic[Model]):
    """A fitted model and its uncertainty. In a batch, every array has the axes of the rows in front.

    Attributes:
        model: The fitted record.
        standard_errors: A record like `model`. Parameters that were held fixed have 0.
        covariance: The covariance matrix of the parameters in `names`.
        names: The dotted names of the estimated parameters. An array takes one row of `covariance` per element.
        status: How the fit ended, as a `Status` number.
        loss: The minimised loss. For a series this is minus the log-likelihood, given the first observation.
        observations: How many values were used, where that is known.
        steps: How many steps the optimiser took.
    """

    model: Model
    standard_errors: Model
    covariance: Array
    names: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    status: Array
    loss: Array
    observations: Array | None
    steps: Array

    @property
    def converged(self) -> Array:
        """Whether the fit reached a minimum that determines the parameters, and is near enough to any quotes."""
        return self.status == Status.CONVERGED.value

    @property
    def cause(self) -> Any:
        """Why the fit failed, or an empty string. A batch gives an array of strings. Not available under `jit`."""
        return np.array([_CAUSES[status] for status in Status], dtype=object)[np.asarray(self.status)]


def first_status(*cases: tuple[Array, Status | Array], otherwise: Status | Array = Status.CONVERGED) -> Array:
    """The status beside the first condition that holds."""
    status = jnp.asarray(otherwise, jnp.int32)
    for condition, value in reversed(cases):
        status = jnp.where(condition, jnp.asarray(value, jnp.int32), status)
    return status


def gather(model: Any, names: tuple[str, ...]) -> Array:
    """The named parameters of one model as a vector."""
    values = {item.name: item.value for item in inputs(model)}
    return jnp.concatenate([jnp.ravel(values[name]) for name in names])


def scatter(model: Model, names: tuple[str, ...], vector: Array) -> Model:
    """`model` with the named parameters taken from a vector."""
    values = {item.name: item.value for item in inputs(model)}
    start = 0
    for name in names:
        size = np.size(values[name])
        values[name] = vector[start : start + size].reshape(np.shape(values[name]))
        start += size
    return jax.tree.unflatten(jax.tree.structure(model), list(values.values()))


def revise(fit: Fit[Any], **changes: Any) -> Fit[Any]:
    """One fit with some attributes changed, and standard errors to match. A failed fit has NaN for them."""
    fit = dataclasses.replace(fit, **changes)
    covariance = jnp.where(fit.converged, fit.covariance, jnp.nan)
    variances = jnp.diagonal(covariance)
    errors = jnp.where(variances <= 0, 0, jnp.sqrt(jnp.where(variances <= 0, 1, variances)))
    standard_errors = scatter(jax.tree.map(jnp.zeros_like, fit.model), fit.names, errors)
    return dataclasses.replace(fit, covariance=covariance, standard_errors=standard_errors)


def withhold(fit: Fit[Model]) -> Fit[Model]:
    """One fit with NaN for its estimates, and for their derivatives, if it failed."""
    estimates = nan_unless(fit.converged, gather(fit.model, fit.names))
    loss = nan_unless(has_misfit(fit.status), fit.loss)
    return revise(fit, model=scatter(fit.model, fit.names, estimates), loss=loss)


def has_misfit(status: Array) -> Array:
    """Whether the search found the best fit. Even a poor one reports how far off it is."""
    return (status == Status.CONVERGED.value) | (status == Status.POOR_FIT.value)


def judged(status: Array, misfit: Array, tolerance: Array) -> Array:
    """The status of a search, or `POOR_FIT` where its best is not good enough."""
    return first_status(((status == Status.CONVERGED.value) & (misfit > tolerance), Status.POOR_FIT), otherwise=status)


def sandwich(jacobian: Array, covariance: Array) -> Array:
    """The covariance of a function of the parameters, by the delta method. It is exactly symmetric."""
    product = jnp.matmul(jnp.matmul(jacobian, covariance, precision="highest"), jacobian.T, precision="highest")
    return (product + product.T) / 2
