import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson, solve_ivp

import jaxprice as jp
from jaxprice import life
from jaxprice.records import inputs, lookup
from tests.life.policies import (
    BENEFIT,
    CURVE,
    REFERENCE,
    SQUARE_ROOT,
    TABLE,
    UNIVERSAL,
    WHOLE,
    at,
    bumped,
    exact_greeks,
    schedule,
    stack,
    variants,
    whole_life_value,
)

ROWS = 64
TOLERANCE = 1e-9 * BENEFIT
FALLING = schedule([0, 60], [2, 0])
KINKED = jp.replace(
    WHOLE,
    {
        "age": 47.37,
        "term": 41.8,
        "mortality": TABLE,
        "premium": schedule([20, 20], [2000, 0]),
        "cash_value": schedule([2.2, 10, 33.3], [0, 9000, 70_000]),
        "lapse_rate": schedule([0, 10, 10, 11.5], [0.1, 0.03, 1.5, 0.02]),
    },
)


def values(policies):
    return np.asarray(life.value(stack(policies, ROWS)))[: len(policies)]


def assert_matches_ode(policies):
    assert_allclose(values(policies), [whole_life_value(p) for p in policies], rtol=1e-10, atol=TOLERANCE)


REFERENCE_CHANGES = {
    "vasicek, sensitivity 0": {"lapse_sensitivity": 0},
    "vasicek, sensitivity 1": {},
    "vasicek, sensitivity 2 - t/30": {"lapse_sensitivity": FALLING},
    "cir, sensitivity 1": {"rates": SQUARE_ROOT},
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if "cir" in name or "t/30" in name else ())
        for name in REFERENCE["whole_life"]
    ],
)
def test_reference_values(name):
    found = values(variants(WHOLE, REFERENCE_CHANGES[name]))[0]
    assert abs(found - REFERENCE["whole_life"][name]) < TOLERANCE / 100


LIMITS = variants(
    WHOLE,
    {"term": 0},
    {"term": 0.01},
    {"rates.volatility": 0},
    {"rates.mean_reversion": 0, "rates.volatility": 0.004},
    {"rates.mean_reversion": 1e-7, "rates.volatility": 0.004},
    {"rates.mean_reversion": 3.42, "rates.volatility": 0.0767},
    {"mortality.b": 0, "mortality.c": 1, "mortality.a": 0.02},
    {"age": 0, "term": 150, "lapse_rate": 0, "rates.long_run_mean": 0.01, "cash_value.times": [0, 150]},
    {"age": 112.5},
    {"lapse_rate": 3},
    {"rates.initial_rate": -0.03},
    {"cash_value.times": [7.3, 7.3]},
    {"cash_value.times": [0, 0]},
    {"cash_value.times": [70, 80]},
)


def test_limits():
    assert_matches_ode(LIMITS)


@pytest.mark.parametrize("model", [WHOLE.rates, SQUARE_ROOT], ids=["vasicek", "cir"])
@pytest.mark.slow
def test_random_policies(model):
    random = np.random.default_rng(1)

    def spread(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high)))

    def draw():
        term, speed = random.uniform(1, 95), spread(0.015, 3)
        volatility = spread(0.003, 0.4) if model is SQUARE_ROOT else min(spread(0.003, 0.08), 0.12 * speed + 0.002)
        return {
            "age": random.uniform(0, 90),
            "term": term,
            "cash_value.times": [0, term * random.choice([1, 1, 1, 0.37])],
            "lapse_rate": spread(0.002, 0.5),
            "lapse_sensitivity": random.uniform(0, 3),
            "rates.initial_rate": random.uniform(0, 0.2),
            "rates.mean_reversion": speed,
            "rates.volatility": volatility,
        }

    assert_matches_ode(variants(jp.replace(WHOLE, {"rates": model}), *(draw() for _ in range(24))))


@pytest.mark.slow
def test_a_life_table_with_jumps_and_fractional_ages():
    assert_matches_ode(
        variants(
            KINKED,
            {},
            {"age": 28, "term": 20},
            {"age": 80.9, "term": 100},
            {"age": 60.1, "mortality.years_since_selection": 1.1},
            {"age": 100.5, "mortality.years_since_selection": 30},
        )
    )


@pytest.mark.slow
def test_hull_white_on_a_curve():
    model = jp.HullWhite(curve=CURVE, mean_reversion=0.1, volatility=0.012)
    assert_matches_ode(variants(jp.replace(WHOLE, {"rates": model}), {}, {"rates.volatility": 0}, {"term": 4.2}))


