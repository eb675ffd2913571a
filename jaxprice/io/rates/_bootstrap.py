"""Zero rates from par yields."""

import numpy as np

_LIMIT = 5.0  # On the forward rate, in both directions.


def zero_rates_from_par(maturities: np.ndarray, yields: np.ndarray, frequency: int) -> np.ndarray:
    """The continuous zero rates at which a bond of each maturity, with its yield as its coupon, is worth 1.

    Coupons fall `frequency` times a year, counted back from maturity, and a short first period earns its share.
    So a bill earns simple interest. The forward rate is constant between maturities, as it is in `Curve`, which
    therefore prices these bonds at par exactly. The result is NaN from the first bond that no rate prices at par.
    """
    times, logs = np.zeros(1), np.zeros(1)
    for maturity, coupon in zip(maturities, yields, strict=True):
        dates = _coupon_dates(maturity, frequency)
        flows = coupon * np.diff(dates, prepend=0)
        flows[-1] += 1
        known = flows * np.exp(-np.interp(dates, times, logs))
        forward = _forward_rate(known, np.maximum(dates - times[-1], 0))
        times, logs = np.append(times, maturity), np.append(logs, logs[-1] + forward * (maturity - times[-1]))
    return logs[1:] / times[1:]


def slopes_by_par(maturities: np.ndarray, zero_rates: np.ndarray, frequency: int) -> np.ndarray:
    """The derivative of each of those zero rates, down the rows, by each par yield."""
    knots, units = np.append(0, maturities), np.eye(len(maturities) + 1)[1:]
    by_logs = []
    for maturity in maturities:
        dates = _coupon_dates(maturity, frequency)
        between = np.stack([np.interp(dates, knots, unit) for unit in units])
        discounts = np.exp(-(maturities * zero_rates) @ between)
        coupons = np.diff(dates, prepend=0) * discounts
        # The par yield is (1 − P) / annuity.
        par = (1 - discounts[-1]) / coupons.sum()
        by_logs.append((between[:, -1] * discounts[-1] + par * between @ coupons) / coupons.sum())
    return np.linalg.inv(np.array(by_logs) * maturities)


def _coupon_dates(maturity: float, frequency: int) -> np.ndarray:
    return maturity - np.arange(max(np.ceil(maturity * frequency - 1e-9), 1))[::-1] / frequency


def _forward_rate(flows: np.ndarray, delays: np.ndarray) -> float:
    """The rate at which the flows are worth 1, by bisection: SciPy's solvers take longer to import than this to run."""

    def is_dear(rate: float) -> bool:
        with np.errstate(over="ignore", invalid="ignore"):
            return bool(flows @ np.exp(-rate * delays) > 1)

    high = _LIMIT
    low = -min(_LIMIT, 100 / delays[-1])
    if is_dear(high) or not is_dear(low):
        return np.nan
    for _ in range(64):
        middle = (low + high) / 2
        low, high = (middle, high) if is_dear(middle) else (low, middle)
    return (low + high) / 2
