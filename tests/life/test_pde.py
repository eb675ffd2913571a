import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson, solve_bvp
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq, minimize_scalar

import jaxprice as jp
from jaxprice import life
from jaxprice.life._mesh import plan
from jaxprice.life._pde import RATE_POINTS, TIME_STEPS, Problem
from tests.life.policies import (
    BENEFIT,
    CURVE,
    REFERENCE,
    SQUARE_ROOT,
    TABLE,
    WHOLE,
    at,
    bumped,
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


def shock(left, length, *, at=10, base=0.03):
    """All but the share `left` lapse within `length` years."""
    force = -np.log(left) / length
    return schedule([at, at, at + length, at + length], [base, force, force, base])


SHOCKED = jp.replace(
    WHOLE,
    {"term": 40, "cash_value": schedule([0, 40], [0, 0]), "maturity_benefit": 0, "expense": 0, "lapse_sensitivity": 0}
    | {"premium": schedule([10, 10], [300, 5000]), "lapse_rate": shock(0.1, 1 / 52)}
    | {"rates": jp.HullWhite(curve=jp.Curve.flat(0.04), mean_reversion=0.03, volatility=0)},
)
WEAK_REVERSION = {"age": 25, "term": 75, "cash_value": schedule([0, 75], [0, BENEFIT]), "lapse_sensitivity": 2}
WEAK_REVERSION |= {"premium": schedule([10, 10], [800, 800]), "lapse_rate": shock(np.exp(-0.03), 1), "expense": 60}
WEAK_REVERSION |= {"maturity_benefit": BENEFIT, "rates.volatility": 0.01}
NO_REVERSION = WEAK_REVERSION | {"rates.mean_reversion": 0, "term": 45, "lapse_sensitivity": 1}
HARD = variants(
    SHOCKED, {}, {"lapse_rate": shock(0.01, 1 / 52)}, {"lapse_rate": shock(0.1, 1 / 12)}, WEAK_REVERSION, NO_REVERSION
)


@pytest.mark.slow
def test_shock_lapses_and_weak_mean_reversion_with_their_greeks():
    value, greeks = jp.greeks(life.pde_value, stack(HARD))
    expected = [whole_life_value(policy) for policy in HARD]
    assert_allclose(expected[:4], [-4335, -1904, -4385, 12_064], atol=0.6)
    assert_allclose(value, expected, atol=TOLERANCE / 5)
    for row, name, index, found in [
        (0, "lapse_rate.times", 3, greeks.lapse_rate.times[0, 3] + greeks.lapse_rate.times[0, 2]),
        (1, "rates.curve.zero_rates", 0, greeks.rates.curve.zero_rates[1, 0]),
        (3, "rates.volatility", (), greeks.rates.volatility[3]),
    ]:
        where = slice(2, 4) if index == 3 else index
        up, down = (whole_life_value(bumped(HARD[row], name, step, where)) for step in (1e-6, -1e-6))
        assert_allclose(found, (up - down) / 2e-6, rtol=1e-3, err_msg=name)


@pytest.mark.slow
def test_shock_lapses_on_a_fixed_curve_and_in_a_formula():
    def lapses(t, rate, force, length):
        return jnp.where((t > 10) & (t < 10 + length), force, 0.03)

    forces, lengths = np.transpose([(p.lapse_rate.values[1], p.lapse_rate.times[2] - 10) for p in HARD[:3]])
    formula = jp.Formula(function=lapses, parameters={"force": forces, "length": lengths})
    value = life.pde_value(jp.replace(SHOCKED, {"rates": jp.Curve.flat(0.04), "lapse_rate": formula}))
    assert_allclose(value, [whole_life_value(policy) for policy in HARD[:3]], atol=TOLERANCE)


@pytest.mark.slow
def test_the_error_estimate_covers_the_error_and_the_caller_is_told():
    book = stack(HARD[2:] + variants(HARD[4], {"term": 75, "lapse_sensitivity": 3}))
    estimate, value = life.pde_error(book, rate_points=41), life.pde_value(book, rate_points=41, tolerance=np.inf)
    error = np.abs(value[:3] - np.array([whole_life_value(policy) for policy in HARD[2:]]))
    assert (error <= estimate[:3]).all()
    assert (estimate[1:3] < 300 * error[1:]).all()
    assert np.flatnonzero(np.isnan(jax.jit(lambda book: life.pde_value(book, rate_points=41))(book))).tolist() == [
        1,
        2,
        3,
    ]
    with pytest.raises(jp.AccuracyError, match=r"over 1e-05 of the benefits.*\(row 1\)"):
        life.pde_value(book, rate_points=41)


def random_policies(rates, count, **changes):
    random = np.random.default_rng(0)
    for _ in range(count):
        term, base = random.uniform(0.5, 70), random.choice([0, 0.03, 0.2])
        at, length = random.uniform(0, 0.6 * term), random.choice([1 / 365, 1 / 52, 1 / 12, 1, 5])
        drawn = {
            "age": random.uniform(30, 65),
            "term": term,
            "lapse_rate": shock(random.choice([0.7, 0.1, 0.01, 1e-6]), length, at=at, base=base),
            "lapse_sensitivity": random.uniform(0, 2),
            "premium": schedule([at + 0.3, at + 0.3], random.uniform(0, 5000, 2)),
            "cash_value": schedule([at / 2, term + 1], [0, random.choice([0, BENEFIT])]),
        }
        yield jp.replace(WHOLE, drawn | changes | {"rates": rates(random, random.choice([0, 0.03, 0.1, 0.5, 3]))})


@pytest.mark.slow
def test_random_policies_on_a_table_and_a_curve_match_the_closed_form_and_its_greeks():
    def rates(random, speed):
        return jp.HullWhite(curve=CURVE, mean_reversion=speed, volatility=random.uniform(0, 0.005 + 0.04 * speed**0.6))

    book = stack(list(random_policies(rates, 24, mortality=TABLE)))
    (value, greeks), (exact, exact_slopes) = (jp.greeks(pricer, book) for pricer in (life.pde_value, life.value))
    assert_allclose(value, exact, atol=TOLERANCE)
    for (path, ours), theirs in zip(jax.tree.leaves_with_path(greeks), jax.tree.leaves(exact_slopes), strict=True):
        floor = 1e-4 * np.abs(theirs).max() + 1e-9
        assert_allclose(ours, theirs, rtol=2e-3, atol=floor, err_msg=jax.tree_util.keystr(path))


@pytest.mark.slow
def test_random_policies_under_cir_match_quadrature():
    def rates(random, speed):
        start, volatility = random.choice([0, 0.02, 0.2]), random.choice([0, 0.03, 0.1, 0.6])
        return jp.replace(SQUARE_ROOT, {"initial_rate": start, "mean_reversion": speed, "volatility": volatility})

    assert_allclose(errors([*random_policies(rates, 24)]), 0, atol=TOLERANCE)


@pytest.mark.slow
def test_formulas_that_jump_or_kink_are_flagged():
    def lapses(t, rate, step, slope, date, yearly):
        timed = jnp.where(t > 7 + date * date, 0.05, 0.03) + yearly * jnp.floor(t)
        return timed + jnp.where(rate > 0.08, step, 0) + slope * jnp.maximum(rate - 0.07, 0)

    rows = dict(zip(["step", "slope", "date", "yearly"], np.diag([0.1, 2, 1, 0.001]), strict=True))
    formulas = [jp.Formula(function=lapses, parameters={k: v[row] for k, v in rows.items()}) for row in range(4)]

    survey = jax.jit(jax.vmap(lambda policy: plan(policy, 64, still=False).breaks))
    breaks = survey(stack([jp.replace(WHOLE, {"lapse_rate": f}) for f in formulas]))
    rows = [np.flatnonzero(x).tolist() for x in (breaks.jump_in_rate, breaks.kink_in_rate, breaks.too_many_dates)]
    assert rows == [[0], [1], [3]]
    assert breaks.moving_date[2]
    with pytest.raises(jp.AccuracyError, match="jumps at some rate"):
        life.pde_value(jp.replace(WHOLE, {"lapse_rate": formulas[0]}))


@pytest.mark.slow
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


@pytest.mark.slow
def test_cir_converges_at_second_order_with_or_without_the_feller_condition():
    def each_grid(policy):
        problem = Problem(policy, None, False, RATE_POINTS, TIME_STEPS)
        solved = [level.solve() for level in problem.levels]
        return jnp.stack([solved[0].held, solved[1].held, problem.extrapolated(solved)[0]])

    exact = np.array([whole_life_value(policy) for policy in CIR_POLICIES])
    fine, middle, extrapolated = np.asarray(jax.jit(jax.vmap(each_grid))(stack(CIR_POLICIES))).T - exact
    assert_allclose(extrapolated, 0, atol=TOLERANCE / 10)
    assert_allclose(np.log2(middle / fine), 2, atol=0.1)


@pytest.mark.slow
def test_a_life_table_jumps_and_a_curve():
    changes = {"age": 47.37, "term": 55, "mortality": TABLE, "premium": schedule([20.2, 20.2], [2000, 0])}
    policy = jp.replace(WHOLE, changes | {"rates": jp.HullWhite(curve=CURVE, mean_reversion=0.1, volatility=0.012)})
    assert abs(life.pde_value(policy) - whole_life_value(policy)) < TOLERANCE


@pytest.mark.slow
def test_greeks_match_the_closed_form():
    policy = jp.replace(WHOLE, {"term": 55.5})
    found = jp.greeks(life.pde_value, policy)[1]
    exact = exact_greeks(stack([policy], 64))[1]
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(exact), strict=True):
        assert_allclose(ours, theirs[0], rtol=2e-3)


