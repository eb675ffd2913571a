import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson, solve_bvp
from scipy.optimize import brentq, minimize_scalar

import jaxprice as jp
from jaxprice import life
from tests.life.policies import (
    BENEFIT,
    CURVE,
    REFERENCE,
    SQUARE_ROOT,
    TABLE,
    WHOLE,
    at,
    exact_greeks,
    forward_rate,
    schedule,
    stack,
    variants,
    whole_life_value,
)

TOLERANCE = 1e-5 * BENEFIT
CIR_POLICIES = variants(
    jp.replace(WHOLE, {"rates": SQUARE_ROOT}),
    {},
    {"rates.volatility": 0.5},  # Four times the variance that the Feller condition allows.
    {"rates.volatility": 0.5, "rates.initial_rate": 0},
    {"rates.volatility": 0},
    {"rates.mean_reversion": 0.04, "rates.volatility": 0.06},
)
# Nothing here changes with time, and the term is as good as endless, so the value solves an ODE in the rate.
PERPETUAL = jp.replace(
    WHOLE, {"term": 150, "mortality": jp.Makeham(a=0.03, b=0), "cash_value": 17_000, "lapse_sensitivity": 0.5}
)


def steep_lapses(t, rate, ceiling):
    return 0.02 + ceiling * jax.nn.sigmoid((rate - 0.09) / 0.01)


NON_LINEAR = jp.replace(
    WHOLE,
    {
        "lapse_rate": jp.Formula(function=steep_lapses, parameters={"ceiling": 0.3}),
        "lapse_sensitivity": 0.2,
        "expense": jp.Formula(function=lambda t, rate: 60 + 4000 * rate**2),
        "rates": jp.Courtadon(initial_rate=0.05, mean_reversion=0.3, long_run_mean=0.06, volatility=0.35),
    },
)


def errors(policies, **options):
    return np.asarray(life.pde_value(stack(policies), **options)) - [whole_life_value(p) for p in policies]


def test_vasicek():
    policies = variants(
        jp.replace(WHOLE, {"lapse_sensitivity": schedule([0, 60], [1, 1])}),
        {"lapse_sensitivity.values": [0, 0]},
        {},
        {"lapse_sensitivity.values": [2, 0]},
        {"rates.volatility": 0},
        {"rates.mean_reversion": 0, "rates.volatility": 0.004},
        {"rates.mean_reversion": 0.1, "rates.volatility": 0.015},
        {"rates.mean_reversion": 3.42, "rates.volatility": 0.0767},
        {"rates.initial_rate": 0.3},
        {"age": 20.5, "term": 120},
        {"term": 0},
    )
    assert_allclose(errors(policies), 0, atol=TOLERANCE)
    assert_allclose([whole_life_value(p) for p in policies[:3]], list(REFERENCE["whole_life"].values())[:3], atol=1e-5)


def test_cir_converges_at_second_order_with_or_without_the_feller_condition():
    coarse, default = errors(CIR_POLICIES, rate_points=101, steps=200), errors(CIR_POLICIES)
    assert_allclose(default, 0, atol=TOLERANCE)
    # With no volatility the error is already too small to show its order.
    assert_allclose(np.delete(np.log2(coarse / default), 3), 2, atol=0.1)


def test_a_life_table_jumps_and_a_curve():
    changes = {"age": 47.37, "term": 55, "mortality": TABLE, "premium": schedule([20.2, 20.2], [2000, 0])}
    policy = jp.replace(WHOLE, changes | {"rates": jp.HullWhite(curve=CURVE, mean_reversion=0.1, volatility=0.012)})
    assert abs(life.pde_value(policy) - whole_life_value(policy)) < TOLERANCE


def test_greeks_match_the_closed_form():
    policy = jp.replace(WHOLE, {"term": 55.5})
    found = jp.greeks(life.pde_value, policy)[1]
    exact = exact_greeks(stack([policy], 64))[1]
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(exact), strict=True):
        assert_allclose(ours, theirs[0], rtol=2e-3)


def test_a_users_model_and_the_lognormal_one():
    own = jp.Diffusion(
        initial_rate=0.05,
        drift=jp.Formula(
            function=lambda t, r, a, b: a + b * r, parameters={"a": [0.4975 * 0.06156, 0], "b": [-0.4475, 0.012]}
        ),
        volatility=jp.Formula(
            function=lambda t, r, size, power: size * r**power, parameters={"size": [0.11, 0.2], "power": [0.5, 1]}
        ),
        lowest_rate=0,
        highest_rate=[1, 4],
    )
    lognormal = jp.LognormalRate(initial_rate=0.05, growth=0.002, volatility=0.2, risk_premium=0.05)
    expected = REFERENCE["whole_life"]["cir, sensitivity 1"], life.pde_value(jp.replace(WHOLE, {"rates": lognormal}))
    assert_allclose(life.pde_value(jp.replace(WHOLE, {"rates": own})), expected, atol=TOLERANCE)


def discounted(policy, s):
    endowment = s.discount * s.persistency * s.survival
    flows = s.mortality * BENEFIT + (s.lapse + s.exercise) * at(policy.cash_value, s.time) + s.expense - policy.premium
    return simpson(endowment * flows, x=s.time) + endowment[-1] * policy.maturity_benefit


