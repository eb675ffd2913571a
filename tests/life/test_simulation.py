import functools
import importlib.resources

import jax
import numpy as np
import pytest

import jaxprice as jp
from jaxprice import life
from jaxprice.records import lookup
from tests.life.policies import (
    BENEFIT,
    CURVE,
    REFERENCE,
    SQUARE_ROOT,
    UNIVERSAL,
    WHOLE,
    bumped,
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


def under_jit(simulate, book, **options):
    """A row that misses its accuracy has NaN."""
    return jax.device_get(long_running(lambda book: simulate(book, KEY, **options))(book))


def slope(value, policy, name, step):
    return (value(bumped(policy, name, step)) - value(bumped(policy, name, -step))) / (2 * step)


def test_whole_life_matches_an_ode_solver_and_the_first_release():
    policy = jp.replace(WHOLE, {"term": 55.5})
    estimate = life.monte_carlo(policy, KEY, **SMALL)
    assert_within_errors(estimate, whole_life_value(policy), largest_error=5)
    # A grid folder that was begun with an earlier release resumes only if a key still gives the same digits.
    assert estimate.value == pytest.approx(2300.260802476867, rel=1e-11)


@pytest.mark.slow
def test_universal_life_and_its_greeks_match_an_ode_solver_when_rates_are_certain():
    policy = jp.replace(UNIVERSAL, {"rates": CURVE, "account": 300, "premium": 300, "age": 55, "minimum_rate": 0.025})
    estimate, greeks = life.monte_carlo(policy, KEY, paths=32, greeks=True)

    def exact(policy):
        return universal_life_value(policy, stop_at_zero=True)

    assert estimate.value == pytest.approx(exact(policy), abs=1e-6 * BENEFIT)
    for name, step in {"minimum_rate": 1e-5, "margin": 1e-5, "premium": 0.1, "mortality_charge": 1e-4}.items():
        assert getattr(greeks.value, name) == pytest.approx(slope(exact, policy, name, step), rel=0.01), name


def test_universal_life_with_a_binding_minimum_rate_matches_an_ode_solver():
    policy = jp.replace(UNIVERSAL, {"rates": CURVE, "term": 12, "minimum_rate": 0.025})
    estimate = life.monte_carlo(policy, KEY, paths=32)
    assert estimate.value == pytest.approx(universal_life_value(policy, stop_at_zero=True), abs=1e-6 * BENEFIT)


@pytest.mark.slow
def test_cir_in_the_real_world():
    estimate = life.monte_carlo(jp.replace(WHOLE, {"rates": SQUARE_ROOT}), KEY, paths=2048, measure="real_world")
    assert_within_errors(estimate, REFERENCE["whole_life"]["cir, sensitivity 1"], largest_error=20)


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


def steep_book(policy, rows, **own):
    """Seeded policies on a published select table, with a shock lapse and a jump in the premium.

    Rates are certain in the first half of the rows, where no standard error can hide a bias.
    """
    random = np.random.default_rng(rows)
    uniform = functools.partial(random.uniform, size=rows)
    with importlib.resources.as_file(importlib.resources.files("pymort.table_xml") / "t1152.xml") as path:
        table = jp.io.read_life_table(path)
    shock, length, base = uniform(1, 15), 10 ** uniform(-2.5, -0.3), uniform(0.01, 0.06)
    force, change = -np.log1p(-uniform(0.5, 0.995)) / length, uniform(1, 20)
    volatility = np.where(np.arange(rows) < rows // 2, 0, uniform(0.005, 0.012))
    fields = {
        "age": uniform(25, 60),
        "term": uniform(16, 40),
        "mortality": table,
        "rates": jp.HullWhite(curve=CURVE, mean_reversion=0.1, volatility=volatility),
        "lapse_rate": schedule(np.c_[shock, shock, shock + length, shock + length], np.c_[base, force, force, base]),
        "premium": schedule(np.c_[change, change], np.c_[uniform(300, 1000), uniform(3000, 6000)]),
    }
    return jp.replace(policy, fields | {name: uniform(*bounds) for name, bounds in own.items()})


def assert_same_value_and_greeks(book, exact, names):
    estimate, greeks = under_jit(life.monte_carlo, book, paths=16_384, greeks=True)
    value, slopes = jax.device_get(jax.jit(functools.partial(jp.greeks, exact))(book))
    assert_within_errors(estimate, value, largest_error=2e-4 * BENEFIT, slack=1e-6 * BENEFIT)
    certain = book.rates.volatility == 0
    for name in names:
        found, error, wanted = (lookup(record, name).value for record in (*greeks, slopes))
        scale = np.abs(wanted).reshape(len(value), -1).max(axis=1)
        miss, error = (np.abs(x).reshape(len(value), -1) / scale[:, None] for x in (found - wanted, error))
        assert miss[certain].max() < 0.002, name
        assert (miss <= 4 * error + 0.002).all(), name
        # A Greek that is near zero by chance has a large relative error, so this is asked of the usual row.
        assert 4 * np.median(error[~certain].max(axis=1)) < 0.05, name


SHARED_NAMES = ["age", "term", "death_benefit", "expense", "premium.values", "lapse_rate.values", "lapse_rate.times"]


@pytest.mark.slow
def test_whole_life_and_its_greeks_match_the_formula_on_steep_schedules():
    book = steep_book(WHOLE, 6, lapse_sensitivity=(0, 2))
    names = ["maturity_benefit", "cash_value.values", "lapse_sensitivity", "rates.curve.zero_rates"]
    assert_same_value_and_greeks(book, life.value, SHARED_NAMES + names)


@pytest.mark.slow
def test_universal_life_and_its_greeks_match_the_forward_value_on_steep_schedules():
    book = steep_book(UNIVERSAL, 8, account=(30_000, 60_000), margin=(0.003, 0.015))  # These never run out.
    names = ["account", "margin", "expense_charge", "mortality_charge", "premium.times"]
    assert_same_value_and_greeks(book, life.forward_value, SHARED_NAMES + names)


@pytest.mark.slow
def test_the_greeks_by_the_rate_model_are_close():
    policy = jp.replace(WHOLE, {"term": 30})
    _, greeks = under_jit(life.monte_carlo, policy, paths=32_768, steps=32, greeks=True)
    for name, number in vars(policy.rates).items():
        exact = slope(whole_life_value, policy, f"rates.{name}", 1e-4 * number)
        found = jp.Estimate(*(getattr(part.rates, name) for part in greeks))
        assert_within_errors(found, exact, largest_error=(0.03 if name == "volatility" else 0.01) * abs(exact))


@pytest.mark.slow
def test_the_greeks_of_a_few_policies_need_little_memory():
    simulate = jax.jit(functools.partial(life.monte_carlo, key=KEY, greeks=True))
    memory = simulate.lower(jp.replace(WHOLE, {"age": [30, 40, 50, 60]})).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 2**28


@pytest.mark.slow
def test_a_policy_has_the_same_value_in_any_book():
    short = jp.replace(UNIVERSAL, {"term": 4.2, "minimum_rate": 0.04, "rates.risk_premium": 0.1})
    options = {"paths": 256, "steps": 32, "measure": "real_world"}
    alone = life.monte_carlo(short, KEY, **options)
    book = life.monte_carlo(
        jp.replace(short, {"term": [4.2, 70], "age": [40, 20], "minimum_rate": [0.04, 0]}), KEY, **options
    )
    np.testing.assert_allclose([book.value[0], book.standard_error[0]], alone, rtol=1e-10)


@pytest.mark.slow
def test_long_steps_and_an_account_that_could_recover_are_flagged():
    holiday = schedule([12, 12], [0, 5000])
    policy = jp.replace(UNIVERSAL, {"age": 60, "term": 15, "premium": holiday, "minimum_rate": 0.04, "account": 60_000})
    book = stack(variants(policy, {}, {"account": 6900}, {"account": 100}, {"rates.volatility": 0}))
    found = under_jit(life.monte_carlo, book, paths=2048, steps=8)
    assert np.flatnonzero(np.isnan(found.value)).tolist() == [1, 2]
    with pytest.raises(
        jp.AccuracyError, match=r"^on some paths the account runs out before premiums[^;]*;[^;]*\(row 1\)"
    ):
        life.monte_carlo(book, KEY, paths=2048, steps=8, greeks=True, tolerance=1e4)
    certain = universal_life_value(jp.replace(policy, {"rates.volatility": 0}), stop_at_zero=True)
    assert abs(found.value[3] - certain) < 3e-6 * BENEFIT


@pytest.mark.slow
def test_a_jump_in_a_lapse_formula_is_flagged_and_a_kink_is_not():
    def lapses(t, rate, jump, kink):
        return 0.03 + jax.numpy.where(rate > 0.08, jump + kink * (rate - 0.08), 0)

    formula = jp.Formula(function=lapses, parameters={"jump": [0, 0.2], "kink": [5, 0]})
    with pytest.raises(jp.AccuracyError, match=r"jumps at a threshold.*\(row 1\)"):
        life.monte_carlo(jp.replace(WHOLE, {"lapse_rate": formula}), KEY, paths=64, steps=8, greeks=True, tolerance=1e4)


def test_bad_input():
    with pytest.raises(ValueError, match="needs Vasicek or CIR"):
        life.monte_carlo(NON_LINEAR, KEY, measure="real_world")
    with pytest.raises(TypeError, match="takes a UniversalLife"):
        life.guarantee_cost(WHOLE, KEY)
    impossible = jp.MultiFactor(factors=[WHOLE.rates] * 3, correlation=1.9 * np.eye(3) - 0.9)
    with pytest.raises(ValueError, match="correlation must be free of negative eigenvalues"):
        life.monte_carlo(jp.replace(WHOLE, {"rates": impossible}), KEY)
