"""The largest error of float32 on random cases, against float64 on the same rounded inputs."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

import jaxprice as jp
from benchmarks._harness import Figure
from benchmarks._scenarios import insurers
from jaxprice import cost_of_capital, guaranty, life, participating
from jaxprice.records import lookup

ROWS = 10_000


def _around(case: Any, *names: str, rows: int = ROWS) -> dict[str, np.ndarray]:
    """From half to one and a half times the value in `case`."""
    generator = np.random.default_rng(0)
    return {name: lookup(case, name).value * generator.uniform(0.5, 1.5, rows) for name in names}


def _error(label: str, pricer: Callable[[Any], Any], case: Any, columns: Mapping[str, Any], scale: Any) -> Figure:
    single = jax.tree.map(np.float32, jp.replace(case, columns))
    found, exact = np.asarray(pricer(single)), np.asarray(pricer(jax.tree.map(np.float64, single)))
    if found.dtype != np.float32:
        raise TypeError(f"{label} gave {found.dtype}")
    return Figure(label, float(np.max(np.abs(found - exact) / scale)), "")


def run() -> Iterator[Figure]:
    columns = insurers(ROWS)
    yield _error(
        "guaranty.premium, of the liabilities", guaranty.premium, guaranty.example(), columns, columns["liabilities"]
    )

    rates = ("rates.mean_reversion", "rates.volatility")
    contract = participating.example()
    columns = _around(contract, "guaranteed_rate", "maturity", "asset_volatility", "correlation", *rates, rows=500)
    for pricer in (participating.value, participating.early_default_value, participating.discrete_protection):
        yield _error(f"participating.{pricer.__name__}, of the assets", pricer, contract, columns, 100)

    endowment = cost_of_capital.example()
    columns = _around(endowment, *rates, "mortality.volatility", "cost_rate")
    yield _error(
        "cost_of_capital.time_consistent_value, of the benefit",
        cost_of_capital.time_consistent_value,
        endowment,
        columns,
        1,
    )

    for pricer, policy, rows in (
        (life.value, life.example(), ROWS),
        (life.pde_value, life.example(), 50),
        (life.forward_value, life.universal_life_example(), ROWS),
    ):
        columns = _around(policy, "age", "term", "premium", "lapse_rate", *rates, rows=rows)
        yield _error(f"life.{pricer.__name__}, of the death benefit", pricer, policy, columns, 100_000)
