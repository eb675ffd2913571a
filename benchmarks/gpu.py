"""Every pricer and its Greeks on a GPU: times where there is one, and otherwise counts from the CUDA compiler."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxprice as jp
from benchmarks._catalogue import as_batch, of_all_rows, pricers
from benchmarks._cuda_cost import compile_for_h100, cost
from benchmarks._harness import Figure, race
from benchmarks.book import case_of, model_points
from jaxprice import book, guaranty, life, participating
from jaxprice.runtime import footprint

_MOST_ROWS = 2**20
_WORK = 2**36  # A costly pricer gets as many rows as take about this much arithmetic.


class _Work(NamedTuple):
    label: str
    function: Callable[[Any], Any]
    case: Any
    most_launches: int | None = None
    most_traffic: float | None = None  # As a multiple of the inputs and outputs.


def _books() -> Iterator[_Work]:
    """The work of an insurer, at its real size."""
    times = np.arange(1.0, 61)
    curve = jp.Curve(times=times, zero_rates=0.02 + 0.015 * (1 - np.exp(-times / 10)))
    market = {
        "rates": jp.HullWhite(curve=curve, mean_reversion=0.05, volatility=0.01),
        "mortality": jp.LifeTable(probabilities=np.minimum(0.0005 + 3e-5 * 1.1 ** np.arange(121), 1)),
    }
    whole = jp.replace(life.example(), market)
    universal = jp.replace(life.universal_life_example(), market | {"minimum_rate": 0.02})
    simulate = partial(life.monte_carlo, key=jax.random.key(0), paths=4096)
    yield _Work("life.value, table and curve, 1,048,576 rows", life.value, as_batch(whole, 2**20, float), 5000)
    yield _Work("life.pde_value, 1,000 rows", life.pde_value, as_batch(life.example(), 1000, float), 15_000)
    contracts = as_batch(participating.example(), 10_000, float)
    yield _Work("participating.discrete_protection, 10,000 rows", participating.discrete_protection, contracts, 5000)
    yield _Work("life.monte_carlo, 1,000 rows of 4,096 paths", simulate, as_batch(universal, 1000, float), 20_000)
    insurers = as_batch(guaranty.example(), 2**20, float, nested=True)
    yield _Work("guaranty.premium, 1,048,576 rows", guaranty.premium, insurers, most_traffic=5)
    yield _Work("book.value, 1,048,576 rows", book.value, case_of(*model_points(2**20)), 2000)


def _catalogue(names: list[str]) -> Iterator[_Work]:
    for name, pricer, case in pricers():
        if names and not any(name.startswith(wanted) for wanted in names):
            continue
        rows = min(_MOST_ROWS, 1 << max(_WORK // footprint(pricer, case).work, 16).bit_length() - 1)
        for dtype, with_greeks in itertools.product(("float64", "float32"), (False, True)):
            label = f"{name}{' with Greeks' * with_greeks}, {dtype}, {rows:,} rows"
            yield _Work(label, partial(jp.greeks, pricer) if with_greeks else pricer, as_batch(case, rows, dtype))
    for name, function, case, rows in of_all_rows():
        if not names or any(name.startswith(wanted) for wanted in names):
            for dtype in ("float64", "float32"):
                yield _Work(f"{name}, {dtype}, {rows:,} rows", function, as_batch(case, rows, dtype))


def _counted(work: _Work) -> Iterator[Figure]:
    compiled = compile_for_h100(work.function, work.case)
    counts, memory = cost(compiled), compiled.memory_analysis()
    yield Figure(work.label, counts.launches, "launches", at_most=work.most_launches)
    if (fewest := cost(compiled, min).launches) < counts.launches:
        yield Figure("  with the cheapest branch of each conditional, not the dearest", fewest, "launches")
    traffic = counts.traffic / (memory.argument_size_in_bytes + memory.output_size_in_bytes)
    yield Figure("  bytes moved, over those of its inputs and outputs", traffic, at_most=work.most_traffic)
    yield Figure("  scratch memory", memory.temp_size_in_bytes / 2**30, "GiB")
    if counts.open_loops:
        yield Figure("  loops of unknown length, counted as one pass", counts.open_loops, "")


def _timed(work: _Work) -> Iterator[Figure]:
    timing = race({"call": partial(work.function, jax.device_put(work.case))}, rounds=3)["call"]
    yield Figure(work.label, 1000 * timing.seconds, "ms")


def run(*names: str) -> Iterator[Figure]:
    """`names` choose among `books` and the starts of pricers' names, such as `life.` or `guaranty.premium`."""
    measure = _counted if jax.default_backend() == "cpu" else _timed
    if measure is _counted:
        try:
            compile_for_h100(lambda x: x + 1, 1.0)
        except RuntimeError as error:
            raise SystemExit(f'There is no GPU, and no CUDA compiler; pip install ".[cuda]". ({error})') from None
    books = _books() if not names or "books" in names else ()
    for work in itertools.chain(books, _catalogue(list(names))):
        yield from measure(work)
