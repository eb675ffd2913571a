import jax
import numpy as np
import pytest

import jaxprice as jp
from jaxprice import life
from tests.life.policies import (
    CURVE,
    REFERENCE,
    SQUARE_ROOT,
    UNIVERSAL,
    WHOLE,
    exact_greeks,
    schedule,
    stack,
    universal_life_value,
    variants,
    whole_life_value,
)
from tests.life.test_pde import NON_LINEAR
from tests.optimised import long_running

KEY = jax.random.key(7)
SMALL = {"paths": 2048, "steps": 96}


def assert_within_errors(estimate, expected, *, largest_error, slack=0.0):
    assert (np.asarray(estimate.standard_error) < largest_error).all()
    assert (np.abs(estimate.value - np.asarray(expected)) <= 4 * estimate.standard_error + slack).all()


def test_whole_life_and_its_greeks():
    policy = jp.replace(WHOLE, {"term": 55.5})
    estimate, greeks = life.monte_carlo(policy, KEY, greeks=True, **SMALL)
    value, exact = jax.tree.map(lambda leaf: leaf[0], exact_greeks(stack([policy], 64)))
    assert_within_errors(estimate, value, largest_error=5)
    for found, error, wanted in zip(*map(jax.tree.leaves, (*greeks, exact)), strict=True):
        assert_within_errors(jp.Estimate(found, error), wanted, largest_error=0.3 * np.abs(wanted))


def test_cir_in_the_real_world():
    estimate = life.monte_carlo(jp.replace(WHOLE, {"rates": SQUARE_ROOT}), KEY, paths=2048, measure="real_world")
    assert_within_errors(estimate, REFERENCE["whole_life"]["cir, sensitivity 1"], largest_error=20)


def test_correlated_factors_with_one_speed_add_up_to_one_model():
    first = jp.HullWhite(curve=CURVE, mean_reversion=0.2, volatility=0.006)
    drift, volatility = jp.Formula(function=lambda t, r: -0.2 * r), jp.Formula(function=lambda t, r: 0.004)
    second = jp.Diffusion(initial_rate=0, drift=drift, volatility=volatility, lowest_rate=-1, highest_rate=1)
    correlations = [-1, -0.4, 0.7]
    both = jp.MultiFactor(factors=(first, second), correlation=[[[1, c], [c, 1]] for c in correlations])
    policy = jp.replace(WHOLE, {"age": 47.37, "term": 30, "premium": schedule([9, 9], [2e3, 0])})
    expected = []
    for correlation in correlations:
        variance = 0.006**2 + 0.004**2 + 2 * correlation * 0.006 * 0.004
        # The sum is Hull-White on a curve lowered by the convexity that the first factor's fit does not allow for.
        times = np.union1d(np.linspace(0.25, 30, 120), CURVE.times)
        duration = -np.expm1(-0.2 * times) / 0.2
        convexity = (variance - 0.006**2) / 2 * (times - duration - 0.1 * duration**2) / 0.04
        logs = np.interp(times, [0, *CURVE.times], [0, *(CURVE.times * CURVE.zero_rates)]) - convexity
        one = jp.HullWhite(
            curve=jp.Curve(times=times, zero_rates=logs / times), mean_reversion=0.2, volatility=variance**0.5
        )
        expected.append(whole_life_value(jp.replace(policy, {"rates": one})))
    estimate = life.monte_carlo(jp.replace(policy, {"rates": both}), KEY, **SMALL)
    assert_within_errors(estimate, expected, largest_error=15, slack=0.05)


def test_non_linear_lapses_under_courtadon_match_the_pde():
    assert_within_errors(life.monte_carlo(NON_LINEAR, KEY, paths=2048), life.pde_value(NON_LINEAR), largest_error=8)


THIN = {"age": 55, "account": 300, "premium": 300}
ACCOUNTS = variants(
    UNIVERSAL,
    {},
    {"minimum_rate": 0.04},
    {"minimum_rate": 0.047, "rates.volatility": 0},
    THIN | {"minimum_rate": 0.047, "rates.volatility": 0},
    THIN,
    {"age": 60, "account": 20_000, "premium": 0},
)


@pytest.fixture(scope="module")
def estimates():
    def all_three(book):
        return [f(book, KEY, **SMALL) for f in (life.monte_carlo, life.guarantee_cost, life.boundary_effect)]

    return jax.device_get(long_running(all_three)(stack(ACCOUNTS)))


def test_universal_life_is_the_forward_value_plus_both_options(estimates):
    whole, floor, boundary = estimates
    free = [universal_life_value(jp.replace(policy, {"minimum_rate": -np.inf})) for policy in ACCOUNTS]
    error = whole.standard_error + floor.standard_error + boundary.standard_error
    assert_within_errors(
        jp.Estimate(whole.value - floor.value - boundary.value, error), free, largest_error=80, slack=0.01
    )

    certain = [universal_life_value(policy, stop_at_zero=True) for policy in ACCOUNTS[2:4]]
    np.testing.assert_allclose(whole.value[2:4], certain, atol=0.2)  # The bias of steps this long.
    assert (floor.value[0], boundary.value[0]) == (0, 0)
    # The conjecture fails for an account of 20,000 that is bound to run out. Stopping the projection mends most of it.
    assert boundary.value[5] > 100
    assert abs(whole.value[5] - universal_life_value(ACCOUNTS[5], stop_at_zero=True)) < 0.2 * boundary.value[5]


def test_the_guarantee_matches_plain_euler_steps(estimates):
    found = estimates[1]
    random, paths, step = np.random.default_rng(0), 6000, 0.05
    rate, discount = np.full(paths, 0.05), np.ones(paths)
    accounts, floors, cost = np.full((2, paths), 5000.0), np.array([[0.04], [-np.inf]]), np.zeros(paths)
    for t in np.arange(step / 2, 30, step):
        mortality = 0.00022 + 2.7e-6 * 1.124 ** (40 + t)
        cost += step * discount * 0.05 * (accounts[0] - accounts[1])
        accounts += step * (accounts * np.maximum(floors, rate - 0.01) - 1.2 * mortality * (1e5 - accounts) + 1420)
        discount *= np.exp(-step * (rate + mortality + 0.05))
        rate += 0.4975 * (0.06156 - rate) * step + 0.0288 * step**0.5 * random.standard_normal(paths)
    cost += discount * (accounts[0] - accounts[1])
    error = np.hypot(cost.std() / paths**0.5, found.standard_error[1])
    assert abs(found.value[1] - cost.mean()) < 4 * error < 0.06 * cost.mean()


def test_bad_input():
    with pytest.raises(ValueError, match="needs Vasicek or CIR"):
        life.monte_carlo(NON_LINEAR, KEY, measure="real_world")
    with pytest.raises(TypeError, match="takes a UniversalLife"):
        life.guarantee_cost(WHOLE, KEY)
    impossible = jp.MultiFactor(factors=[WHOLE.rates] * 3, correlation=1.9 * np.eye(3) - 0.9)
    with pytest.raises(ValueError, match="correlation must be free of negative eigenvalues"):
        life.monte_carlo(jp.replace(WHOLE, {"rates": impossible}), KEY)