@pytest.mark.slow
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


@pytest.mark.slow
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


def perpetual_value(trigger, premium=800):
    """The value on rates up to one at which everyone surrenders."""

    def equation(r, y):
        lapses, drift = 0.03 + 0.5 * r, 0.4975 * (0.06156 - r) + 0.1 * 0.0288
        source = (0.03 * BENEFIT + lapses * 17_000 + 60 - premium) / BENEFIT
        return np.stack([y[1], ((r + 0.03 + lapses) * y[0] - drift * y[1] - source) / (0.0288**2 / 2)])

    rates = np.linspace(-0.15, trigger, 200)
    start = np.zeros((2, 200))
    result = solve_bvp(equation, lambda low, high: [low[1], high[0] - 0.17], rates, start, tol=1e-7, max_nodes=9000)
    assert result.success
    return result.sol


@pytest.mark.slow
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
    # Where nearly everyone leaves at once, the mean rate of the few who stay is less accurate. No value is.
    solution = life.pde_solution(stack(EFFICIENT), np.linspace(0, 60, 241), efficient=True, tolerance=np.inf)
    assert_allclose(solution.value, life.pde_value(stack(EFFICIENT), efficient=True), atol=2 * TOLERANCE)
    return jax.tree.map(np.asarray, solution)


@pytest.mark.slow
def test_the_efficient_holder_of_a_perpetual_policy_meets_the_cash_value_smoothly():
    trigger = brentq(lambda rate: perpetual_value(rate)(rate)[1], 0.08, 0.24, xtol=1e-7)
    assert abs(efficient().value[0] - BENEFIT * perpetual_value(trigger)(0.05)[0]) < TOLERANCE
    grid = efficient().rate[0, 0]
    assert abs(efficient().trigger_rate[0, 0] - trigger) < np.diff(grid)[np.searchsorted(grid, trigger)]


