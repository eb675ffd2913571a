"""The time-consistent recursion for two Vasicek drivers under value at risk, in vectorised NumPy.

It has the library's grids, interpolation and one-dimensional route for monotone payoffs. Its search solves only the
cells that a level crosses, and it leaves out the guards against kinks, which a smooth payoff does not need.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri

Inputs = Mapping[str, float]
Payoff = Callable[[np.ndarray, np.ndarray, Inputs], np.ndarray]

_NODES = np.arange(8) - 3.5
_POLYNOMIALS = np.linalg.inv(np.vander(_NODES, increasing=True))


class Driver(NamedTuple):
    start: float
    level: float
    speed: float
    volatility: float

    def duration(self, t: float) -> float:
        return -np.expm1(-self.speed * t) / self.speed

    def mean(self, x: np.ndarray | float, t: float) -> np.ndarray:
        return np.asarray(x + (self.level - self.speed * x) * self.duration(t))

    def deviation(self, t: float) -> float:
        return self.volatility * np.sqrt(self.duration(2 * t) / 2)

    def bond_price(self, x: np.ndarray, t: float) -> np.ndarray:
        duration, long_rate = self.duration(t), self.level / self.speed - self.volatility**2 / (2 * self.speed**2)
        return np.exp((duration - t) * long_rate - (self.volatility * duration) ** 2 / (4 * self.speed) - duration * x)


def driver(inputs: Inputs, name: str) -> Driver:
    start, speed, mean, volatility, premium = (
        inputs[f"{name}.{key}"]
        for key in ("initial_rate", "mean_reversion", "long_run_mean", "volatility", "risk_premium")
    )
    return Driver(start, speed * mean + premium * volatility, speed, volatility)


def _stencil(points: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    position = np.clip((points.ravel() - grid[0]) / (grid[1] - grid[0]), -0.25, len(grid) - 0.75)
    first = np.clip(np.floor(position) - 3, 0, len(grid) - 8)
    powers = np.ones((8, len(position)))
    powers[1] = position - first - 3.5
    for n in range(2, 8):
        np.multiply(powers[n - 1], powers[1], out=powers[n])
    return first.astype(int) + np.arange(8)[:, None], _POLYNOMIALS.T @ powers


def _averaging(ends: np.ndarray, shocks: np.ndarray, grid: np.ndarray) -> np.ndarray:
    nodes, shares = _stencil(ends, grid)
    density = np.exp(-(shocks**2) / 2)
    nodes += np.repeat(np.arange(len(ends)) * len(grid), len(shocks))
    shares *= np.tile(density / density.sum(), len(ends))
    return np.bincount(nodes.ravel(), shares.ravel(), len(ends) * len(grid)).reshape(len(ends), -1)


def _width(size: int) -> float:
    return 9 * (size / 128) ** 0.25


def _grid(model: Driver, years: int, size: int, push: float) -> np.ndarray:
    low, high = sorted([model.start, float(model.mean(model.start, years))])
    margin = (high - low) / 5 + _width(size) * model.deviation(years)
    margin += push * model.deviation(1) * model.duration(years)
    return np.linspace(low - margin, high + margin, size)


def _year(model: Driver, grid: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean end of a year from each node and from today, and the matrix of means."""
    means, shocks = model.mean(np.append(grid, model.start), 1), np.linspace(-8, 8, count)
    return means, _averaging(means[:, None] + model.deviation(1) * shocks, shocks, grid)


