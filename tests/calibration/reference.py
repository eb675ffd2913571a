"""Likelihoods and least squares written with NumPy and SciPy alone.

A fit takes seconds to compile for each shape, so most series in these tests have the length of the built-in one.
"""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

LENGTH = 203


def simulate(seed, times, speed=0.5, mean=0.04, volatility=0.01):
    rng, values = np.random.default_rng(seed), [mean]
    for step in np.diff(times):
        values.append(rng.normal(*transition(values[-1], step, speed, mean, volatility)))
    return np.array(values)


def transition(rate, step, speed, mean, volatility):
    kept = np.exp(-speed * step)
    return mean + (rate - mean) * kept, volatility * np.sqrt((1 - kept**2) / (2 * speed))


def vasicek_loss(rates, times, *parameters):
    return -stats.norm(*transition(rates[:-1], np.diff(times), *parameters)).logpdf(rates[1:]).sum()


def cir_transition(rate, step, speed, mean, volatility):
    unit = volatility**2 * (1 - np.exp(-speed * step)) / (4 * speed)
    return stats.ncx2(4 * speed * mean / volatility**2, rate * np.exp(-speed * step) / unit, scale=unit)


def least_squares(values, dt):
    """Mean reversion, long-run mean and volatility by regression and the exact map."""
    slope, intercept = np.polyfit(values[:-1], values[1:], 1)
    variance, speed = np.var(values[1:] - slope * values[:-1]), -np.log(slope) / dt
    return np.array([speed, intercept / (1 - slope), np.sqrt(variance * 2 * speed / (1 - slope**2))])


def parameters(model):
    return np.stack([model.mean_reversion, model.long_run_mean, model.volatility], axis=-1)


def assert_maximises(fit, loss):
    """The fit has this loss, a zero gradient of it, and the inverse of its Hessian for a covariance."""
    assert fit.converged, fit.cause
    point, errors = parameters(fit.model), parameters(fit.standard_errors)
    size, axes = 2e-3, np.eye(3)

    def moved(shift):
        return loss(*(point + size * errors * shift))

    assert_allclose(fit.loss, moved(0), rtol=1e-9)
    assert_allclose([(moved(a) - moved(-a)) / (2 * size) for a in axes], 0, atol=1e-4)
    hessian = [[moved(a + b) - moved(a - b) - moved(b - a) + moved(-a - b) for a in axes] for b in axes]
    correlation = np.asarray(fit.covariance)[1:, 1:] / np.outer(errors, errors)
    assert_allclose(correlation, np.linalg.inv(np.array(hessian) / (2 * size) ** 2), atol=2e-3)
