"""Duan's likelihood against the estimates that the R package DtD prints for the same five series."""

from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess3

import jaxprice as jp
from jaxprice import calibration, guaranty

TIMES, DEBT, RATE, *EQUITY = np.loadtxt(
    Path(__file__).parents[1] / "reference/equity_series.csv", delimiter=",", skiprows=1, unpack=True
)
OWED = DEBT * np.exp(-RATE)
DRIFTS = 0.08604387, 0.12653872, -0.00984835, 0.05445239, 0.05853293
VOLATILITIES = 0.08221778, 0.09499804, 0.08704835, 0.10081607, 0.10755232


def fit(equity):
    return calibration.duan(equity, DEBT, times=TIMES, rate=RATE)


def assets(volatility, equity, owed=OWED):
    def d1(value):
        return np.log(value / owed) / volatility + volatility / 2

    def excess(value):
        return value * stats.norm.cdf(d1(value)) - owed * stats.norm.cdf(d1(value) - volatility) - equity

    found = optimize.newton(excess, equity + owed, lambda value: stats.norm.cdf(d1(value)), tol=1e-12)
    return found, d1(found)


def loss(point, equity, owed=OWED):
    (drift, volatility), (value, d1), dt = point, assets(point[1], equity, owed), np.diff(TIMES)
    density = stats.norm.logpdf(np.diff(np.log(value)), (drift - volatility**2 / 2) * dt, volatility * np.sqrt(dt))
    return -np.sum(density - np.log(value[1:]) - stats.norm.logcdf(d1[1:]))


def test_estimates_and_their_errors():
    found = fit(np.array(EQUITY))
    assert found.converged.all()
    assert_allclose([found.model.drift, found.model.volatility], [DRIFTS, VOLATILITIES], rtol=0, atol=1e-6)
    for row, point in enumerate(zip(DRIFTS, VOLATILITIES, strict=True)):
        errors = np.sqrt(np.diag(np.linalg.inv(approx_hess3(np.array(point), loss, args=(EQUITY[row],)))))
        assert_allclose([found.standard_errors.drift[row], found.standard_errors.volatility[row]], errors, rtol=1e-4)
        assert found.model.assets[row] == pytest.approx(assets(point[1], EQUITY[row])[0][-1], rel=1e-6)


@pytest.mark.slow
def test_the_error_of_the_volatility_carries_into_the_premium():
    def premium(firm):
        case = jp.replace(guaranty.example(), {"assets": firm.assets, "liabilities": firm.assets / 1.1})
        return guaranty.premium(guaranty.with_volatility(case, firm.volatility))

    found = fit(EQUITY[2])
    low, high = (
        premium(jp.replace(found.model, {"volatility": s, "assets": assets(s, EQUITY[2])[0][-1]}))
        for s in found.model.volatility + np.array([-1e-6, 1e-6])
    )
    expected = (high - low) / 2e-6 * found.standard_errors.volatility
    assert calibration.propagate(premium, found).standard_error == pytest.approx(float(expected), rel=1e-6)


@pytest.mark.slow
def test_the_fit_has_derivatives_by_its_data():
    slopes = jax.grad(lambda equity: fit(equity).model.volatility)(EQUITY[2])
    low, high = (fit(EQUITY[2] + change * (np.arange(len(TIMES)) == 7)).model.volatility for change in (-1e-3, 1e-3))
    assert slopes[7] == pytest.approx(float(high - low) / 2e-3, rel=1e-5)


def test_gaps_are_passed_over_and_a_hopeless_series_says_why():
    equity = np.array(EQUITY)
    equity[0, 10:20], equity[1, 2:] = np.nan, np.nan
    found = fit(equity)
    assert found.observations[0] == len(TIMES) - 10
    assert found.converged.tolist() == [True, False, True, True, True]
    assert np.isnan(found.model.volatility[1])
    with pytest.raises(ValueError, match="equity must be above 0"):
        fit(-equity)
    with pytest.raises(ValueError, match="debt must be one number or one for each"):
        calibration.duan(equity, DEBT[:3], dt=0.05)


@pytest.mark.slow
def test_insurers_with_histories_of_different_lengths_are_fitted_and_priced():
    histories = [[column, column[:3]] for column in (EQUITY[0], DEBT, TIMES)]
    result = calibration.insurers(*histories[:2], times=histories[2], scheme=guaranty.example())

    best = optimize.minimize(loss, [0, 0.1], (EQUITY[0] / DEBT, 1), "Nelder-Mead", options={"xatol": 1e-8}).x
    value = DEBT[-1] * assets(best[1], EQUITY[0] / DEBT, 1)[0][-1]
    case = jp.replace(guaranty.example(), {"assets": value, "liabilities": DEBT[-1]})
    assert_allclose([result.drift.value[0], result.volatility.value[0]], best, atol=1e-6)
    assert_allclose(result.assets.value[0], value, rtol=1e-6)
    assert_allclose(result.premium.value[0], guaranty.premium(guaranty.with_volatility(case, best[1])), rtol=1e-5)
    assert np.isnan(result.premium.value[1])
    assert "too few points" in result.fit.cause[1]


def test_an_insurer_needs_all_three_histories():
    with pytest.raises(ValueError, match="insurer 0 needs one or more times"):
        calibration.insurers([EQUITY[0]], [DEBT[1:]], times=[TIMES])