@pytest.mark.slow
def test_a_sensitivity_that_jumps():
    jumping = jp.replace(WHOLE, {"lapse_sensitivity": schedule([7.7, 7.7], [0, 3])})
    speeds = ({"rates.mean_reversion": k, "rates.volatility": s} for k, s in [(0.5, 0.03), (3.42, 0.0767), (0, 0.003)])
    assert_matches_ode(variants(jumping, *speeds))


def test_every_greek_matches_differences():
    for policy in variants(WHOLE, {"term": 55.5}, {"cash_value.times": [2.5, 31], "rates.mean_reversion": 0.2}):
        places = [(i.name, index) for i in inputs(policy) for index in np.ndindex(np.shape(i.value))]
        steps = [1e-5 * (np.asarray(lookup(policy, name).value)[index] or 0.1) for name, index in places]
        # One-sided and of second order, since a time of zero can only rise.
        moved = [bumped(policy, n, k * h, i) for (n, i), h in zip(places, steps, strict=True) for k in (0, 1, 2)]
        found = np.concatenate([values(moved[:ROWS]), values(moved[ROWS:] or moved[:1])])[: len(moved)]
        greeks = exact_greeks(stack([policy], ROWS))[1]
        exact = [np.asarray(lookup(greeks, name).value)[0][index] for name, index in places]
        assert_allclose(np.multiply(exact, steps), found.reshape(-1, 3) @ [-1.5, 2, -0.5], rtol=1e-5, atol=1e-8)


def test_greeks_are_finite_at_the_limits_and_nan_in_a_bad_row_alone():
    value, greeks = exact_greeks(stack([*LIMITS, jp.replace(WHOLE, {"age": -1})], ROWS))
    for leaf in [value, *jax.tree.leaves(greeks)]:
        assert np.isfinite(leaf[: len(LIMITS)]).all()
        assert np.isnan(leaf[len(LIMITS)]).all()


@pytest.mark.slow
def test_greeks_where_a_birthday_meets_a_jump():
    policy = jp.replace(KINKED, {"age": 47, "term": 40})

    slope = jax.jit(jax.jacfwd(lambda age: life.components(jp.replace(policy, {"age": age})).premiums))(47.0)

    def premiums(age):
        base = jp.replace(policy, {"age": age})
        return whole_life_value(jp.replace(base, {"premium": 0})) - whole_life_value(base)

    expected = np.dot([premiums(47 + k * 1e-3) for k in range(3)], [-1.5, 2, -0.5]) / 1e-3
    assert_allclose(slope, expected, rtol=1e-4)


def test_a_policy_that_cannot_be_integrated_is_refused():
    with pytest.raises(jp.AccuracyError, match=r"changes too fast.*row 1"):
        values(variants(WHOLE, {}, {"lapse_rate": -1000}))


def test_a_discount_that_outgrows_mortality_is_refused():
    with pytest.raises(jp.AccuracyError, match="lives beyond any real age"):
        values(variants(WHOLE, {"term": 150, "rates.long_run_mean": -0.15}))


def test_the_limit_at_high_rates():
    level = jp.replace(WHOLE, {"cash_value.values": [30_000, 30_000], "rates.initial_rate": 1e5})
    found = values(variants(level, *({"lapse_sensitivity": e} for e in (0, 0.5, 1, 3))))
    assert_allclose(found, [30_000 * e / (1 + e) for e in (0, 0.5, 1, 3)], rtol=2e-5, atol=0.01)


@pytest.mark.slow
def test_fair_premium_duration_and_convexity():
    fair = life.fair_premium(WHOLE)
    assert abs(whole_life_value(jp.replace(WHOLE, {"premium": float(fair)}))) < TOLERANCE
    down, level, up = (whole_life_value(bumped(WHOLE, "rates.initial_rate", h)) for h in (-1e-3, 0, 1e-3))
    assert_allclose(life.duration(WHOLE), (down - up) / 2e-3 / level, rtol=1e-4)
    assert_allclose(life.convexity(WHOLE), (down - 2 * level + up) / 1e-6 / level, rtol=1e-4)


