"""The columns that `price` adds: quantities, their standard errors and Greeks."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxprice.analysis._greeks import greeks
from jaxprice.cli._batches import Columns
from jaxprice.cli._job import Job
from jaxprice.cli._pricers import parts
from jaxprice.montecarlo._estimate import Estimate
from jaxprice.records._names import Input, inputs, replace


def computation(job: Job, *, with_greeks: bool) -> Callable[[Any], Columns]:
    """The function from a batch of cases to their columns."""
    first, *others = job.pricers
    loadings = _loadings(job) if job.sources.fit else None
    differentiated = first.single("--greeks") if with_greeks else first

    def compute(case: Any) -> Columns:
        if not with_greeks and loadings is None:
            return {name: values for pricer in job.pricers for name, values in named(pricer.name, pricer(case)).items()}
        errors = {}
        if first.simulates_greeks:
            result, (derivatives, spread) = first.with_greeks(case)
            errors = {f"{name}_standard_error": values for name, values in greek_columns(job.case, spread).items()}
        else:
            result, derivatives = greeks(differentiated, case)
        columns = named(first.name, result)
        if loadings is not None:
            for name, gradient in _by_part(first.name, result, derivatives).items():
                columns[f"{name}_fit_standard_error"] = _fit_error(gradient, loadings, job)
        for pricer in others:
            columns |= named(pricer.name, pricer(case))
        return columns | (greek_columns(job.case, derivatives) | errors if with_greeks else {})

    return compute


def named(name: str, result: Any) -> Columns:
    if isinstance(result, Estimate):
        return {name: result.value, f"{name}_standard_error": result.standard_error}
    if not parts(result):
        return {name: result}
    return {
        key: values for part in parts(result) for key, values in named(f"{name}.{part}", getattr(result, part)).items()
    }


def _by_part(name: str, result: Any, derivatives: Any) -> dict[str, Any]:
    return {f"{name}.{part}": getattr(derivatives, part) for part in parts(result)} or {name: derivatives}


def _is_reported(item: Input) -> bool:
    """The times of a curve are labels, and a life table has too many points for a column each."""
    return not item.spec.rank or not (item.name.endswith(".times") or item.name.startswith("mortality."))


def greek_columns(case: Any, derivatives: Any) -> Columns:
    """`d_<field>`, and for a curve or a schedule `d_<field>[<time>y]` at each point."""
    values = {item.name: item.value for item in inputs(case)}
    columns = {}
    for item in filter(_is_reported, inputs(derivatives)):
        array = np.asarray(item.value) + 0  # Adding turns -0.0 into 0.0.
        if not item.spec.rank:
            columns[f"d_{item.name}"] = array
            continue
        times = values.get(f"{item.name.rpartition('.')[0]}.times")
        for index in range(array.shape[-1]):
            label = index if times is None else f"{times[index]:.8g}y"
            columns[f"d_{item.name}[{label}]"] = array[..., index]
    return columns


def _loadings(job: Job) -> list[np.ndarray]:
    """How each input of the case moves with each fitted parameter. One that `--set` fixes does not."""
    assert job.sources.fit is not None
    names, model = job.sources.fit[1], job.sources.loaded["rates"]

    def build(parameters: jax.Array) -> list[Any]:
        moved = job.sources.loaded | {"rates": replace(model, dict(zip(names, parameters, strict=True)))}
        case = job.case
        for source, value in moved.items():
            case = getattr(job.product, source)(case, value)
        return [jax.numpy.asarray(leaf) for leaf in jax.tree.leaves(replace(case, job.settings))]

    fitted = {item.name: item.value for item in inputs(model)}
    return jax.device_get(jax.jit(jax.jacfwd(build))(np.array([fitted[name] for name in names])))


def _fit_error(derivatives: Any, loadings: list[np.ndarray], job: Job) -> np.ndarray:
    """The delta method: `√(gᵀCg)`, where `g` is the gradient by the fitted parameters and `C` their covariance."""
    assert job.sources.fit is not None
    pairs = zip(inputs(derivatives), loadings, strict=True)
    gradient = sum(np.tensordot(np.asarray(item.value), loading, item.spec.rank) for item, loading in pairs)
    variance = np.einsum("...i,ij,...j", gradient, job.sources.fit[0], gradient)
    return np.sqrt(np.maximum(variance, 0)).astype(job.dtype)
