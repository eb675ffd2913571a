"""Random insurers, for the benchmarks and the accuracy tests."""

import numpy as np


def insurers(count: int, seed: int = 0) -> dict[str, np.ndarray]:
    """A column for every input of the paper's `guaranty.Case`."""
    generator = np.random.default_rng(seed)

    def even(low: float, high: float) -> np.ndarray:
        return generator.uniform(low, high, count)

    def logarithmic(low: float, high: float) -> np.ndarray:
        return np.exp(even(np.log(low), np.log(high)))

    liabilities, stock_weight = even(50, 200), even(0, 0.7)
    return {
        "assets": liabilities * even(0.85, 1.5),
        "liabilities": liabilities,
        "stock_weight": stock_weight,
        "bond_weight": (1 - stock_weight) * even(0, 1),
        "bond_maturity": even(1, 30),
        "stock_bond_volatility": even(-0.1, 0.1),
        "stock_own_volatility": even(0.1, 0.4),
        "audit_time": logarithmic(0.1, 10),
        "grace_period": logarithmic(0.002, 5),
        "closure_ratio": even(0.3, 0.8),
        "forbearance_ratio": even(0.8, 1),
        "capital_ratio": even(1, 1.2),
        "compensation_ratio": even(0.7, 1),
        "rates.initial_rate": even(0, 0.06),
        "rates.mean_reversion": logarithmic(1e-6, 1),
        "rates.long_run_mean": even(0, 0.06),
        "rates.volatility": even(0, 0.03),
        "rates.risk_premium": even(-0.2, 0.2),
    }