@pytest.mark.slow
def test_social_security_annuities(shared_data):
    path = shared_data / "ssa_PerLifeTables_M_Hist_TR2020.csv"
    printed = np.loadtxt(path, delimiter=",", skiprows=5)[-120:]
    ages, annuities = printed[:101, 1], printed[:101, 12]
    i, force = 0.023, np.log(1.023)
    policy = life.WholeLife(
        age=ages,
        term=120 - ages,
        death_benefit=1,
        premium=1,
        mortality=jp.io.read_life_table(path, year=2017),
        rates=jp.Curve.flat(force),
    )
    parts = life.components(policy)
    # With deaths spread evenly, Ā = (i/δ)A, and the continuous annuity is (1 − Ā)/δ.
    assert_allclose(parts.death_benefits * force / i, printed[:101, 10], atol=6e-5)
    assert_allclose((1 - (1 - force * parts.premiums) * force / i) * (1 + i) / i, annuities, atol=1e-4)


def test_the_margin_of_17_basis_points_and_the_table():
    scenario = life.equivalent_scenario(WHOLE)
    assert_allclose(
        scenario.option_margin, 0.0288**2 / 2 * (np.expm1(-0.4975 * np.arange(61)) / 0.4975) ** 2, atol=1e-15
    )
    assert abs(scenario.option_margin[-1] - 0.00167) < 1e-5

    # A conventional system: yearly steps, with everything paid in the middle of the year.
    table = scenario.table()
    assert list(table["start"]) == list(range(60))
    kept = (1 - table["death_probability"]) * (1 - table["lapse_probability"]) / (1 + table["interest_rate"])
    forces = [-np.log1p(-table[name]) for name in ("death_probability", "lapse_probability")]
    flows = forces[0] * BENEFIT + forces[1] * at(WHOLE.cash_value, table["start"] + 0.5) + table["expense"] - 800
    value = np.sum(np.cumprod(kept) / np.sqrt(kept) * flows) + np.prod(kept) * BENEFIT
    assert abs(value - REFERENCE["whole_life"]["vasicek, sensitivity 1"]) < 2e-4 * BENEFIT


@pytest.mark.slow
def test_cir_with_a_varying_sensitivity_solves_the_papers_backward_equations():
    policy = jp.replace(WHOLE, {"rates": SQUARE_ROOT, "lapse_sensitivity": FALLING, "rates.volatility": 0.3})
    times = np.linspace(0, 60, 1201)
    scenario, speed, pull = life.equivalent_scenario(policy, times), 0.4975 - 0.05, 0.4975 * 0.06156

    def equation_26(t, y):
        return [speed * y[0] + 0.045 * y[0] ** 2 - 1 - at(FALLING, t), (speed + 0.09 * y[0]) * y[1], -pull * y[1]]

    for index in (10, 137, 1200):
        _, a, b = solve_ivp(equation_26, (times[index], 0), [0, 1, 0], method="DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        assert abs(scenario.interest[index] - (0.05 * a + b)) < 1e-11
    assert_allclose(-np.log(scenario.discount[-1]), simpson(scenario.interest, x=times), rtol=1e-8)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"term": 151}, ValueError, "term must be at most 150"),
        ({"lapse_sensitivity": schedule([0, 1], [1, -1])}, ValueError, "lapse_sensitivity.values must be at least 0"),
        ({"mortality": TABLE, "age": 20}, ValueError, "age must be one at which the life table selects, 28 to 82"),
        (
            {"mortality": jp.LifeTable(probabilities=[0.1] * 90)},
            ValueError,
            "term must be short enough to end by age 90",
        ),
        ({"age": FALLING}, TypeError, "age must be a number, got Schedule"),
        ({"rates": 0.05}, TypeError, "rates must be a Vasicek or"),
        ({"expense": jp.Formula(function=max)}, TypeError, "no closed form; use life.pde_value"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        life.value(jp.replace(WHOLE, change))


def test_bad_calls():
    with pytest.raises(TypeError, match="takes a WholeLife"):
        life.value(UNIVERSAL)
    with pytest.raises(ValueError, match="times must be at least 0 and in order"):
        life.equivalent_scenario(WHOLE, [2, 1])
    with pytest.raises(ValueError, match="give times when the term is traced"):
        jax.jit(life.equivalent_scenario)(WHOLE)


def test_a_rising_cash_value_runs_from_today_to_maturity():
    level = jp.replace(WHOLE, {"cash_value": 8000, "term": np.array([10.0, 20]), "maturity_benefit": 20_000})
    rising = life.with_rising_cash_value(level)
    assert_allclose(rising.cash_value.times, [[0, 10], [0, 20]])
    assert_allclose(rising.cash_value.values, [[8000, 20_000]] * 2)
    with pytest.raises(ValueError, match="a Schedule already"):
        life.with_rising_cash_value(rising)
