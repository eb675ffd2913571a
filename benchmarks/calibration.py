"""Fits of 1,000 series of 600 points with standard errors, and the coverage of bootstrap intervals."""

import warnings
from collections.abc import Iterator

import jax
import numpy as np
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.model import ARIMA

from benchmarks._harness import Figure, race, require_agreement
from jaxprice import calibration

SERIES, POINTS = 1000, 600
ARIMA_SERIES = 25  # Its loop is timed on this many, and scaled up.


def simulate(
    rng: np.random.Generator, speed: np.ndarray, mean: np.ndarray, volatility: np.ndarray, points: int, dt: float
) -> np.ndarray:
    """One stationary Vasicek series for each row of parameters."""
    kept, spread = np.exp(-speed * dt), volatility / np.sqrt(2 * speed)
    deviations = rng.standard_normal((points, len(speed)))
    for index in range(1, points):
        deviations[index] = kept * deviations[index - 1] + np.sqrt(1 - kept**2) * deviations[index]
    return np.ascontiguousarray((mean + spread * deviations).T)


def _with_errors(count: int, mean_x: np.ndarray, mean_y: np.ndarray, *squares: np.ndarray) -> np.ndarray:
    xx, xy, yy = squares
    slope = xy / xx
    variance = (yy - slope * xy) / count
    errors = np.sqrt(variance * (1 / count + mean_x**2 / xx)), np.sqrt(variance / xx)
    return np.moveaxis([(mean_y - slope * mean_x, slope), errors], -1, 0)


def least_squares(values: np.ndarray) -> np.ndarray:
    x, y = values[:, :-1], values[:, 1:]
    mean_x, mean_y = x.mean(axis=1), y.mean(axis=1)
    x, y = x - mean_x[:, None], y - mean_y[:, None]
    return _with_errors(x.shape[1], mean_x, mean_y, np.vecdot(x, x), np.vecdot(x, y), np.vecdot(y, y))


def raw_sums(values: np.ndarray) -> np.ndarray:
    """Least squares without centring. It copies nothing, and loses digits on a series that is far from zero."""
    count, first, last = values.shape[1] - 1, values[:, 0], values[:, -1]
    total, squares, products = values.sum(axis=1), np.vecdot(values, values), np.vecdot(values[:, :-1], values[:, 1:])
    x, y = (total - last) / count, (total - first) / count
    spreads = squares - last**2 - count * x * x, products - count * x * y, squares - first**2 - count * y * y
    return _with_errors(count, x, y, *spreads)


def autoreg_loop(values: np.ndarray) -> np.ndarray:
    results = (AutoReg(series, lags=1).fit() for series in values)
    return np.array([(result.params, result.bse) for result in results])


def arima_loop(values: np.ndarray) -> np.ndarray:
    # In percent, where its optimiser converges in fewer steps and more often.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = (ARIMA(100 * series, order=(1, 0, 0)).fit() for series in values)
        return np.array([(result.params, result.bse) for result in results])


def speed() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    truth = rng.uniform(0.3, 2, SERIES), rng.uniform(0.02, 0.06, SERIES), rng.uniform(0.005, 0.02, SERIES)
    values = simulate(rng, *truth, POINTS, 1 / 12)
    vectorised = {
        "ours": lambda: calibration.ar1(values),
        "centred": lambda: least_squares(values),
        "raw": lambda: raw_sums(values),
    }
    ours, centred, raw = race(vectorised, rounds=51).values()
    loops = {"autoreg": lambda: autoreg_loop(values), "arima": lambda: arima_loop(values[:ARIMA_SERIES])}
    autoreg, arima = race(loops, rounds=3).values()
    fit = ours.result
    for index, part in enumerate((fit.model, fit.standard_errors)):
        both = np.stack([part.intercept, part.coefficient], axis=1)
        for name, peer in ("AutoReg", autoreg), ("least squares", centred), ("raw sums", raw):
            require_agreement(name, both, peer.result[:, index], rtol=1e-6)
    # ARIMA also counts the first value's stationary density, which moves an estimate by part of its standard error.
    misses = (fit.model.coefficient[:ARIMA_SERIES] - arima.result[:, 0, 1]) / arima.result[:, 1, 1]
    require_agreement("ARIMA", misses, 0, atol=1)

    yield Figure("AR(1) fits against least squares in vectorised NumPy", centred.seconds / ours.seconds, at_least=1)
    yield Figure("AR(1) fits against the same from raw sums, without centring", raw.seconds / ours.seconds)
    yield Figure("AR(1) fits against an AutoReg loop", autoreg.seconds / ours.seconds, at_least=5)
    yield Figure(
        f"AR(1) fits against an ARIMA loop, scaled from {ARIMA_SERIES} series",
        arima.seconds * SERIES / ARIMA_SERIES / ours.seconds,
        at_least=100,
    )
    yield Figure("time for all the fits", 1000 * ours.seconds, "ms")
    yield Figure("compile time", ours.first_call - ours.seconds, "s")


def coverage(series: int = 600, samples: int = 199) -> Iterator[Figure]:
    """How often 95% intervals hold the truth, on 40 years of quarterly rates with mean reversion from 0.1 to 1."""
    rng = np.random.default_rng(1)
    truth = {
        "mean_reversion": np.geomspace(0.1, 1, series),
        "long_run_mean": rng.uniform(0.02, 0.06, series),
        "volatility": rng.uniform(0.005, 0.02, series),
    }
    values = simulate(rng, *truth.values(), points=161, dt=0.25)
    result = calibration.bootstrap(calibration.vasicek, values, jax.random.key(0), samples=samples, dt=0.25)
    fitted = np.asarray(result.converged)
    for name, true in truth.items():
        # A series that could not be fitted counts as a miss.
        inside = (getattr(result.lower, name) <= true) & (true <= getattr(result.upper, name))
        yield Figure(f"coverage of 95% intervals for {name}, {series} series", 100 * float(np.mean(inside)), "%")
    for label, model in ("before", result.uncorrected), ("after", result.model):
        errors = np.asarray(model.mean_reversion) - truth["mean_reversion"]
        yield Figure(f"bias of the mean reversion {label} correction", float(errors[fitted].mean()), "a year")


def run() -> Iterator[Figure]:
    yield from speed()
    yield from coverage()
