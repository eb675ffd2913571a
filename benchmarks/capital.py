"""Every Solvency II life stress in every future year, on 100,000 model points that all differ."""

from collections.abc import Iterator

import numpy as np

from benchmarks._capital_peers import numba_losses
from benchmarks._harness import Figure, race, require_agreement
from benchmarks.book import LAPSES, TABLES, case_of, model_points, tabulated
from jaxprice import book

ROWS = 100_000
LONGEST = 40, 30, 60  # Terms in years: that of the main book, and two to compare.


def _stressed_basis() -> tuple[np.ndarray | float, ...]:
    _, _, cash_values, commission, maintenance, acquisition, discount = tabulated()
    w, t = np.pad(LAPSES, (0, 121), "edge"), np.arange(len(discount)) / 12
    yearly = [TABLES, 1.15 * TABLES, 0.8 * TABLES, TABLES + 0.0015], [w, 1.5 * w, np.maximum(w / 2, w - 0.2)]
    dying, lapsing = (1 - (1 - np.minimum(rates, 1)) ** (1 / 12) for rates in yearly)
    return dying, lapsing, cash_values, commission, np.stack([maintenance, 4.4 * 1.03**t]), acquisition, discount


def run() -> Iterator[Figure]:
    books = [model_points(ROWS, longest) for longest in LONGEST]
    terms = {"regime": book.SOLVENCY_II_2016, "assets": book.Assets(times=[10], amounts=[1e6])}
    main, short, long = (book.Insurer(policies=case_of(*one), **terms) for one in books)
    inputs = [(np.column_stack(list(points.values())), sexes, *_stressed_basis(), 62) for points, sexes in books]
    timings = race(
        {
            "value": lambda: book.value(main.policies),
            "run_off": lambda: book.run_off(main),
            "capital": lambda: book.capital(main),
            "allocation": lambda: book.allocation(main),
            "short": lambda: book.run_off(short),
            "long": lambda: book.run_off(long),
        }
    )
    peers = race({str(i): lambda given=given: numba_losses(*given) for i, given in enumerate(inputs)}, rounds=2)
    value, run_off, capital, allocation, *others = timings.values()
    for ours, numba in zip((run_off, *others), peers.values(), strict=True):
        require_agreement("the Numba loop", np.array(ours.result[1:8])[:, :62], numba.result, rtol=1e-9, atol=1e-2)
    numba, numba_short, numba_long = (timing.seconds for timing in peers.values())

    yield Figure("every life stress in every year", run_off.seconds, "s")
    yield Figure(
        "with the interest stresses and the margin, in values", capital.seconds / value.seconds, "", at_most=25
    )
    yield Figure("with each model point's share of all that, in values", allocation.seconds / value.seconds, "")
    yield Figure("against a parallel Numba loop that revalues each year", numba / run_off.seconds)
    yield Figure("time for terms of up to 60 years, over that for 30", others[1].seconds / others[0].seconds, at_most=2)
    yield Figure("the same for the Numba loop", numba_long / numba_short)
    yield Figure("compilation of the life stresses", run_off.first_call - run_off.seconds, "s")