@pytest.mark.slow
def test_second_derivatives_follow_the_surrender_boundary_or_are_flagged():
    def exact(premium):
        trigger = brentq(lambda rate: perpetual_value(rate, premium)(rate)[1], 0.06, 0.24, xtol=1e-8)
        return BENEFIT * perpetual_value(trigger, premium)(0.05)[0], trigger

    (down, _), (level, trigger), (up, _) = map(exact, (1040, 1050, 1060))
    base = jp.replace(EFFICIENT[0], {"premium": 1050})
    drop = {"cash_value": schedule([5, 5], [19_000, 0])}
    book = stack(
        variants(
            base,
            {},
            {"rates.initial_rate": trigger - 3e-4},
            {"rates.volatility": 0, "premium": 1700, "rates.initial_rate": 0.03},
            drop,
        )
    )

    def slope(premium):
        def value(premium):
            return life.pde_value(jp.replace(book, {"premium": premium}), efficient=True)

        return jax.jvp(value, (premium,), (np.ones(4),))[1]

    first, second = jax.jit(lambda premium: jax.jvp(slope, (premium,), (np.ones(4),)))(book.premium)
    assert_allclose(first[0], (up - down) / 20, rtol=1e-3)
    assert_allclose(second[0], (up + down - 2 * level) / 100, rtol=0.03)
    assert np.isfinite(first).all()
    assert np.isnan(second[1:]).all()


