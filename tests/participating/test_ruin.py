import functools

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxprice as jp
from jaxprice import participating
from tests.participating.support import REFERENCE, Compiled, assert_finite, assert_gradient, row, stack

pytestmark = pytest.mark.slow

TABLE = REFERENCE["ruin_by_asset_volatility"]
SMOOTH = {volatility: {"asset_volatility": float(volatility)} for volatility in TABLE} | {
    "no closed form": {"guaranteed_rate": 0.06, "interest_rate": 0.01, "expected_return": 0.02, "maturity": 7},
    "covered at first": {"asset_volatility": 0.2, "loading": 8, "confidence": 0.8},
    "turning": {"asset_volatility": 0.25, "guaranteed_rate": 0.02, "maturity": 30, "confidence": 0.9},
    "falling guarantee": {"asset_volatility": 0.3, "guaranteed_rate": -0.06, "interest_rate": -0.01},
    "near trigger": {"asset_volatility": 0.3, "swap_trigger": 0.97, "guaranteed_rate": 0.045},
    "steep fall": {"asset_volatility": 0.004, "expected_return": -0.1, "interest_rate": -0.09},
    "rare": {"asset_volatility": 0.06, "loading": 0.1, "confidence": 0.5},
}
LIMITS = {
    "no rates": {"asset_volatility": 0.2, "guaranteed_rate": 0, "interest_rate": 0, "confidence": 0.9},
    "no trend": {"asset_volatility": 0.5, "expected_return": 0.125},
    "whole mean": {"confidence": 0, "loading": 0},
    "fully protected": {"loading": 5},
    "certain": {"asset_volatility": 0},
    "certain shortfall": {"asset_volatility": 0, "expected_return": 0, "loading": 0},
    "certain trigger": {"asset_volatility": 0, "expected_return": -0.1, "loading": 0},
    "no time": {"maturity": 0},
}
STRATEGIES = ["put", "reinvest", "swap"]
at = list(SMOOTH | LIMITS).index


def case_for(strategy):
    return stack(jp.replace(participating.real_world_example(), {"strategy": strategy}), (SMOOTH | LIMITS).values())


def measures(case):
    extra = participating.swap_price if case.strategy == "swap" else participating.affordable_protection
    pricers = participating.ruin_probability, participating.ruin_severity, participating.shortfall_tail_expectation
    return [pricer(case) for pricer in (*pricers, extra)]


compiled = Compiled(measures)


@functools.cache
def results(strategy):
    return compiled.values(case_for(strategy)), compiled.gradients(case_for(strategy))


def passage_density(case, drift, t):
    depth, variance = -np.log(case.swap_trigger), case.asset_volatility**2 * t
    return depth / t * stats.norm.pdf(-depth, drift * t - variance / 2, variance**0.5)


def by_enumeration(case, points=200_000):
    """The four measures from a fine list of outcomes and their probabilities."""
    maturity, rate, cells = case.maturity, case.interest_rate, (np.arange(points) + 0.5) / points
    premium, deviation = case.policyholder_share * case.assets, case.asset_volatility * maturity**0.5
    strike, trend = (
        premium * np.exp(case.guaranteed_rate * maturity),
        case.expected_return * maturity - deviation**2 / 2,
    )
    assets = case.assets + (case.loading if case.strategy == "reinvest" else 0)
    top = np.log(strike / assets)
    low = min(top, np.log(case.swap_trigger) if case.strategy == "swap" else trend - 9 * deviation)
    x = low + (top - low) * cells
    chance = stats.norm.pdf(x, trend, deviation) * (top - low) / points
    loss = np.exp(-rate * maturity) * (strike - assets * np.exp(x))
    if case.strategy == "swap":
        t, dt = maturity * cells**3, 3 * maturity * cells**2 / points
        trigger = np.sum(np.exp(-rate * t) * passage_density(case, rate, t) * dt)
        extra, owed = case.swap_payout * case.assets * trigger, premium * np.exp(case.guaranteed_rate * t)
        early = np.exp(-rate * t) * np.maximum(owed - case.swap_trigger * assets - case.loading / trigger, 0)
        survives = -np.expm1(2 * np.log(case.swap_trigger) * (x - low) / deviation**2)
        chance = np.append(chance * survives, passage_density(case, case.expected_return, t) * dt)
        loss = np.append(loss, early)
    else:
        score = (np.log(strike / case.assets) - rate * maturity) / deviation + deviation / 2
        put = strike * np.exp(-rate * maturity) * stats.norm.cdf(score) - case.assets * stats.norm.cdf(
            score - deviation
        )
        extra = min(case.loading / put, 1)
        if case.strategy == "put":
            loss, chance = (1 - extra) * loss, chance * (extra < 1)
    order, tail = np.argsort(-loss), 1 - case.confidence
    in_tail = np.diff(np.minimum(np.cumsum(chance[order]), tail), prepend=0)
    return chance.sum(), chance @ loss, in_tail @ loss[order] / tail, extra


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_reference_values(strategy):
    probability, severity, _, extra = results(strategy)[0]
    for index, expected in enumerate(TABLE.values()):
        assert probability[index] == pytest.approx(expected[strategy]["probability"], abs=1e-10)
        assert severity[index] == pytest.approx(expected[strategy]["severity"], abs=1e-10)
        assert strategy == "swap" or extra[index] == pytest.approx(expected["protection"], abs=1e-10)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_measures_equal_an_enumeration_of_outcomes(strategy):
    for name in [*SMOOTH, "no rates", "no trend", "whole mean", "fully protected"]:
        expected = by_enumeration(row(case_for(strategy), at(name)), 40_000)
        np.testing.assert_allclose(row(results(strategy)[0], at(name)), expected, rtol=1e-6, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_certain_outcomes(strategy):
    measured = np.array(results(strategy)[0][:3])
    shortfall = np.exp(-0.25) * (90 * np.exp(0.175) - 100)
    time = np.log(0.7) / -0.1 if strategy == "swap" else 5
    early = np.exp(-0.05 * time) * (90 * np.exp(0.035 * time) - 100 * np.exp(-0.1 * time))
    rows = [at(name) for name in ("certain", "no time", "certain shortfall", "certain trigger")]
    np.testing.assert_allclose(measured[:, rows], [[0, 0, 1, 1], *[[0, 0, shortfall, early]] * 2], atol=1e-6)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_gradients_equal_differences_and_are_finite_at_the_limits(strategy):
    assert_finite(results(strategy)[1])
    assert_gradient(compiled, case_for(strategy), slice(len(SMOOTH)))


@pytest.mark.slow
def test_single_precision():
    single = jax.jit(participating.ruin_severity)(jax.tree.map(np.float32, case_for("swap")))
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, results("swap")[0][1], rtol=2e-5, atol=2e-5)


def test_the_examples_participation_rate_is_fair():
    def payoff(z):
        assets, strike = 100 * np.exp(0.225 + 0.05**0.5 * z), 90 * np.exp(0.175)
        bonus = participating.real_world_example().participation_rate * max(0.9 * assets - strike, 0)
        return np.exp(-0.25 - z * z / 2) * (min(assets, strike) + bonus) / np.sqrt(2 * np.pi)

    assert integrate.quad(payoff, -9, 9, limit=200, epsabs=1e-5)[0] == pytest.approx(90, abs=1e-3)


def test_an_unknown_strategy_is_refused():
    with pytest.raises(ValueError, match="strategy must be 'put', 'reinvest' or 'swap', got 'puts'"):
        participating.ruin_severity(jp.replace(participating.real_world_example(), {"strategy": "puts"}))
