"""The guaranty premium of a million insurers, with every input varying."""

import sys
from collections.abc import Iterator

import jax
import numpy as np

import jaxprice as jp
from benchmarks._guaranty_peers import (
    NAMES,
    NoCompilerError,
    c_is_right,
    c_premium,
    numba_premium,
    numpy_premium,
    quantlib_premium,
)
from benchmarks._harness import Figure, race, require_agreement
from benchmarks._scenarios import insurers
from jaxprice import guaranty
from jaxprice.records import lookup

ROWS, STEP = 1_000_000, 1e-7
# The slow peers get fewer rows, on which they are no slower a row.
SLOW_ROWS, LOOP_ROWS = 200_000, 5_000


def _bump_and_reprice(case: guaranty.Case) -> list[jax.Array]:
    """Forward differences, the cheapest kind, on our own pricer."""
    base = guaranty.premium(case)
    return [(guaranty.premium(jp.replace(case, {n: lookup(case, n).value + STEP})) - base) / STEP for n in NAMES]


def _against_c(case: guaranty.Case, columns: dict[str, np.ndarray]) -> Iterator[Figure]:
    try:
        peer = c_premium(columns)
    except NoCompilerError as error:
        print(f"Skipping the C peer: {error}", file=sys.stderr)
        return
    timings = race({"premium": lambda: guaranty.premium(case), "c": peer}, rounds=9)
    right = c_is_right(columns)
    ours, theirs = (np.asarray(timing.result)[right] / columns["liabilities"][right] for timing in timings.values())
    require_agreement("C", ours, theirs, atol=1e-10)
    yield Figure("against vectorised C on all cores", timings["c"].seconds / timings["premium"].seconds, at_least=1.25)


def run() -> Iterator[Figure]:
    columns = insurers(ROWS)
    some, few = ({name: column[:rows] for name, column in columns.items()} for rows in (SLOW_ROWS, LOOP_ROWS))
    case = jax.device_put(jp.replace(guaranty.example(), columns))
    timings = race(
        {
            "premium": lambda: guaranty.premium(case),
            "greeks": lambda: jp.greeks(guaranty.premium, case),
            "bump": lambda: _bump_and_reprice(case),
            "numpy": lambda: numpy_premium(some),
            "numba": numba_premium(some, nodes=20),
            "lean numba": numba_premium(some, nodes=12),
            "quantlib": lambda: quantlib_premium(few),
        }
    )
    ours, greeks, bumped = timings["premium"], timings["greeks"], timings["bump"]
    for peer in ("numpy", "numba", "lean numba", "quantlib"):
        require_agreement(peer, ours.result[: len(timings[peer].result)], timings[peer].result, atol=1e-11)
    exact = np.array([lookup(greeks.result[1], name).value for name in NAMES])
    require_agreement("bump and reprice", np.median(np.abs(exact - bumped.result), axis=1), 0, atol=1e-4)

    def faster(peer: str) -> float:
        return timings[peer].seconds / len(timings[peer].result) / (ours.seconds / ROWS)

    yield Figure("premium, per scenario", ours.seconds / ROWS * 1e9, "ns")
    yield Figure("premium and 18 Greeks, per scenario", greeks.seconds / ROWS * 1e9, "ns")
    yield from _against_c(case, columns)
    yield Figure("against NumPy with SciPy's owens_t", faster("numpy"), at_least=10)
    yield Figure("against parallel Numba, 20 shared nodes", faster("numba"), at_least=4)
    yield Figure("against parallel Numba, 12 shared nodes", faster("lean numba"))
    yield Figure("against a QuantLib loop", faster("quantlib"))
    yield Figure("premium and all Greeks, in premiums", greeks.seconds / ours.seconds, at_most=2.5)
    yield Figure("Greeks against bump-and-reprice", bumped.seconds / greeks.seconds)
    yield Figure("compilation of the premium", ours.first_call - ours.seconds, "s")
    yield Figure("compilation of the Greeks", greeks.first_call - greeks.seconds, "s")
