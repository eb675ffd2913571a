"""A scheme's loss against the members' closed forms, and against plain simulation in NumPy."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxprice as jp
from benchmarks._fund_peers import numpy_losses, scheme, tail_of
from jaxprice import guaranty
from jaxprice.records import lookup
from tests.optimised import long_running

KEY, COLUMNS, PATHS = jax.random.key(0), scheme(6), 2**14
MEMBERS = jp.replace(guaranty.example(), COLUMNS)
NAMES = (*guaranty.RULES, "liability_maturity")


@long_running
def simulate(members, key=KEY, stocks=0.0):
    return guaranty.fund(members, key, paths=PATHS, risk_premia={"stocks": stocks})


@long_running
def with_greeks(members, key=KEY):
    return guaranty.fund(members, key, paths=PATHS, greeks=NAMES)


def assert_within(estimate, exact, share, *, peer_error=0):
    """Four standard errors, which must themselves be less than this share of the value."""
    allowed = 4 * np.hypot(estimate.standard_error, peer_error)
    assert np.all(np.abs(estimate.value - exact) <= allowed), (estimate, exact)
    assert np.max(allowed) < share * np.max(np.abs(exact)), (estimate, exact)


def test_the_mean_loss_is_the_sum_of_the_premiums_and_the_shares_add_up():
    found, premiums = simulate(MEMBERS), guaranty.premium(MEMBERS)
    assert_within(found.mean_loss, premiums.sum(), 0.05)
    assert_within(found.expected_losses, premiums, 0.08)
    assert_allclose(found.expected_losses.value.sum(), found.mean_loss.value, rtol=1e-12)
    assert_allclose(found.tail_contributions.value.sum(), found.expected_shortfall.value, rtol=1e-12)
    levy = guaranty.flat_levy(MEMBERS)
    assert_allclose(levy / COLUMNS["liabilities"], premiums.sum() / COLUMNS["liabilities"].sum())


def test_a_flat_levy_takes_from_the_safe_what_it_saves_the_risky():
    members = jp.replace(guaranty.example(), {"assets": np.array([110.0, 3e6]), "liabilities": np.array([100.0, 300])})
    cost = float(guaranty.premium(guaranty.example()))  # The second member cannot fail.
    result = guaranty.levies(members)
    assert_allclose(result.rate, cost / 400)
    assert_allclose(result.subsidy, [0.75 * cost, -0.75 * cost])


def test_the_tail_is_that_of_plain_simulation():
    tails = [tail_of(numpy_losses(COLUMNS, 50_000, 8, seed)) for seed in range(16)]
    found = simulate(MEMBERS)
    for name, plain in zip(tails[0]._fields, zip(*tails, strict=True), strict=True):
        assert_within(getattr(found, name), np.mean(plain, axis=0), 0.04, peer_error=stats.sem(plain))


@pytest.mark.slow
def test_more_paths_take_no_more_memory_and_cut_the_error_of_values_and_greeks(monkeypatch):
    def compiled(paths):
        run = jax.jit(lambda members: guaranty.fund(members, KEY, paths=paths, greeks=["grace_period"]))
        return run.lower(MEMBERS).compile()

    monkeypatch.setattr("jaxprice.guaranty._fund._PATHS_IN_A_ROUND", PATHS)
    few, many, most = compiled(2 * PATHS), compiled(32 * PATHS), compiled(2**26)
    assert most.memory_analysis().temp_size_in_bytes < 1.1 * few.memory_analysis().temp_size_in_bytes

    found, slopes = many(MEMBERS)
    premiums, exact = jp.greeks(guaranty.premium, MEMBERS)
    assert_within(found.mean_loss, premiums.sum(), 0.01)
    assert_within(slopes["grace_period"].mean_loss, exact.grace_period.sum(), 0.05)
    rough = few(MEMBERS)[0].fund_needed
    assert found.fund_needed.standard_error < rough.standard_error / 2
    assert_within(rough, found.fund_needed.value, 0.04, peer_error=found.fund_needed.standard_error)


def alone(drift, volatility=0.3 * 0.1908, level=0.995):
    """The figures of an insurer with assets of 105 that holds no bonds, and meets only the audit."""
    law = stats.lognorm(volatility, scale=105 * np.exp(drift - volatility**2 / 2))
    worst = law.ppf(1 - level)
    return 100 - worst, law.expect(lambda x: 100 - x, ub=worst) / (1 - level), law.expect(lambda x: 100 - x, ub=100)


@pytest.mark.slow
def test_a_risk_premium_gives_the_lognormal_tail():
    plain = {"bond_weight": 0, "stock_bond_volatility": 0, "liability_maturity": 0, "other_volatility": 0}
    plain |= {"stock_weight": 0.3, "stock_own_volatility": 0.1908, "assets": 105, "liabilities": 100}
    plain |= {"closure_ratio": 0.1, "forbearance_ratio": 1.0, "capital_ratio": 1.0}
    twins = jp.replace(MEMBERS, {name: np.full(np.shape(COLUMNS[name]), float(x)) for name, x in plain.items()})
    for found, exact in zip(simulate(twins, stocks=0.05), alone(0.3 * 0.05), strict=False):
        assert_within(found, 6 * exact, 0.01)


@pytest.mark.slow
def test_the_greeks_of_the_mean_are_the_members_and_those_of_the_tail_match_bumps():
    (_, slopes), exact = with_greeks(MEMBERS), jp.greeks(guaranty.premium, MEMBERS)[1]
    for name in NAMES:
        allowed = 4 * slopes[name].mean_loss.standard_error
        assert abs(slopes[name].mean_loss.value - lookup(exact, name).value.sum()) < allowed, name
        assert_allclose(slopes[name].tail_contributions.value.sum(), slopes[name].expected_shortfall.value, rtol=1e-9)
    for name in ("grace_period", "compensation_ratio", "audit_time"):
        assert_within(slopes[name].mean_loss, lookup(exact, name).value.sum(), 0.25)

    keys = jax.random.split(KEY, 24)
    found = [with_greeks(MEMBERS, key)[1] for key in keys]
    for name, step in {"grace_period": 0.1, "closure_ratio": 0.005, "forbearance_ratio": 0.01}.items():
        low, high = (jp.replace(MEMBERS, {name: COLUMNS[name] + change}) for change in (-step, step))
        pairs = [(simulate(low, key), simulate(high, key)) for key in keys]
        for measure in ("fund_needed", "expected_shortfall"):
            bumps = [(getattr(b, measure).value - getattr(a, measure).value) / (2 * step) for a, b in pairs]
            ours = [getattr(one[name], measure).value for one in found]
            allowed = 4 * np.hypot(stats.sem(bumps), stats.sem(ours))
            assert abs(np.mean(ours) - np.mean(bumps)) < allowed < 0.5 * abs(np.mean(bumps)), (name, measure)


@pytest.mark.slow
def test_the_stated_errors_are_the_real_ones():
    runs = [simulate(MEMBERS, key) for key in jax.random.split(KEY, 200)]
    for name, (values, errors) in jax.tree.map(lambda *x: np.array(x), *runs)._asdict().items():
        ratios = values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
        assert np.all(ratios < 1.25), (name, ratios)
        # The error of a member that seldom fails is at least what one more path would add.
        assert np.all(ratios[values.mean(axis=0) > 0.05 * values.mean(axis=0).max()] > 0.75), (name, ratios)


@pytest.mark.slow
def test_the_distribution_holds_the_fund_needed():
    losses, chances = guaranty.loss_distribution(MEMBERS, KEY, paths=PATHS)
    assert_within(simulate(MEMBERS).fund_needed, np.interp(0.005, chances, losses), 0.03)
    assert np.all(np.diff(losses) <= 0)
    assert chances[-1] == 1


@pytest.mark.slow
def test_members_share_a_further_class_and_its_risk_premium():
    held = guaranty.AssetClass(weight=0.3, volatility=0.1908, stock_correlation=0.5)
    plain = {"stock_weight": 0, "bond_weight": 0, "assets": [105, 105], "asset_classes": {"property": held}}
    twins = jp.replace(guaranty.example(), plain | {"closure_ratio": 0.1, "forbearance_ratio": 1, "capital_ratio": 1})
    found = guaranty.fund(twins, KEY, paths=PATHS, level=0.99, risk_premia={"property": 0.03})
    for estimate, exact in zip(found, alone(0.3 * 0.03, level=0.99), strict=False):
        assert_within(estimate, 2 * exact, 0.01)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"level": 99.5}, "level must be a number between 0 and 1"),
        ({}, {"risk_premia": {"bonds": 0.01}}, "bonds have rates.risk_premium"),
        ({}, {"risk_premia": {"stocks": 4}}, "risk premium of stocks must be below 1"),
        ({}, {"paths": 2**30}, "paths must be"),
        ({"grace_period": np.arange(6)}, {}, "the same for every member of a fund, got 1.0 in row 1"),
    ],
)
def test_bad_input_is_named(changes, options, message):
    with pytest.raises(ValueError, match=message):
        guaranty.fund(jp.replace(MEMBERS, changes), KEY, **options)


def test_a_traced_bad_member_spoils_the_whole_fund():
    found = simulate(jp.replace(MEMBERS, {"assets": COLUMNS["assets"] * np.array([1, -1, 1, 1, 1, 1])}))
    assert all(np.isnan(estimate.value).all() for estimate in found)
