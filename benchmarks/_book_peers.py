"""The monthly projection in lifelib, and as a parallel Numba loop with every monthly rate tabulated."""

import importlib.resources
from typing import Any

import numba
import numpy as np


def basic_term() -> Any:
    import modelx  # Other benchmarks take their model points from here, and need no lifelib.

    return modelx.read_model(str(importlib.resources.files("lifelib") / "libraries/basiclife/BasicTerm_ME")).Projection


@numba.njit(fastmath=True, inline="always")
def policy_value(point: np.ndarray, sex: int, basis: tuple[Any, ...]) -> float:
    """`dying` is by sex and age, the next three by policy year, and `maintenance` and `discount` by month."""
    dying, lapsing, cash_values, commission, maintenance, acquisition, discount = basis
    entry_age, months, term, premium_term, count, death_benefit, maturity_benefit, premium = point
    age, duration, end, paid_up = int(entry_age), int(months), 12 * int(term), 12 * int(premium_term)
    rates, alive, value = dying[sex], 1.0, 0.0
    for t in range(max(-duration, 0), end - duration):
        year = (duration + t) // 12
        start = maintenance[t] + (acquisition if duration + t == 0 else 0.0)
        if duration + t < paid_up:
            start -= premium / 12 * (1 - commission[year])
        q, w = rates[age + year], lapsing[year]
        claims = death_benefit * (q + (1 - q) * w * cash_values[year])
        value += alive * (start * discount[t] + claims * discount[t + 1])
        alive *= (1 - q) * (1 - w)
    return count * (value + alive * maturity_benefit * discount[end - duration])


@numba.njit(parallel=True, fastmath=True)
def numba_values(points: np.ndarray, sexes: np.ndarray, *basis: Any) -> np.ndarray:
    values = np.empty(len(points))
    for row in numba.prange(len(points)):
        values[row] = policy_value(points[row], sexes[row], basis)
    return values
