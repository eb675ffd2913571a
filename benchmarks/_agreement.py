"""Every pricer and its Greeks on JAX's device, against the CPU in float64.

Nearly all the time goes on compiling, so a process on each core takes one pricer after another.
"""

import contextlib
import functools
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks._catalogue import as_batch, of_all_rows, pricers
from jaxprice.montecarlo import Estimate
from jaxprice.records import inputs, split_shape, with_inputs
from jaxprice.runtime import check_inputs_of

ROWS = 16
_MOST_PROCESSES = 12  # Each takes about half a GiB of a GPU.
_SMALL_INPUT = 0.01
_SHARED = "audit_time", "grace_period"  # By the members of a fund.


class Errors(NamedTuple):
    """The largest, of any result as a share of its largest row, and of any Greek as a share of the largest."""

    values: float
    greeks: float


class _Results(NamedTuple):
    values: list[np.ndarray]
    greeks: np.ndarray  # Each times its input, so that all are amounts.


@functools.cache
def catalogue() -> dict[str, tuple[Callable[[Any], Any], Any]]:
    return {name: (function, case) for name, function, case, *_ in (*pricers(), *of_all_rows())}


def varied(pricer: Callable[[Any], Any], case: Any) -> Any:
    """Rows that differ in every input whose rules allow it, and that float32 holds exactly."""
    random, batch = np.random.default_rng(0), as_batch(case, ROWS, np.float32)
    for item in inputs(batch):
        if split_shape(item)[0] and item.name not in _SHARED:
            moved = with_inputs(batch, {item.name: item.value * random.uniform(0.98, 1, ROWS).astype(np.float32)})
            with contextlib.suppress(ValueError):
                check_inputs_of(pricer, moved)
                batch = moved
    return batch


def results(name: str, dtype: str) -> _Results:
    pricer, case = catalogue()[name]
    case = jax.tree.map(lambda leaf: leaf.astype(dtype), varied(pricer, case))

    def total(case: Any) -> tuple[jax.Array, list[jax.Array]]:
        parts = jax.tree.leaves(pricer(case), is_leaf=lambda part: isinstance(part, Estimate))
        values = [jnp.asarray(part.value if isinstance(part, Estimate) else part) for part in parts]
        return sum(value.astype(dtype).sum() for value in values), values

    slopes, values = jax.device_get(jax.jit(jax.grad(total, has_aux=True))(case))
    sizes = jax.tree.map(lambda x: np.maximum(np.nan_to_num(np.abs(x), posinf=0), _SMALL_INPUT), case)
    amounts = jax.tree.map(lambda slope, size: np.ravel(slope * size), slopes, sizes)
    return _Results(values, np.concatenate(jax.tree.leaves(amounts)))


def errors(ours: _Results, reference: _Results) -> Errors:
    """A NaN on either side is an infinite error."""

    def largest(ours: np.ndarray, reference: np.ndarray, least: float) -> float:
        gap = np.abs(np.asarray(ours, float) - reference).max() / max(np.abs(reference).max(), least, 1e-300)
        return float(np.nan_to_num(gap, nan=np.inf, posinf=np.inf))

    # What is 0 in theory is all rounding, so it is measured against the results beside it.
    size = max(np.abs(value).max() for value in reference.values)
    values = max(largest(*pair, 1e-3 * size) for pair in zip(ours.values, reference.values, strict=True))
    return Errors(values, largest(ours.greeks, reference.greeks, size))


def _start(platform: str) -> None:
    jax.config.update("jax_platforms", platform)
    jax.config.update("jax_enable_x64", True)


def against_the_cpu(names: list[str]) -> dict[tuple[str, str], Errors | BaseException]:
    """By pricer and precision. On a CPU, float64 is the reference itself, and is left out."""
    on_the_cpu = jax.default_backend() == "cpu"
    count = min(
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, _MOST_PROCESSES
    )

    def pool(platform: str, processes: int) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _start, (platform,))

    with pool("cpu", count if on_the_cpu else max(count // 3, 1)) as cpu, pool("", count) as other:
        device, dtypes = (cpu, ["float32"]) if on_the_cpu else (other, ["float64", "float32"])
        references = {name: cpu.submit(results, name, "float64") for name in names}
        runs = {(name, dtype): device.submit(results, name, dtype) for name in names for dtype in dtypes}
        return {
            key: run.exception() or references[key[0]].exception() or errors(run.result(), references[key[0]].result())
            for key, run in runs.items()
        }
