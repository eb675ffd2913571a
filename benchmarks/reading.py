"""Reading a book with every check, beside polars alone."""

import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import jaxprice as jp
from benchmarks._harness import Figure, race, require_agreement

_MORTALITY = Path(__file__).parents[1] / "examples" / "mortality.csv"
_BASIS = f"""
mortality = {{ table = '{_MORTALITY}', by = "sex", sex = {{ M = "male", F = "female" }} }}
lapse.rates = 0.05
expenses.maintenance = 50
rates.curve = 0
"""
_FORMATS = {"csv": 10**6, "parquet": 10**6, "excel": 20_000}


def _points(rows: int) -> pl.DataFrame:
    random = np.random.default_rng(0)
    labels = {"policy": random.permutation(rows), "sex": random.choice(["M", "F"], rows)}
    ages = {"entry_age": (20, 60), "months_in_force": (0, 120), "term": (10, 30), "death_benefit": (10**4, 10**6)}
    numbers = {name: random.integers(*span, rows) for name, span in ages.items()}
    return pl.DataFrame(labels | numbers | {"premium": random.uniform(100, 2000, rows).round(2)})


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        (basis := Path(folder, "basis.toml")).write_text(_BASIS, encoding="utf-8")
        for name, rows in _FORMATS.items():
            getattr(_points(rows), f"write_{name}")(path := Path(folder, f"book.{name}"))
            ours, bare = functools.partial(jp.io.read_book, path, basis), getattr(pl, f"read_{name}")
            timings = race({"ours": ours, "bare": functools.partial(bare, path)})
            require_agreement("The premiums", timings["ours"].result.case.premium, timings["bare"].result["premium"])
            yield Figure(f"read_book, {rows:,} rows of {name}", timings["ours"].seconds, "s")
            yield Figure("  polars alone, with no checks", timings["bare"].seconds, "s")