def test_discounting_along_the_scenario_gives_the_value_for_non_linear_lapses():
    times = np.linspace(0, 60, 481)
    both = life.pde_solution(NON_LINEAR, times, surrender_at=[np.inf, 0.14])
    for row, exercised in enumerate([False, True]):
        solution = jax.tree.map(lambda leaf, row=row: np.asarray(leaf[row]), both)
        s = solution.scenario
        assert abs(discounted(NON_LINEAR, s) - solution.value) < TOLERANCE
        assert (s.exercise.max() > 0.01) == exercised
        assert (s.option_margin[8:] > 0).all()
        # The forces alone give the endowment, which is also the mass of the Green's function.
        hazard = simpson(s.interest + s.lapse + s.exercise + s.mortality, x=times)
        assert_allclose(np.trapezoid(solution.greens_function[-1], solution.rate[-1]), np.exp(-hazard), rtol=2e-3)
    assert_allclose(both.trigger_rate[:, 0], [np.inf, 0.14])


def perpetual_value(trigger):
    """The value on rates up to one at which everyone surrenders."""

    def equation(r, y):
        lapses, drift = 0.03 + 0.5 * r, 0.4975 * (0.06156 - r) + 0.1 * 0.0288
        source = (0.03 * BENEFIT + lapses * 17_000 + 60 - 800) / BENEFIT
        return np.stack([y[1], ((r + 0.03 + lapses) * y[0] - drift * y[1] - source) / (0.0288**2 / 2)])

    rates = np.linspace(-0.15, trigger, 200)
    start = np.zeros((2, 200))
    result = solve_bvp(equation, lambda low, high: [low[1], high[0] - 0.17], rates, start, tol=1e-7, max_nodes=9000)
    assert result.success
    return result.sol


def test_an_absorbing_boundary_and_its_derivative():
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(lambda x: life.pde_value(PERPETUAL, surrender_at=x))))(
        jnp.array([0.12, 0.04])
    )
    down, level, up = (BENEFIT * perpetual_value(0.12 + h)(0.05)[0] for h in (-1e-4, 0, 1e-4))
    assert_allclose(value, [level, 17_000], atol=TOLERANCE)
    assert_allclose(slope, [(up - down) / 2e-4, 0], rtol=2e-3)


EFFICIENT = variants(
    WHOLE,
    vars(PERPETUAL) | {"cash_value": schedule([0, 1], [17_000, 17_000])},
    {},
    {"lapse_rate": 0, "lapse_sensitivity": 0},
    {"maturity_benefit": 0, "term": 30},
    {"cash_value": schedule([10, 10], [0, 30_000])},
    {"cash_value.values": [90_000, 90_000]},
    {"rates.volatility": 0, "lapse_rate": 0, "lapse_sensitivity": 0},
)


@functools.cache
def efficient():
    return jax.tree.map(np.asarray, life.pde_solution(stack(EFFICIENT), np.linspace(0, 60, 241), efficient=True))


def test_the_efficient_holder_of_a_perpetual_policy_meets_the_cash_value_smoothly():
    trigger = brentq(lambda rate: perpetual_value(rate)(rate)[1], 0.08, 0.24, xtol=1e-7)
    assert abs(efficient().value[0] - BENEFIT * perpetual_value(trigger)(0.05)[0]) < TOLERANCE
    grid = efficient().rate[0, 0]
    assert abs(efficient().trigger_rate[0, 0] - trigger) < np.diff(grid)[np.searchsorted(grid, trigger)]


def test_the_efficient_holders_value_is_never_below_the_cash_value():
    solution = efficient()
    for row, policy in enumerate(EFFICIENT):
        assert (solution.values[row] >= at(policy.cash_value, solution.scenario.time[row])[:, None] - 1e-9).all()
        assert solution.value[row] >= max(whole_life_value(policy) - TOLERANCE, policy.cash_value.values[0])
    assert solution.value[5] == 90_000
    assert solution.trigger_rate[5, 0] < 0.05
    assert all(np.isfinite(leaf).all() for leaf in solution.scenario)
    assert abs(discounted(EFFICIENT[1], jax.tree.map(lambda leaf: leaf[1], solution.scenario)) - solution.value[1]) < 10


def test_with_certain_rates_the_efficient_holder_picks_the_best_date():
    def surrender_on(date):
        return whole_life_value(jp.replace(EFFICIENT[6], {"term": date, "maturity_benefit": date / 60 * BENEFIT}))

    best = minimize_scalar(lambda date: -surrender_on(date), bounds=(1, 40), options={"xatol": 0.01})
    assert abs(efficient().value[6] + best.fun) < TOLERANCE


def test_the_greens_function_is_normal_under_vasicek():
    sensitivity = np.array([0.0, 1, 3])
    solution = jax.tree.map(np.asarray, life.pde_solution(jp.replace(WHOLE, {"lapse_sensitivity": sensitivity}), [20]))
    s, margin = solution.scenario, sensitivity[:, None] * (0.0288 * np.expm1(-0.4975 * 20) / 0.4975) ** 2 / 2
    assert_allclose(s.option_margin, margin, atol=5e-6)
    mean, variance = forward_rate(WHOLE.rates, 20, 20) - margin, 0.0288**2 / 0.995
    normal = np.exp(-((solution.rate[:, 0] - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    assert_allclose(solution.greens_function[:, 0] / (s.discount * s.persistency * s.survival), normal, atol=0.03)


def test_bad_input():
    with pytest.raises(ValueError, match="rate_points must be a whole number from 5"):
        life.pde_value(WHOLE, rate_points=3)
    with pytest.raises(ValueError, match="surrender_at needs a model whose state is the short rate"):
        life.pde_value(jp.replace(WHOLE, {"rates": CURVE}), surrender_at=0.2)
    with pytest.raises(TypeError, match="finite differences take one factor"):
        life.pde_value(jp.replace(WHOLE, {"rates": jp.MultiFactor(factors=[WHOLE.rates] * 2)}))
