"""A million participating contracts against NumPy and SciPy, and against a QuantLib loop."""

import functools
from collections.abc import Iterator, Mapping

import jax
import numpy as np

import jaxprice as jp
from benchmarks._harness import Figure, race, require_agreement
from benchmarks._participating_peers import contracts, numpy_value, quantlib_value
from jaxprice import participating

ROWS = 1_000_000
LOOPED_ROWS = 5_000
AUDITED_ROWS = 256


def as_case(columns: Mapping[str, np.ndarray]) -> participating.Case:
    changes = dict(columns)
    curve = jp.Curve.flat(changes.pop("rate"))
    return jp.replace(participating.example(), changes | {"rates.curve": curve})


def _barrier_step_error() -> Iterator[Figure]:
    """The error that the default step leaves in the one simulation that is not exact."""
    simulate = functools.partial(
        participating.monte_carlo, participating.example(), jax.random.key(0), barrier="guaranteed_rate"
    )
    default, fine = simulate(paths=2**18), simulate(paths=2**17, steps=128)
    yield Figure("guaranteed-rate barrier: default steps less 128 steps", float(default.value - fine.value), "")
    yield Figure("  its standard error", float(np.hypot(default.standard_error, fine.standard_error)), "")


def run() -> Iterator[Figure]:
    columns = contracts(ROWS)
    few = {name: column[:LOOPED_ROWS] for name, column in columns.items()}
    case = jax.device_put(as_case(columns))
    audited = as_case({name: column[:AUDITED_ROWS] for name, column in columns.items()})
    timings = race(
        {
            "jaxprice": lambda: participating.value(case),
            "numpy": lambda: numpy_value(columns),
            "quantlib": lambda: quantlib_value(few),
            "greeks": lambda: jp.greeks(participating.value, case),
            "audits": lambda: participating.discrete_protection(audited),
        }
    )
    ours, numpy, quantlib, greeks, audits = timings.values()
    require_agreement("NumPy", ours.result, numpy.result, rtol=1e-11)
    require_agreement("QuantLib", ours.result[:LOOPED_ROWS], quantlib.result, rtol=1e-10)
    yield Figure("value, against vectorised NumPy and SciPy", numpy.seconds / ours.seconds, at_least=3)
    yield Figure("value, against a QuantLib loop, per contract", quantlib.seconds / LOOPED_ROWS * ROWS / ours.seconds)
    yield Figure("value of a million contracts, input checks included", ours.seconds * 1e3, "ms")
    yield Figure("  compilation", ours.first_call - ours.seconds, "s")
    yield Figure("value and every Greek of a million contracts", greeks.seconds * 1e3, "ms")
    yield Figure("  compilation", greeks.first_call - greeks.seconds, "s")
    yield Figure("dated protection, per contract of 1 to 30 year-ends", audits.seconds / AUDITED_ROWS * 1e3, "ms")
    yield Figure("  compilation", audits.first_call - audits.seconds, "s")
    yield from _barrier_step_error()
