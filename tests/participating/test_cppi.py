import jax
import mpmath
import numpy as np
import pytest

import jaxprice as jp
from jaxprice import participating
from tests.participating.support import Compiled, assert_finite, assert_gradient, row, stack

SMOOTH = [{}, {"rebalances": 5, "expected_return": 0.0}, {"rebalances": 60}, {"rebalances": 2500}, {"multiplier": 1.5}]
LIMITS = [
    {"multiplier": 1},
    {"multiplier": 0},
    {"asset_volatility": 0},
    {"maturity": 0},
    {"policyholder_share": 1, "guaranteed_rate": 0.05},
    {"asset_volatility": 0, "expected_return": -0.95},
]
CASE = stack(participating.cppi_example(), SMOOTH + LIMITS)


def measures(case):
    gaps = participating.gap_probability, participating.gap_severity, participating.gap_tail_expectation
    continuous = participating.cppi_value(case), *participating.cppi_moments(case), participating.cppi_fund(case, 1.5)
    return [*(pricer(case) for pricer in gaps), *continuous]


compiled = Compiled(measures)


def traded(case, returns):
    """The final fund, by following the rule through the risky asset's growth in each period."""
    period, rate = case.maturity / len(returns), case.interest_rate
    floor = case.policyholder_share * case.assets * np.exp((case.guaranteed_rate - rate) * case.maturity)
    fund = case.assets
    for growth in returns:
        risky = case.multiplier * np.maximum(fund - floor, 0)
        fund, floor = risky * growth + (fund - risky) * np.exp(rate * period), floor * np.exp(rate * period)
    return fund, floor


@pytest.mark.parametrize("index", [0, 1])
@pytest.mark.slow
def test_gap_agrees_with_traded_paths(index):
    case, paths = row(CASE, index), 200_000
    period, volatility = case.maturity / case.rebalances, case.asset_volatility
    shape = int(case.rebalances), paths
    trend = (case.expected_return - volatility**2 / 2) * period
    fund, floor = traded(case, np.random.default_rng(0).lognormal(trend, volatility * period**0.5, shape))
    shortfall = np.maximum(floor - fund, 0) * np.exp(-case.interest_rate * case.maturity)
    samples = shortfall > 0, shortfall, shortfall[shortfall > 0]
    for sample, ours in zip(samples, compiled.values(CASE), strict=False):
        assert abs(ours[index] - sample.mean()) < 4 * sample.std() / len(sample) ** 0.5


@pytest.mark.parametrize("index", range(len(SMOOTH)))
@pytest.mark.slow
def test_gap_keeps_its_digits_in_the_far_tail(index):
    with mpmath.workdps(400):
        case = jax.tree.map(lambda leaf: mpmath.mpf(float(leaf)), row(CASE, index))
        m, count, period = case.multiplier, case.rebalances, case.maturity / case.rebalances
        mean = m * mpmath.exp((case.expected_return - case.interest_rate) * period)
        deviation = case.asset_volatility * mpmath.sqrt(period)
        score = mpmath.log((m - 1) / mean) / deviation + deviation / 2
        put = (m - 1) * mpmath.ncdf(score) - mean * mpmath.ncdf(score - deviation)
        call, cushion = mean - (m - 1) + put, 100 - 90 * mpmath.exp(mpmath.mpf("-0.075"))
        probability = -mpmath.expm1(count * mpmath.log1p(-mpmath.ncdf(score)))
        severity = cushion * put * (call**count - 1) / (call - 1)
        expected = [float(x) for x in (probability, severity, severity / probability)]
    np.testing.assert_allclose(row(compiled.values(CASE)[:3], index), expected, rtol=1e-10)


def test_continuous_trading_is_the_limit_of_frequent_trading():
    case, steps = row(CASE, 0), 20_000
    wiggle = np.resize([1, -1], steps) * case.asset_volatility * (case.maturity / steps) ** 0.5
    assert compiled.values(CASE)[6][0] == pytest.approx(traded(case, np.exp(np.log(1.5) / steps + wiggle))[0], rel=2e-4)


def test_value_and_moments_are_integrals_of_the_fund():
    case, z = row(CASE, 4), np.linspace(-10, 10, 100_001)
    weights, fund = np.exp(-z * z / 2), jax.jit(participating.cppi_fund)
    priced, real = (np.asarray(fund(case, np.exp((drift - 0.02) * 5 + 0.2 * 5**0.5 * z))) for drift in (0.05, 0.065))
    strike, mean = 90 * np.exp(0.175), np.average(real, weights=weights)
    bonus = case.participation_rate * np.average(np.maximum(0.9 * priced - strike, 0), weights=weights)
    expected = np.exp(-0.25) * (strike + bonus), mean, np.average((real - mean) ** 2, weights=weights) ** 0.5
    np.testing.assert_allclose(row(compiled.values(CASE)[3:6], 4), expected, rtol=1e-8)
    assert np.exp(-0.25) * np.average(priced, weights=weights) == pytest.approx(100, rel=1e-12)


def test_limits():
    gaps = np.array(compiled.values(CASE)[:3])[:, len(SMOOTH) :]
    loss = (100 - 90 * np.exp(-0.075)) * (4 - 5 * np.exp(-0.25))
    np.testing.assert_allclose(gaps.T, [[0, 0, 0]] * 5 + [[1, loss, loss]], atol=1e-12)


def test_gradients_equal_differences_and_are_finite_at_the_limits():
    assert_finite(compiled.gradients(CASE))
    assert_gradient(compiled, CASE, slice(len(SMOOTH)))


def test_a_floor_above_the_assets_is_refused():
    with pytest.raises(ValueError, match="guaranteed_rate must be low enough for the assets to cover the floor"):
        participating.gap_probability(jp.replace(participating.cppi_example(), {"guaranteed_rate": 0.08}))
