"""The premium by direct quadrature of positive integrands, which shares nothing with the closed form."""

import numpy as np
from scipy.special import ndtr

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
# Panels shrink toward both ends of a stretch, where a steep tail or the bend of a short put holds the mass.
_HALF = np.concatenate([[0], 2.0 ** np.arange(-13, -3), np.arange(2, 9) / 16])
_EDGES = np.concatenate([_HALF, 1 - _HALF[-2::-1]])
_POINTS = (_EDGES[:-1, None] + np.diff(_EDGES)[:, None] * (_NODES + 1) / 2).reshape(-1, 1)
_SHARES = (np.diff(_EDGES)[:, None] * _WEIGHTS / 2).reshape(-1, 1)


def _clip(x, lower, upper):
    """Compares real parts, so that a complex step passes through."""
    return np.where(x.real < lower.real, lower, np.where(x.real > upper.real, upper, x))


def _integral(function, lower, upper, *bends):
    cuts = np.sort([_clip(bend, lower, upper) for bend in bends], axis=0)
    stretches = zip([lower, *cuts], [*cuts, upper], strict=True)
    return sum((b - a) * np.sum(_SHARES * function(a + (b - a) * _POINTS), axis=0) for a, b in stretches)


def variance_rate(x):
    x = {"liability_maturity": 0, "other_volatility": 0} | x
    speed = x["rates.mean_reversion"]
    bond, owed = (
        x["rates.volatility"] * -np.expm1(-speed * x[name]) / speed for name in ("bond_maturity", "liability_maturity")
    )
    with_rates = x["stock_weight"] * x["stock_bond_volatility"] + x["bond_weight"] * bond - owed
    return with_rates**2 + (x["stock_weight"] * x["stock_own_volatility"]) ** 2 + x["other_volatility"] ** 2


def components(x):
    """`x` maps dotted names to columns of insurers that start above the closure level."""
    assets, owed = x["assets"], x["compensation_ratio"] * x["liabilities"]
    closure, forbearance, capital, compensation = (
        np.log(x[f"{name}_ratio"] * x["liabilities"] / assets)
        for name in ("closure", "forbearance", "capital", "compensation")
    )
    variance = variance_rate(x) * x["audit_time"]
    deviation, later = np.sqrt(variance), np.sqrt(variance_rate(x) * x["grace_period"])

    def density(u):
        free = np.exp(-((u + variance / 2) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        return free * -np.expm1(2 * closure * (u - closure) / variance)

    def put(u):
        distance = (compensation - u) / later
        return owed * ndtr(distance + later / 2) - assets * np.exp(u) * ndtr(distance - later / 2)

    hit = ndtr(closure / deviation + deviation / 2) + np.exp(-closure) * ndtr(closure / deviation - deviation / 2)
    topped_up = _clip(compensation, closure, forbearance)
    gap = owed - x["closure_ratio"] * x["liabilities"]
    return (
        np.where(gap.real > 0, gap, 0) * hit,
        _integral(lambda u: (owed - assets * np.exp(u)) * density(u), closure, topped_up, 0 * closure),
        _integral(lambda u: put(u) * density(u), forbearance, capital, 0 * closure, compensation),
    )


def premium(x):
    return sum(components(x))


def greek(x, name):
    """By a complex step, which does not subtract."""
    return premium({**x, name: x[name] + 1e-30j}).imag * 1e30
