"""The definitions, computed by brute force with NumPy and SciPy."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import ndtr

SHOCKS = np.linspace(-8, 8, 8001)
_WEIGHTS = np.exp(-(SHOCKS**2) / 2) / np.exp(-(SHOCKS**2) / 2).sum()


def mean(samples):
    return samples @ _WEIGHTS


def risk(samples, confidence, measure):
    """The risk measure of the broken line through a function's values at `SHOCKS`."""

    def exceeded(level):
        above = samples > level
        i = np.flatnonzero(above[1:] != above[:-1])
        crossings = SHOCKS[i] + (level - samples[i]) / (samples[i + 1] - samples[i]) * (SHOCKS[1] - SHOCKS[0])
        return above[0] + np.where(above[i], -1, 1) @ ndtr(-crossings)

    level = brentq(lambda level: exceeded(level) - (1 - confidence), samples.min() - 1, samples.max(), xtol=1e-12)
    return level if measure == "value_at_risk" else level + mean(np.maximum(samples - level, 0)) / (1 - confidence)


def two_year_value(payoff, cost_rate=0.06, confidence=0.995, measure="value_at_risk", points=6):
    """The time-consistent value of `payoff(x, y)` after two years of two standard Brownian motions."""
    moves, weights = np.polynomial.hermite_e.hermegauss(points)
    weights = weights / weights.sum()

    def one_year(samples):
        return mean(samples) + cost_rate * (risk(samples, confidence, measure) - mean(samples))

    states = SHOCKS[::25]
    wide = np.linspace(-16, 16, 2 * len(SHOCKS) - 1)
    after_a_year = []
    for x in moves:
        hedged = weights @ payoff(x + moves[:, None], wide[None])
        after_a_year.append([one_year(hedged[i : i + len(SHOCKS)]) for i in range(0, len(SHOCKS), 25)])
    return one_year(CubicSpline(states, weights @ np.array(after_a_year))(SHOCKS))
