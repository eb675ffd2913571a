"""Whole life under Vasicek and Makeham in vectorised NumPy: the textbook formulas and one Gauss rule."""

from collections.abc import Mapping

import numpy as np

Columns = Mapping[str, np.ndarray]


def whole_life(book: Columns, nodes: int, block: int) -> np.ndarray:
    """Values of policies whose cash value rises evenly to the maturity benefit, `block` policies at a time."""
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
