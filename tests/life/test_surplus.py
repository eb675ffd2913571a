import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxprice as jp
from jaxprice import life
from tests.life.policies import WHOLE, bumped, schedule, whole_life_value

POLICY = jp.replace(WHOLE, {"age": 60, "term": 40, "cash_value": schedule([0, 40], [9000, 100_000])})
ACTUAL = jp.replace(
    POLICY,
    {
        "premium": 820,
        "expense": 90,
        "lapse_rate": 0.05,
        "mortality.b": 2e-6,
        "rates.volatility": 0.04,
        "rates.long_run_mean": 0.07,
        "rates.risk_premium": 0.3,
    },
)
INSURER = life.Insurer(
    policy=POLICY, actual=ACTUAL, policies=5000, cash=3e7, bond_maturities=[2, 10], bond_faces=[2e7, 8e7]
)


def bond_prices(model, rate, maturities):
    k, s = model.mean_reversion, model.volatility
    duration, level = -np.expm1(-k * maturities) / k, model.long_run_mean + model.risk_premium * s / k
    drift = (level - s**2 / (2 * k**2)) * (maturities - duration) + s**2 * duration**2 / (4 * k)
    return np.exp(-np.multiply.outer(rate, duration) - drift)


@pytest.mark.slow
def test_simulated_surplus_has_the_stated_mean_and_variance():
    """Over two days: the true rate, deaths and lapses are drawn, and both sides of the balance sheet revalued."""
    random, size, step, count = np.random.default_rng(0), 2_000_000, 0.005, 5000
    rates = np.linspace(0.03, 0.07, 5)
    later = jp.replace(POLICY, {"age": 60 + step, "term": 40 - step})
    later = jp.replace(later, {"cash_value": schedule([0, 40 - step], [9000 + 91_000 / 40 * step, 100_000])})
    revalue = np.polynomial.Polynomial.fit(
        rates, [whole_life_value(jp.replace(later, {"rates.initial_rate": r})) for r in rates], 4
    )
    shocks = random.standard_normal(size // 2)
    shocks = np.concatenate([shocks, -shocks])
    rate = 0.05 + 0.4975 * (0.07 - 0.05) * step + 0.04 * step**0.5 * shocks
    deaths = random.binomial(count, (0.00022 + 2e-6 * 1.124**60) * step, size)
    lapses = random.binomial(count, (0.05 + 0.05) * step, size)
    cash = 3e7 * (1 + 0.05 * step) + count * (820 - 90) * step - deaths * 100_000 - lapses * 9000
    bonds = bond_prices(ACTUAL.rates, rate, INSURER.bond_maturities - step) @ INSURER.bond_faces
    after = cash + bonds - (count - deaths - lapses) * revalue(rate)
    before = 3e7 + bond_prices(ACTUAL.rates, 0.05, INSURER.bond_maturities) @ INSURER.bond_faces
    before -= count * whole_life_value(POLICY)

    found = life.surplus(INSURER)
    assert_allclose(found.value, before, rtol=1e-9)
    assert_allclose(np.var(after) / step, found.variance, rtol=0.01)
    # The antithetic shocks leave only the noise of the decrements. Each source is larger than the tolerance.
    tolerance = 4 * np.sqrt((found.variances.mortality + found.variances.lapses) / step / size)
    assert abs((after.mean() - before) / step - found.expected_gain) < tolerance < min(np.abs(found.gains))


@pytest.mark.slow
def test_ignoring_the_option_margin():
    careless = jp.replace(POLICY, {"rates.volatility": 0.0288 / 2**0.5, "rates.risk_premium": 0.1 * 2**0.5})
    gains = life.surplus(jp.replace(INSURER, {"policy": careless, "actual": POLICY})).gains
    down, level, up = (whole_life_value(bumped(careless, "rates.initial_rate", h)) for h in (-1e-3, 0, 1e-3))
    assert_allclose(gains.model / 5000, -(0.0288**2) * (down - 2 * level + up) / 1e-6 / 4, rtol=1e-4)
    assert list(gains[2:6]) == [0] * 4


@pytest.mark.parametrize("risk", [0, 0.15])
@pytest.mark.slow
def test_portfolios(risk):
    portfolio = life.optimal_portfolio(INSURER, risk=risk) if risk else life.matching_portfolio(INSURER)
    holdings = {"cash": float(portfolio.cash), "bond_faces": np.asarray(portfolio.bond_faces)}
    before, after = life.surplus(INSURER), life.surplus(jp.replace(INSURER, holdings))
    assert_allclose(after.value, before.value)
    assert_allclose(np.sqrt(after.variances.rates), risk * before.value, atol=1e-6)
    assert_allclose(after.gains.risk_premium, risk * before.value * 0.3, atol=1e-6)


def test_bad_input():
    with pytest.raises(ValueError, match="initial_rate must be the same as the policy's"):
        life.surplus(jp.replace(INSURER, {"actual.rates.initial_rate": 0.06}))
    with pytest.raises(ValueError, match="each bond needs a maturity and a face amount"):
        life.surplus(jp.replace(INSURER, {"bond_faces": [1]}))
    with pytest.raises(TypeError, match="Vasicek or CIR"):
        jp.replace(INSURER, {"policy.rates": jp.Curve.flat(0.03)})
