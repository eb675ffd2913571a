"""Closed forms for steps and calls on `u = a x + b y`, where both drivers are Gaussian, with NumPy and SciPy."""

import itertools

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import norm


def mean(terms, centre, variance):
    """Of `step × 1{u > strike} + call × max(u − strike, 0) + top × 1{u > cap}`, for a normal `u`."""
    deviation = np.sqrt(variance) + 1e-300
    low, high = (
        np.clip(centre - terms[name], -40 * deviation, 40 * deviation) / deviation for name in ("strike", "cap")
    )
    call = (centre - terms["strike"]) * ndtr(low) + deviation * norm.pdf(low)
    return terms["step"] * ndtr(low) + terms["call"] * call + terms["top"] * ndtr(high)


def _moves(model, loading, years):
    """What a Vasicek driver adds to the mean of `u`, and the deviation that each year's shock gives it."""
    speed = model.mean_reversion
    end = model.long_run_mean + (model.initial_rate - model.long_run_mean) * np.exp(-speed * years)
    deviation = model.volatility * np.sqrt(-np.expm1(-2 * speed) / (2 * speed))
    return loading * end, abs(loading) * deviation * np.exp(-speed * np.arange(years)[::-1])


def _sum(case, years):
    (x, across), (y, down) = (
        _moves(case.hedgeable, case.terms["a"], years),
        _moves(case.unhedgeable, case.terms["b"], years),
    )
    return x + y, across**2, down


def best_estimate(case):
    centre, hedged, down = _sum(case, round(float(case.years)))
    return mean(case.terms, centre, hedged.sum() + down @ down)


def monotone_value(case, sign):
    """Under value at risk, a year is the normal shock, or with weight `cost_rate` its bad quantile."""
    centre, hedged, down = _sum(case, round(float(case.years)))
    bad = np.array(list(itertools.product([0, 1], repeat=len(down))))
    weights = np.prod(np.where(bad, case.cost_rate, 1 - case.cost_rate), axis=1)
    return weights @ mean(
        case.terms, centre + sign * ndtri(case.confidence) * bad @ down, hedged.sum() + (1 - bad) @ down**2
    )


def _value_at_risk(function, confidence):
    """Of a function with at most one peak: the most that it keeps over an interval as likely as the tail."""

    def sides(t):
        return function(ndtri(ndtr(t) * confidence)), function(-ndtri(ndtr(-t) * confidence))

    t = np.linspace(-9, 9, 3601)
    kept = np.minimum(*sides(t))
    best = np.clip(kept.argmax(), 1, len(t) - 2)
    left, right = t[best - 1], t[best + 1]
    if np.subtract(*sides(left)) * np.subtract(*sides(right)) >= 0:
        return kept.max()
    return min(sides(brentq(lambda t: np.subtract(*sides(t)), left, right, xtol=1e-15)))


def central_path_capital(case, t):
    centre, hedged, down = _sum(case, round(float(case.years)))
    later = hedged[t:].sum() + down[t + 1 :] @ down[t + 1 :]
    risk = _value_at_risk(lambda shock: mean(case.terms, centre + down[t] * shock, later), case.confidence)
    return risk - mean(case.terms, centre, later + down[t] ** 2)
