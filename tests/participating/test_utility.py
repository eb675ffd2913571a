import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxprice as jp
from jaxprice import participating
from tests.participating.support import Compiled, assert_finite, assert_gradient, row, stack

ROWS = [{"expected_return": drift} for drift in (0.04, 0.043, 0.0, 0.065)] + [{"asset_volatility": 0}, {"maturity": 0}]
CASE = stack(participating.real_world_example(), ROWS)


def quadratic(gain):
    return gain - 0.01 * gain**2


def by_midpoints(case, utility, protection):
    z = np.linspace(-9, 9, 100_001)
    weights, maturity, volatility = np.exp(-z * z / 2), case.maturity, case.asset_volatility
    strike = case.policyholder_share * case.assets * np.exp(case.guaranteed_rate * maturity)

    def payoff(drift):
        assets = case.assets * np.exp((drift - volatility**2 / 2) * maturity + volatility * maturity**0.5 * z)
        bonus = case.participation_rate * np.maximum(case.policyholder_share * assets - strike, 0)
        shortfall = (1 - protection) * np.maximum(strike - assets, 0)
        return np.exp(-case.interest_rate * maturity) * (strike + bonus - shortfall)

    premium = np.average(payoff(case.interest_rate), weights=weights)
    return np.average(utility(premium - payoff(case.expected_return)), weights=weights)


@pytest.mark.slow
def test_optimum_and_its_gradient():
    compiled = Compiled(lambda case: participating.optimal_protection(case, quadratic))
    best, gradient = compiled.values(CASE), compiled.gradients(CASE)
    for index in (0, 1):
        found = optimize.minimize_scalar(lambda x, index=index: -by_midpoints(row(CASE, index), quadratic, x))
        assert 0.1 < best[index] < 0.9
        assert best[index] == pytest.approx(found.x, abs=1e-6)
    np.testing.assert_array_equal(best[2:], [0, 1, 0, 0])
    assert_finite(gradient)
    assert_gradient(compiled, CASE, slice(4))


@pytest.mark.slow
def test_a_convex_utility_gets_the_better_end_and_an_undefined_one_nan():
    def choices(case):
        utilities = (lambda gain: gain + 0.01 * gain**2), (lambda gain: jnp.log(10 + gain))
        return [participating.optimal_protection(case, utility) for utility in utilities]

    case = jp.replace(participating.real_world_example(), {"expected_return": 0.06})
    ends = [by_midpoints(case, lambda gain: gain + 0.01 * gain**2, protection) for protection in (0, 1)]
    np.testing.assert_array_equal(jax.jit(choices)(case), [np.argmax(ends), np.nan])


@pytest.mark.slow
def test_expected_utility_and_one_that_has_no_mean():
    def both(case, protections):
        utilities = quadratic, lambda gain: -jnp.exp(-0.2 * gain)
        return [participating.expected_utility(case, utility, protections) for utility in utilities]

    case, protections = participating.real_world_example(), np.array([0, 0.3, 1])
    finite, divergent = jax.jit(both)(case, protections)
    np.testing.assert_allclose(finite, [by_midpoints(case, quadratic, x) for x in protections], rtol=1e-7)
    assert np.isnan(np.asarray(divergent)).all()


def test_utility_must_be_a_function():
    with pytest.raises(TypeError, match="utility must be a function"):
        participating.optimal_protection(participating.real_world_example(), "log")
