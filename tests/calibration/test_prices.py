from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxprice as jp
from jaxprice import calibration
from jaxprice.calibration import Status
from jaxprice.io import load_model

TIMES = np.array([0.5, 1, 2, 5, 10, 30])
MISFITS = 1e-4 * np.array([1, -2, 0.5, 2, -1, 0.3])
STORED = Path(__file__).parents[1] / "io" / "model_format_1.json"


@jp.record
class Annuity:
    curve: jp.Curve
    payment: jp.Real = jp.field(above=0)
    time: jp.Real = jp.field(at_least=0)


def present_value(annuity):
    return annuity.payment * annuity.curve.bond_price(annuity.time)


def test_a_pricers_inputs_are_fitted_as_scipy_fits_them():
    def formula(t, rate, payment):
        return payment * np.exp(-rate * t)

    def fit_to(prices):
        start = Annuity(curve=jp.Curve.flat(0.1), payment=50, time=TIMES)
        return calibration.fit_prices(present_value, start, prices, free=["curve.zero_rates", "payment"])

    prices = formula(TIMES, 0.03, 100) + 1e3 * MISFITS
    fit = fit_to(np.where(TIMES == 2, np.nan, prices))
    best, covariance = optimize.curve_fit(formula, TIMES[TIMES != 2], prices[TIMES != 2], (0.03, 100))
    assert (fit.status, fit.observations) == (Status.CONVERGED, 5)
    assert_allclose([*fit.model.curve.zero_rates.tolist(), fit.model.payment], best, rtol=1e-7)
    # SciPy leaves out the curvature of the pricer, which the small residuals multiply.
    assert_allclose(fit.covariance, covariance, rtol=5e-3)

    exact = fit_to(np.where(TIMES < 10, np.nan, formula(TIMES, 0.03, 100)))
    assert_allclose(exact.model.payment, 100, rtol=1e-10)
    assert np.isnan(exact.standard_errors.payment)
    assert fit_to(np.where(TIMES < 30, np.nan, prices)).status == Status.TOO_FEW_POINTS


def test_prices_of_another_shape_are_refused():
    start = Annuity(curve=jp.Curve.flat(0.1), payment=50, time=TIMES)
    with pytest.raises(ValueError, match=r"shape \(6,\), and prices has shape \(2,\)"):
        calibration.fit_prices(present_value, start, [1, 2], free="payment")


def regress(rates, k, theta, s):
    """Vasicek yields are linear in the short rate and the risk premium."""
    slope = (1 - np.exp(-k * TIMES)) / (k * TIMES)
    rest = (theta - s**2 / (2 * k**2)) * (1 - slope) + s**2 * slope**2 * TIMES / (4 * k)
    design = np.stack([slope, s / k * (1 - slope)], axis=1)
    best, squares = np.linalg.lstsq(design, rates - rest)[:2]
    return best, squares[0] / (len(TIMES) - 2) * np.linalg.inv(design.T @ design)


@pytest.mark.slow
def test_a_curve_gives_the_risk_premium_with_the_uncertainty_of_the_series_fit():
    earlier, rates = load_model(STORED), 0.02 + 0.004 * np.log1p(TIMES) + MISFITS
    fit = calibration.yield_curve(earlier, jp.Curve(times=TIMES, zero_rates=rates))
    point = np.array([earlier.model.mean_reversion, earlier.model.long_run_mean, earlier.model.volatility])
    best, own = regress(rates, *point)
    assert fit.converged
    assert_allclose([fit.model.initial_rate, fit.model.risk_premium], best, rtol=1e-9)
    assert fit.model.mean_reversion == point[0]

    steps = 1e-6 * np.eye(3)
    slopes = np.transpose([regress(rates, *(point + h))[0] - regress(rates, *(point - h))[0] for h in steps]) / 2e-6
    jacobian = np.vstack([slopes[0], np.eye(3), slopes[1]])
    expected = jacobian @ earlier.covariance[1:, 1:] @ jacobian.T
    expected[np.ix_([0, 4], [0, 4])] += own
    assert_allclose(fit.covariance, expected, rtol=1e-5)


@pytest.mark.slow
def test_a_curve_that_the_model_cannot_follow_fails_the_fit():
    earlier, rates = load_model(STORED), 0.03 + 0.01 * np.resize([1, -1], len(TIMES))
    curve = jp.Curve(times=TIMES, zero_rates=rates)
    failed, accepted = (calibration.yield_curve(earlier, curve, misfit_tolerance=most) for most in (0.005, 0.02))
    assert failed.status == calibration.Status.POOR_FIT
    assert np.isnan(failed.model.risk_premium)
    best, _ = regress(rates, earlier.model.mean_reversion, earlier.model.long_run_mean, earlier.model.volatility)
    assert_allclose([accepted.model.initial_rate, accepted.model.risk_premium], best, rtol=1e-9)
    assert failed.loss == accepted.loss


def test_yield_curve_takes_a_model_and_then_a_curve():
    with pytest.raises(TypeError, match="got Curve and Vasicek"):
        calibration.yield_curve(jp.Curve.flat(0.03), load_model(STORED).model)


@pytest.mark.slow
def test_a_class_is_fitted_to_a_curve_alone():
    k, theta, s = 0.3, 0.04, 0.02
    slope = (1 - np.exp(-k * TIMES)) / (k * TIMES)
    rates = 0.02 * slope + (theta - s**2 / (2 * k**2)) * (1 - slope) + s**2 * slope**2 * TIMES / (4 * k)
    rates += MISFITS / 100
    fit = calibration.yield_curve(jp.Vasicek, jp.Curve(times=TIMES, zero_rates=rates))
    assert_allclose([getattr(fit.model, name) for name in fit.names], [0.02, k, theta, s], rtol=0.02)
    assert_allclose(fit.root_mean_square, np.sqrt(np.mean((fit.model.zero_rate(TIMES) - rates) ** 2)))


def test_greeks_give_the_error_that_a_fit_leaves_in_each_row():
    def build(model):
        return {"level": model.long_run_mean, "pair": jnp.stack([model.volatility, 2 * model.volatility]), "fixed": 1.0}

    fit = load_model(STORED)
    errors = calibration.input_errors(build, fit)
    greeks = {"level": np.array([3.0, 0]), "pair": np.array([[0.0, 0], [1, 2]]), "fixed": np.ones(2)}
    assert set(errors.loadings) == {"level", "pair"}
    assert_allclose(
        errors.standard_error(greeks), [3 * fit.standard_errors.long_run_mean, 5 * fit.standard_errors.volatility]
    )