def _at_the_end(model: Driver, years: int, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    shocks = np.linspace(-1, 1, 2 * nodes) * (_width(nodes) + 1)
    density = np.exp(-(shocks**2) / 2)
    return model.mean(model.start, years) + model.deviation(years) * shocks, density / density.sum()


def _quantiles(samples: np.ndarray, tail: float) -> np.ndarray:
    before, left, middle, right, after = (samples[:, i : samples.shape[1] - 4 + i : 2] for i in range(5))
    slope, curve = (right - left) / 2, (right + left) / 2 - middle
    curve[curve == 0] = -1e-300
    vertex = np.where(np.abs(slope) < 2 * np.abs(curve), middle - slope**2 / (4 * curve), middle)
    lowest, highest = np.minimum(np.minimum(left, right), vertex), np.maximum(np.maximum(left, right), vertex)
    count, half = middle.shape[1], 6 / middle.shape[1]
    centres = half * (2 * np.arange(count) + 1) - 6
    full, flat = ndtr(centres + half) - ndtr(centres - half), np.stack([middle, slope, curve]).reshape(3, -1)

    def crossings(level: np.ndarray) -> tuple[np.ndarray, ...]:
        above = lowest > level[:, None]
        index = np.flatnonzero((highest > level[:, None]) & ~above)
        row, cell = np.divmod(index, count)
        c, b, a = flat[:, index]
        c -= level[row]
        steepness = np.sqrt(np.maximum(b * b - 4 * a * c, 1e-300))
        pivot = -(b + np.copysign(steepness, b)) / 2
        roots = np.clip([c / pivot, pivot / a], -1, 1)
        near, far = ndtr(centres[cell] + half * roots)
        partial = np.copysign(1, b) * (far - near) + (a > 0) * full[cell]
        return above @ full + np.bincount(row, partial, len(level)), row, cell, roots, steepness

    level = samples.min(axis=1)
    step = samples.max(axis=1) - level
    level = level - step / 2
    for _ in range(35):
        level = np.where(crossings(level + step)[0] > tail, level + step, level)
        step = step / 2
    _, row, cell, t, steepness = crossings(level)
    cubic = ((after - before)[row, cell] / 2 - 2 * slope[row, cell]) / 6
    quartic = ((after + before - 2 * middle)[row, cell] / 2 - 4 * curve[row, cell]) / 12
    weights = (np.abs(t) < 1) * np.exp(-((centres[cell] + half * t) ** 2) / 2) / steepness
    corrections = np.bincount(row, np.sum(weights * (cubic + quartic * t) * t * (t * t - 1), axis=0), len(level))
    return level + corrections / (np.bincount(row, weights.sum(axis=0), len(level)) + 1e-300)


def time_consistent_value(payoff: Payoff, inputs: Inputs, base: Inputs, nodes: int) -> float:
    """The grids are those of the `base` inputs, so that a bump does not move them."""
    years, cost, z = round(inputs["years"]), inputs["cost_rate"], ndtri(inputs["confidence"])
    rates, mortality = driver(inputs, "hedgeable"), driver(inputs, "unhedgeable")
    (ends, across), (y, down) = _at_the_end(rates, years, nodes), _at_the_end(mortality, years, nodes)
    best_estimate = down @ payoff(ends, y[:, None], inputs) @ across

    x = _grid(driver(base, "hedgeable"), years, nodes // 2, 0)
    y = _grid(driver(base, "unhedgeable"), years, nodes, base["cost_rate"] * ndtri(base["confidence"]))
    values = payoff(x, y[:, None], inputs)
    changes = np.diff(values, axis=0)
    if (rising := changes.min() >= 0) or changes.max() <= 0:
        means, average = _year(mortality, y, max(nodes // 4, 32) + 1)
        plain = payoff(ends, y[:, None], inputs) @ across
        worst = _averaging(means[:, None] + mortality.deviation(1) * (z if rising else -z), np.zeros(1), y)
        step, values = average + cost * (worst - average), plain
        for _ in range(years):
            values, plain = step @ values[:nodes], average @ plain[:nodes]
        return best_estimate + values[-1] - plain[-1]

    (_, hedge), (means, average) = _year(rates, x, len(x) + 1), _year(mortality, y, nodes + 1)
    reached = hedge[-1]
    for _ in range(years - 1):
        reached = reached @ hedge[:-1]
    plain = values @ reached
    shocks = np.linspace(-8, 8, nodes + 1)[nodes // 8 - 1 : 1 - nodes // 8]
    columns, shares = _stencil(means[:, None] + mortality.deviation(1) * shocks, y)
    sample = csr_array((shares.T.ravel(), columns.T.ravel(), np.arange(0, shares.size + 1, 8)))
    for t in reversed(range(years)):
        hedged = values[:nodes] @ (hedge[:-1] if t else hedge[-1:]).T
        mean = average @ hedged
        samples = (sample @ hedged).T.reshape(-1, len(shocks))
        values = mean + cost * (_quantiles(samples, 1 - inputs["confidence"]).reshape(-1, nodes + 1).T - mean)
        plain = average @ plain[:nodes]
    return best_estimate + values[-1, 0] - plain[-1]
