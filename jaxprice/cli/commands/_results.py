"""The columns that `price` adds: quantities, their standard errors and Greeks."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxprice.analysis import Columns, greeks, result_columns
from jaxprice.cli.commands._job import Job
from jaxprice.cli.commands._pricers import parts
from jaxprice.cli.commands._programs import kept
from jaxprice.records import batch_shape, inputs, replace


def computation(job: Job, *, with_greeks: bool) -> Callable[[Any], Columns]:
    """The function from a batch of cases to their columns."""
    first, *others = job.pricers
    loadings = _loadings(job) if job.sources.fit else None

    chosen = first.single("--greeks") if with_greeks else first
    identity = job.name, chosen.name, job.method_name, chosen.typed, chosen.single_for
    differentiate = kept(functools.partial(greeks, chosen), repr(identity))

    def compute(case: Any) -> Columns:
        def named(name: str, result: Any, derivatives: Any = None) -> Columns:
            slopes = None if derivatives is None else {name: derivatives}
            return result_columns(first, case, {name: result}, slopes, rank=len(batch_shape(case)))

        def greeks_only(result: Any, derivatives: Any) -> Columns:
            return {n: values for n, values in named(first.name, result, derivatives).items() if n.startswith("d_")}

        derivatives = errors = None
        if not with_greeks and loadings is None:
            result = first(case)
        elif first.simulates_greeks:
            result, (derivatives, errors) = first.with_greeks(case)
        else:
            result, derivatives = differentiate(case)

        columns = named(first.name, result)
        if loadings is not None:
            by_part = {f"{first.name}.{part}": getattr(derivatives, part) for part in parts(result)}
            for name, gradient in (by_part or {first.name: derivatives}).items():
                columns[f"{name}_fit_standard_error"] = np.ravel(_fit_error(gradient, loadings, job))
        for pricer in others:
            columns |= named(pricer.name, pricer(case))
        if with_greeks:
            columns |= greeks_only(result, derivatives)
            if errors is not None:
                columns |= {f"{name}_standard_error": values for name, values in greeks_only(result, errors).items()}
        return columns

    return compute


def _loadings(job: Job) -> dict[str, np.ndarray]:
    """How the inputs of the case move with each fitted parameter. One that `--set` fixes does not.

    They go by name, because a table's column may take the place of a schedule and so change the shape of the case.
    """
    assert job.sources.fit is not None
    names, model = job.sources.fit[1], job.sources.loaded["rates"]

    def build(parameters: jax.Array) -> dict[str, Any]:
        moved = job.sources.loaded | {"rates": replace(model, dict(zip(names, parameters, strict=True)))}
        case = job.case
        for source, value in moved.items():
            case = getattr(job.product, source)(case, value)
        return {name: jax.numpy.asarray(value) for name, value, _ in inputs(replace(case, job.settings))}

    fitted = {item.name: item.value for item in inputs(model)}
    return jax.device_get(jax.jit(jax.jacfwd(build))(np.array([fitted[name] for name in names])))


def _fit_error(derivatives: Any, loadings: dict[str, np.ndarray], job: Job) -> np.ndarray:
    """The delta method: `√(gᵀCg)`, where `g` is the gradient by the fitted parameters and `C` their covariance."""
    assert job.sources.fit is not None
    moving = [item for item in inputs(derivatives) if item.name in loadings]
    gradient = sum(np.tensordot(np.asarray(value), loadings[name], spec.rank) for name, value, spec in moving)
    variance = np.einsum("...i,ij,...j", gradient, job.sources.fit[0], gradient)
    return np.sqrt(np.maximum(variance, 0)).astype(job.dtype)
