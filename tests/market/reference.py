"""The reference quotes, and prices written with NumPy and SciPy alone."""

from pathlib import Path

import numpy as np
from scipy import integrate, optimize, stats

import jaxprice as jp

FOLDER = Path(__file__).parents[1] / "reference"


def table(name):
    return np.genfromtxt(FOLDER / f"{name}.csv", delimiter=",", names=True)


SWAPTIONS, POINTS, DEMONSTRATION = table("swaptions"), table("swaption_curve"), table("extrapolation_2027")
CURVE = jp.Curve(times=POINTS["maturity"], zero_rates=POINTS["zero_rate_cc"])
SWAPS = DEMONSTRATION[~np.isnan(DEMONSTRATION["par_swap_before_cra"])]


def bond(times):
    """On `CURVE`, up to its last point."""
    logs = POINTS["maturity"] * POINTS["zero_rate_cc"]
    return np.exp(-np.interp(times, np.append(0, POINTS["maturity"]), np.append(0, logs)))


def schedule(tenor, frequency):
    delays = tenor - np.arange(np.ceil(tenor * frequency))[::-1] / frequency
    return delays, np.diff(delays, prepend=0)


def swaption_by_quadrature(speed, volatility, expiry, tenor, strike, side=1, frequency=1):
    """The payoff against the normal law of the rate under the measure of the bond that matures at expiry."""
    delays, accruals = schedule(tenor, frequency)
    flows = (strike * accruals + (delays == tenor)) * bond(expiry + delays) / bond(expiry)
    spans = [-np.expm1(-k * t) / k if k else t for k, t in ((speed, delays), (2 * speed, expiry))]
    spreads = volatility * spans[0] * np.sqrt(spans[1])

    def swap(z):
        return side * (1 - flows @ np.exp(-spreads * z - spreads**2 / 2))

    kink = optimize.brentq(swap, -14, 14, xtol=1e-14) if swap(-14) * swap(14) < 0 else 0
    mean = integrate.quad(lambda z: max(swap(z), 0) * np.exp(-z * z / 2), -14, 14, points=[kink], epsabs=1e-14)[0]
    return bond(expiry) * mean * stats.norm.pdf(0)


def smith_wilson(dates, flows, prices, ultimate, speed):
    """The discount function, from the Wilson functions as EIOPA's documentation writes them."""
    omega = np.log1p(ultimate)

    def wilson(t):
        low, high = speed * np.minimum.outer(t, dates), speed * np.maximum.outer(t, dates)
        return np.exp(-omega * np.add.outer(t, dates)) * (low - np.exp(-high) * np.sinh(low))

    zeta = np.linalg.solve(flows.T @ wilson(dates) @ flows, prices - flows.T @ np.exp(-omega * dates))
    return lambda t: np.exp(-omega * t) + wilson(t) @ flows @ zeta
