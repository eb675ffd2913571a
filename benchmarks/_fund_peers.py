"""A made-up scheme, and its loss by plain simulation in NumPy."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

Columns = Mapping[str, np.ndarray | float]

_NUMBERS = 2**15  # In an array, so that it stays in the cache.


def scheme(count: int, seed: int = 0) -> dict[str, np.ndarray | float]:
    """Life insurers of very different sizes, most of whose bonds are shorter than their liabilities."""
    generator = np.random.default_rng(seed)
    liabilities, stocks = np.exp(generator.normal(8, 1.2, count)), generator.uniform(0.02, 0.25, count)
    return {
        "assets": liabilities * generator.uniform(1.03, 1.2, count),
        "liabilities": liabilities,
        "stock_weight": stocks,
        "bond_weight": 0.95 - stocks,
        "bond_maturity": generator.uniform(4, 14, count),
        "liability_maturity": generator.uniform(6, 16, count),
        "other_volatility": generator.uniform(0.005, 0.03, count),
        "stock_bond_volatility": -0.03,
        "stock_own_volatility": 0.18,
        "audit_time": 1.0,
        "grace_period": 0.5,
        "closure_ratio": 0.9,
        "forbearance_ratio": 0.98,
        "capital_ratio": 1.04,
        "compensation_ratio": 1.0,
        "rates.mean_reversion": 0.05,
        "rates.volatility": 0.009,
    }


class Tail(NamedTuple):
    fund_needed: float
    expected_shortfall: float
    tail_contributions: np.ndarray


def numpy_losses(x: Columns, paths: int, steps: int, seed: int) -> np.ndarray:
    """Each member's discounted loss on each path, with no risk premia.

    Closures between steps come from a Brownian bridge, for each member apart, and are paid at the end of the step.
    """
    generator, count = np.random.Generator(np.random.SFC64(seed)), np.size(x["assets"])
    speed, stocks, own = x["rates.mean_reversion"], x["stock_weight"], x["other_volatility"]
    bond, owed = (
        x["rates.volatility"] * -np.expm1(-speed * x[name]) / speed for name in ("bond_maturity", "liability_maturity")
    )
    with_bonds = stocks * x["stock_bond_volatility"] + x["bond_weight"] * bond - owed
    with_stocks = stocks * x["stock_own_volatility"]
    variance = with_bonds**2 + with_stocks**2 + own**2
    loadings, drift = np.array([with_bonds, with_stocks]), -variance / 2 - with_bonds * owed
    closure, cover, length = x["closure_ratio"], x["compensation_ratio"], x["audit_time"] / steps

    def advance(level: np.ndarray, growth: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
        shared = generator.normal(0, length**0.5, (len(level), 2))
        moved = generator.standard_normal(level.shape)
        moved *= own * length**0.5
        moved += shared @ loadings + drift * length
        return level + moved, growth + shared[:, :1] * owed - owed**2 * length / 2

    def block(rows: int) -> np.ndarray:
        level = np.broadcast_to(np.log(x["assets"] / x["liabilities"] / closure), (rows, count))
        growth, alive, paid = np.zeros(level.shape), np.ones(level.shape, bool), np.zeros(level.shape)
        for _ in range(steps):
            before, (level, growth) = level, advance(level, growth, length)
            closed = alive & (before * level * (2 / variance / length) < generator.standard_exponential(level.shape))
            paid[closed] = max(cover - closure, 0) * np.exp(growth[closed])
            alive &= ~closed
        later, later_growth = advance(level, growth, x["grace_period"])
        spared = level >= np.log(x["forbearance_ratio"] / closure)
        alive &= level < np.log(x["capital_ratio"] / closure)
        level, growth = np.where(spared, later, level)[alive], np.where(spared, later_growth, growth)[alive]
        paid[alive] = np.maximum(cover - closure * np.exp(level), 0) * np.exp(growth)
        return paid * x["liabilities"]

    losses, rows = np.empty((paths, count)), _NUMBERS // count
    for start in range(0, paths, rows):
        losses[start : start + rows] = block(min(rows, paths - start))
    return losses


def tail_of(losses: np.ndarray, level: float = 0.995) -> Tail:
    totals, count = losses.sum(axis=1), round(len(losses) * (1 - level))
    worst = np.argpartition(totals, -count)[-count:]
    return Tail(totals[worst].min(), totals[worst].mean(), losses[worst].mean(axis=0))
