"""Whole life in vectorised NumPy and in Numba, by the textbook formulas and Gauss rules."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numba
import numpy as np

Columns = Mapping[str, np.ndarray]


def whole_life(book: Columns, nodes: int, block: int) -> np.ndarray:
    """Under Vasicek and Makeham, `block` policies at a time. Cash values rise evenly to the maturity benefit."""
    x, w = np.polynomial.legendre.leggauss(nodes)
    # A last node of no weight, at maturity, gives the endowment.
    fraction, weight = np.append((x + 1) / 2, 1)[:, None], np.append(w / 2, 0)
    blocks = ({name: c[i : i + block] for name, c in book.items()} for i in range(0, len(book["age"]), block))
    return np.concatenate([_block(rows, fraction, weight) for rows in blocks])


def _block(p: Columns, fraction: np.ndarray, weight: np.ndarray) -> np.ndarray:
    speed, rate, sensitivity = p["mean_reversion"], p["initial_rate"], p["lapse_sensitivity"]
    leverage, growth = 1 + sensitivity, np.log(p["c"])
    gap = p["long_run_mean"] + p["risk_premium"] * p["volatility"] / speed - rate
    convexity = leverage * (p["volatility"] / speed) ** 2 / 2
    ageing = p["b"] * np.exp(growth * p["age"])

    t = fraction * p["term"]
    faded = 1 - np.exp(-speed * t)
    aged = ageing * np.exp(growth * t)
    interest = rate + faded * (gap - convexity * faded)
    exponent = t * -(p["a"] + p["lapse_rate"] + leverage * (rate + gap - convexity))
    exponent += faded * (leverage * (gap - convexity) / speed - leverage * convexity / (2 * speed) * faded)
    exponent -= (aged - ageing) * (1 / growth)
    endowment = np.exp(exponent, out=exponent)
    flow = (p["lapse_rate"] + sensitivity * interest) * (fraction * p["maturity_benefit"])
    flow += aged * p["death_benefit"]
    flow += p["a"] * p["death_benefit"] + p["expense"] - p["premium"]
    flow *= endowment
    return p["term"] * (weight @ flow) + endowment[-1] * p["maturity_benefit"]


class Market(NamedTuple):
    """A select table, and Hull-White on a curve with a point at each whole year."""

    probabilities: np.ndarray  # By age at selection from 0, and then by year since.
    forwards: np.ndarray
    mean_reversion: float
    volatility: float


def on_a_table(book: Columns, market: Market, nodes: int, block: int) -> np.ndarray:
    """The same policies, just selected. In order of term, so that a block stops with its own longest policy."""
    x, w = np.polynomial.legendre.leggauss(nodes)
    survivors = np.cumprod(np.insert(1 - market.probabilities, 0, 1, axis=1), axis=1)
    areas = np.append(0, np.cumsum(market.forwards))
    order, values = np.argsort(book["term"]), np.empty(len(book["term"]))
    for first in range(0, len(order), block):
        rows = order[first : first + block]
        p = {name: column[rows] for name, column in book.items()}
        values[rows] = _years(p, market, survivors, areas, (x[:, None] + 1) / 2, w / 2)
    return values


def _years(
    p: Columns, market: Market, survivors: np.ndarray, areas: np.ndarray, fraction: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Each year has a cell before the birthday and one after it."""
    term, sensitivity, speed = p["term"], p["lapse_sensitivity"], market.mean_reversion
    selected, lived, leverage = p["age"].astype(int), p["age"] % 1, 1 + sensitivity
    margin = sensitivity * (market.volatility / speed) ** 2 / 2
    rise, running, lost = p["maturity_benefit"] / term, p["expense"] - p["premium"], sensitivity * margin
    bend = -leverage * margin / speed

    def discount(t: np.ndarray, year: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        forward, faded = market.forwards[year], 1 - np.exp(-speed * t)
        exponent = t * (leverage * (margin - forward) - p["lapse_rate"]) + leverage * (year * forward - areas[year])
        exponent += bend * faded * (1 + faded / 2)
        return np.exp(exponent, out=exponent), p["lapse_rate"] + sensitivity * forward - lost * faded**2

    total = np.zeros_like(term)
    for year in range(int(np.ceil(term[-1]))):
        edges = [np.minimum(edge, term) for edge in (year, year + 1 - lived, year + 1)]
        for since, start, end in zip((year, year + 1), edges, edges[1:], strict=False):
            t, q = start + fraction * (end - start), market.probabilities[selected, since]
            factor, lapses = discount(t, year)
            flow = (1 - q * (lived - since) - q * t) * (lapses * rise * t + running) + q * p["death_benefit"]
            total += survivors[selected, since] * (end - start) * (weight @ (factor * flow))
    since = (lived + term).astype(int)
    alive = survivors[selected, since] * (1 - market.probabilities[selected, since] * (lived + term - since))
    total += alive * discount(term, term.astype(int))[0] * p["maturity_benefit"]
    return total / (1 - lived * market.probabilities[selected, 0])


_OWN = ("age", "term", "death_benefit", "maturity_benefit", "premium", "expense", "lapse_rate", "lapse_sensitivity")


def loop_arguments(book: Columns, market: Market, nodes: int) -> tuple[tuple[np.ndarray, ...], tuple[Any, ...]]:
    """The policies' own columns, and what they share."""
    x, w = np.polynomial.legendre.leggauss(nodes)
    return tuple(book[name] for name in _OWN), (*market, np.cumsum(market.forwards), (x + 1) / 2, w / 2)


def in_a_loop(book: Columns, market: Market, nodes: int) -> np.ndarray:
    """`on_a_table` in Numba on every core, where each policy stops at its own term."""
    columns, shared = loop_arguments(book, market, nodes)
    return _loop(columns, *shared)


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def _loop(columns: tuple[np.ndarray, ...], *shared: Any) -> np.ndarray:
    values = np.empty(len(columns[0]))
    for row in numba.prange(len(values)):
        values[row] = whole_life_value(row, columns, shared)
    return values


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def whole_life_value(i: int, columns: tuple[np.ndarray, ...], shared: tuple[Any, ...]) -> float:
    ages, terms, death_benefits, maturity_benefits, premiums, expenses, lapse_rates, sensitivities = columns
    probabilities, forwards, speed, volatility, areas, fractions, weights = shared
    term, sensitivity, leverage, selected = terms[i], sensitivities[i], 1 + sensitivities[i], int(ages[i])
    margin, lived = sensitivity * (volatility / speed) ** 2 / 2, ages[i] - selected
    rise, running, bend = maturity_benefits[i] / term, expenses[i] - premiums[i], -leverage * margin / speed
    start, total, survivors, year, since = 0.0, 0.0, 1 / (1 - lived * probabilities[selected, 0]), 0, 0
    while True:
        forward, q, birthday = forwards[year], probabilities[selected, since], since + 1 - lived
        end = min(term, birthday, year + 1.0)
        level = leverage * ((year + 1) * forward - areas[year])
        slope = leverage * (margin - forward) - lapse_rates[i]
        for node in range(len(weights)):
            t = start + fractions[node] * (end - start)
            faded = 1 - math.exp(-speed * t)
            lapses = lapse_rates[i] + sensitivity * (forward - margin * faded**2)
            flow = (1 - q * (lived - since + t)) * (lapses * rise * t + running) + q * death_benefits[i]
            factor = math.exp(level + slope * t + bend * faded * (1 + faded / 2))
            total += survivors * (end - start) * weights[node] * factor * flow
        if end >= term:
            break
        if birthday <= year + 1:
            survivors, since = survivors * (1 - q), since + 1
        else:
            year += 1
        start = end
    faded = 1 - math.exp(-speed * term)
    factor = math.exp(level + slope * term + bend * faded * (1 + faded / 2))
    return total + survivors * (1 - q * (lived - since + term)) * factor * maturity_benefits[i]
