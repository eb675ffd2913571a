"""Universal Life with a minimum rate under Hull-White, as a monthly loop in Numba on paths that all policies share."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np


def hull_white(
    times: np.ndarray, zero_rates: np.ndarray, speed: float, volatility: float, months: int, paths: int, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean rate in each month and the discount factor at its start, of shape `(months + 1, paths)`.

    A month is `step` years long, so that shorter ones can show the bias of real ones.
    """
    t = np.arange(months + 2) * step
    shocks = np.random.default_rng(0).standard_normal((months + 1, paths))
    shocks *= volatility * np.sqrt(-np.expm1(-2 * speed * step) / (2 * speed))
    deviation = np.zeros((months + 2, paths))
    for month, shock in enumerate(shocks):
        deviation[month + 1] = deviation[month] * np.exp(-speed * step) + shock
    deviation += (volatility * np.expm1(-speed * t) / speed)[:, None] ** 2 / 2
    forwards = np.diff(np.interp(t, [0, *times], [0, *(times * zero_rates)])) / step
    rates = forwards[:, None] + (deviation[:-1] + deviation[1:]) / 2
    return rates, np.exp(-step * (np.cumsum(rates, axis=0) - rates))


def on_the_cpu(book: Mapping[str, np.ndarray], *given: Any) -> Callable[[], tuple[np.ndarray, np.ndarray]]:
    """Values and their standard errors, given each policy's force of mortality by month, the paths and the step."""
    return functools.partial(_project, policies_of(book), *given)


def policies_of(book: Mapping[str, np.ndarray]) -> np.ndarray:
    names = "term account death_benefit premium expense_charge expense margin minimum_rate lapse_rate mortality_charge"
    return np.stack([book[name] for name in names.split()], axis=1)


@numba.njit(parallel=True, fastmath=True)
def _project(
    policies: np.ndarray, mortality: np.ndarray, rates: np.ndarray, discounts: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    paths = rates.shape[1]
    values, errors = np.empty(len(policies)), np.empty(len(policies))
    for row in numba.prange(len(policies)):
        term, opening, benefit, premium, expense_charge, expense, margin, floor, lapses, loading = policies[row]
        accounts, paid, in_force, months = np.full(paths, opening), np.zeros(paths), 1.0, round(term / step)
        for month in range(months):
            force, rate, discount = mortality[row, month], rates[month], discounts[month]
            inflow, outgo = premium - expense_charge - loading * force * benefit, force * benefit + expense - premium
            for path in range(paths):
                account = accounts[path]
                change = account * (max(floor, rate[path] - margin) + loading * force) + inflow
                weight = step if account >= 0 else 0.0
                paid[path] += weight * in_force * discount[path] * (outgo + lapses * account)
                accounts[path] = account + weight * change
            in_force *= np.exp(-step * (force + lapses))
        paid += in_force * discounts[months] * np.maximum(accounts, 0)
        values[row], errors[row] = paid.mean(), paid.std() / np.sqrt(paths)
    return values, errors
