"""The columns that `price` adds: quantities, their standard errors and Greeks."""

import collections
import dataclasses
import math
from collections.abc import Callable, Collection
from typing import Any

import jax
import numpy as np

from jaxprice import runtime
from jaxprice.analysis import Columns, greeks, labels_of, result_columns
from jaxprice.cli.commands._job import Job
from jaxprice.cli.commands._pricers import Pricer, parts
from jaxprice.cli.display import progress
from jaxprice.montecarlo import map_parts, summable, with_errors, with_replicates
from jaxprice.records import inputs, with_inputs

_Named = dict[str, Any]
# Where they stand among the quantities, none of which has such a name.
_GREEKS, _ERRORS, _SIMULATED = "(greeks)", "(errors)", "(simulated greeks)"


def results_of(job: Job, case: Any, rows: int, *, with_greeks: bool, groups: runtime.Groups | None = None) -> Columns:
    """The columns for a case with this many rows, or for their `groups`."""
    first, *others = job.pricers
    errors = job.input_errors()
    uncertain = errors.loadings if errors else {}
    # No derivative is taken that would not be shown, such as those by the points of a life table.
    moving = list(labels_of(case)) if with_greeks else []
    moving += [item.name for item in inputs(case) if item.name not in moving and item.name in uncertain]
    pricers = (first.single("--greeks") if with_greeks else first, *others)
    identity = repr((job.name, job.method_name, [(p.name, p.typed, p.single_for) for p in pricers]))

    row = runtime.row_footprint(lambda case: [pricer(case) for pricer in pricers], case, rows, identity)
    brief = runtime.is_brief(row, rows)
    compute = _computation(pricers, moving, identity, brief=brief)
    # A brief run is all compilation, and would report its rows only when they are as good as done.
    with progress(delay=math.inf if brief else 2) as report:
        results = runtime.in_batches(_summable(compute) if groups else compute, case, rows, row, report, groups)
    if groups:
        results, rows = with_errors(results), groups.size
    if _SIMULATED in results:
        results[_GREEKS], results[_ERRORS] = results[_SIMULATED]

    result = results[first.name]
    columns = result_columns(first, case, {first.name: result})
    if errors:
        by_part = {f"{first.name}.{part}": getattr(results.get(_GREEKS), part, {}) for part in parts(result)}
        for name, gradient in (by_part or {first.name: results.get(_GREEKS, {})}).items():
            columns[f"{name}_fit_standard_error"] = np.full(rows, errors.standard_error(gradient), job.dtype)
    for pricer in others:
        columns |= result_columns(first, case, {pricer.name: results[pricer.name]})
    for key, suffix in ((_GREEKS, ""), (_ERRORS, "_standard_error")):
        if with_greeks and key in results:
            named = result_columns(first, case, {first.name: result}, {first.name: results[key]})
            columns |= {name + suffix: values for name, values in named.items() if name.startswith("d_")}
    return columns


def _computation(
    pricers: tuple[Pricer, ...], moving: list[str], identity: str, *, brief: bool
) -> Callable[[Any], _Named]:
    """From a batch to each quantity, and the derivatives of the first by the `moving` inputs."""
    first = pricers[0]
    differentiated = bool(moving) and not first.simulates_greeks
    # Any other function is called directly, since it may want to see its inputs, as to count the audits.
    joint = [p for p in pricers if (differentiated if moving and p is first else runtime.guard_of(p.function))]

    def chosen(derivatives: Any) -> _Named:
        if parts(derivatives):
            return type(derivatives)(*map(chosen, derivatives))
        return collections.OrderedDict((name, value) for name, value, _ in inputs(derivatives) if name in moving)

    def together(case: Any) -> _Named:
        results = {pricer.name: pricer(case) for pricer in joint[differentiated:]}
        if differentiated:
            results[first.name], derivatives = greeks(_Partly(first, tuple(moving)), case)
            results[_GREEKS] = chosen(derivatives)
        return results

    program = runtime.kept(together, repr((identity, moving)), brief=brief) if joint else lambda case: {}

    def compute(case: Any) -> _Named:
        results = dict(program(case))
        if runtime.has_nan(results):
            # In a traced program, a row that breaks a rule or misses its accuracy is only NaN. Direct calls name it.
            for pricer in joint:
                pricer(case)
            together(case)
        if moving and not differentiated:
            results[first.name], slopes = first.with_greeks(case)
            results[_SIMULATED] = map_parts(chosen, slopes)
        return results | {pricer.name: pricer(case) for pricer in pricers if pricer.name not in results}

    return compute


def _summable(compute: Callable[[Any], _Named]) -> Callable[[Any], _Named]:
    def with_deviations(case: Any) -> _Named:
        with with_replicates(True):
            return summable(compute(case))

    return with_deviations


@dataclasses.dataclass(frozen=True)
class _Partly:
    """A pricer whose derivatives by all but the `moving` inputs are zero, and so are never traced."""

    pricer: Pricer
    moving: Collection[str]

    def __call__(self, case: Any) -> Any:
        fixed = {name: jax.lax.stop_gradient(value) for name, value, _ in inputs(case) if name not in self.moving}
        return self.pricer(with_inputs(case, fixed))