@pytest.mark.slow
def test_the_efficient_holders_value_is_never_below_the_cash_value():
    solution = efficient()
    for row, policy in enumerate(EFFICIENT):
        assert (solution.values[row] >= at(policy.cash_value, solution.scenario.time[row])[:, None] - 1e-9).all()
        assert solution.value[row] >= max(whole_life_value(policy) - TOLERANCE, policy.cash_value.values[0])
    assert solution.value[5] == 90_000
    assert solution.trigger_rate[5, 0] < 0.05
    assert all(np.isfinite(leaf).all() for leaf in solution.scenario)
    assert abs(discounted(EFFICIENT[1], jax.tree.map(lambda leaf: leaf[1], solution.scenario)) - solution.value[1]) < 10


@pytest.mark.slow
def test_with_certain_rates_the_efficient_holder_picks_the_best_date():
    def surrender_on(date):
        return whole_life_value(jp.replace(EFFICIENT[6], {"term": date, "maturity_benefit": date / 60 * BENEFIT}))

    best = minimize_scalar(lambda date: -surrender_on(date), bounds=(1, 40), options={"xatol": 0.01})
    assert abs(efficient().value[6] + best.fun) < TOLERANCE


@pytest.mark.slow
def test_the_greens_function_is_normal_under_vasicek():
    sensitivity = np.array([0.0, 1, 3])
    solution = jax.tree.map(np.asarray, life.pde_solution(jp.replace(WHOLE, {"lapse_sensitivity": sensitivity}), [20]))
    s, margin = solution.scenario, sensitivity[:, None] * (0.0288 * np.expm1(-0.4975 * 20) / 0.4975) ** 2 / 2
    assert_allclose(s.option_margin, margin, atol=5e-6)
    mean, variance = forward_rate(WHOLE.rates, 20, 20) - margin, 0.0288**2 / 0.995
    normal = np.exp(-((solution.rate[:, 0] - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    assert_allclose(solution.greens_function[:, 0] / (s.discount * s.persistency * s.survival), normal, atol=0.03)


@pytest.mark.slow
def test_the_scenario_and_later_values_under_shocks_and_weak_mean_reversion():
    book, times = stack([HARD[1], HARD[3]]), np.array([0, 10, 10.01, 11, 30, 40])
    solution = life.pde_solution(book, times)
    s, duration = solution.scenario, -np.expm1(-0.03 * times) / 0.03
    assert_allclose(s.interest[1], 0.04 - (0.01 * duration) ** 2, atol=1e-5)
    lapsed = 0.03 * times + (52 * np.log(100) - 0.03) * np.clip(times - 10, 0, 1 / 52)
    assert_allclose(s.persistency[0], np.exp(-lapsed), rtol=1e-4)
    today = CubicSpline(solution.rate[1, 0], solution.values[1, 0])(0.04)
    assert_allclose([today, solution.value[1]], whole_life_value(HARD[3]), atol=TOLERANCE)


def test_bad_input():
    with pytest.raises(ValueError, match="rate_points must be a whole number from 5"):
        life.pde_value(WHOLE, rate_points=3)
    with pytest.raises(ValueError, match="surrender_at needs a model whose state is the short rate"):
        life.pde_value(jp.replace(WHOLE, {"rates": CURVE}), surrender_at=0.2)
    with pytest.raises(TypeError, match="finite differences take one factor"):
        life.pde_value(jp.replace(WHOLE, {"rates": jp.MultiFactor(factors=[WHOLE.rates] * 2)}))
