import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxprice as jp
from benchmarks._participating_peers import contracts, numpy_value, quantlib_components
from benchmarks.participating import as_case
from jaxprice import participating
from tests.participating.barrier_peer import quantlib_early_default
from tests.participating.support import REFERENCE, Compiled, assert_finite, assert_gradient, row, stack

NAMES = ("value", "equity", "early_default_value", "continuous_protection", "early_default_probability")
SPECIAL = {
    "example": {},
    "constant rates": {"rates.volatility": 0},
    "constant rates, risky": {"rates.volatility": 0, "asset_volatility": 0.3, "maturity": 2, "policyholder_share": 0.8},
    "no reversion": {"rates.mean_reversion": 0, "correlation": -1},
    "faint reversion": {"rates.mean_reversion": 1e-9, "correlation": 1},
    "only rates move": {"asset_volatility": 0},
    "certain": {"asset_volatility": 0, "rates.volatility": 0},
    "certain default": {"asset_volatility": 0, "rates.volatility": 0, "guaranteed_rate": 0.06, "protection": 0.25},
    "beyond the barrier": {"guaranteed_rate": 0.06},
    "no time": {"maturity": 0},
    "no equity": {"policyholder_share": 1},
    "no guarantee": {"guaranteed_rate": -100},
    "wild": {"asset_volatility": 0.5, "maturity": 30},
    "invalid": {"asset_volatility": -0.1},
}
COLUMNS = contracts(24, seed=1)
RANDOM = slice(len(SPECIAL), None)
_random = as_case(COLUMNS)
CASE = jax.tree.map(
    lambda special, random: np.concatenate([special, np.broadcast_to(random, (24, *special.shape[1:]))]),
    stack(participating.example(), SPECIAL.values()),
    _random,
)
at = list(SPECIAL).index
VALID = np.arange(len(CASE.assets)) != at("invalid")


def parts(case):
    results = {
        name: getattr(participating, name)(case) for name in ("default_put", "safety_loading", "protected_value")
    }
    guarantee, bonus, put = participating.components(case)
    return results | {"guarantee": guarantee, "bonus": bonus, "put": put}


def inverses(case):
    results = {name: getattr(participating, name)(case) for name in ("fair_participation_rate", "fair_guaranteed_rate")}
    return results | {"implied_protection": participating.implied_protection(case, 0.91 * case.assets)}


prices = Compiled(lambda case: {name: getattr(participating, name)(case) for name in NAMES})
solutions = Compiled(inverses)


@pytest.fixture(scope="module")
def results():
    return prices.values(CASE) | solutions.values(CASE) | jax.tree.map(np.asarray, jax.jit(parts)(CASE))


@pytest.mark.parametrize("name", sorted(set(REFERENCE["participating"]) - {"put_strip", "discrete_protection"}))
def test_reference_values(results, name):
    assert results[name][0] == pytest.approx(REFERENCE["participating"][name], abs=1e-10)


def test_tables_5_and_6_as_printed(results):
    printed = {"value": 90, "protected_value": 92.42, "default_put": 2.42}
    printed |= {"early_default_value": 91.34, "continuous_protection": 1.08}
    assert {name: round(results[name][0], 2) for name in printed} == printed


def test_parts_equal_quantlibs_hull_white_engine(results):
    ours = [results[name][RANDOM] for name in ("guarantee", "bonus", "put")]
    np.testing.assert_allclose(ours, quantlib_components(COLUMNS), rtol=0, atol=1e-10)
    np.testing.assert_allclose(results["value"][RANDOM], numpy_value(COLUMNS), rtol=1e-12)


@pytest.mark.parametrize("name", ["constant rates", "constant rates, risky"])
def test_bond_barrier_equals_quantlibs_barrier_engine(results, name):
    ours = results["early_default_value"][at(name)], results["early_default_probability"][at(name)]
    np.testing.assert_allclose(ours, quantlib_early_default(row(CASE, at(name)), "bond"), rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", ["no reversion", "faint reversion", "only rates move", "beyond the barrier"])
def test_default_put_equals_eq_26_integrated(results, name):
    case = row(CASE, at(name))
    speed, own, rho = case.rates.mean_reversion, case.asset_volatility, case.correlation

    def local(left):
        bond = case.rates.volatility * (-np.expm1(-speed * left) / speed if speed else left)
        return (bond + rho * own) ** 2 + own**2 * (1 - rho**2)

    deviation, strike = integrate.quad(local, 0, 10)[0] ** 0.5, 90 * np.exp(10 * case.guaranteed_rate) * 0.6703
    score = np.log(strike / 100) / deviation + deviation / 2
    expected = strike * stats.norm.cdf(score) - 100 * stats.norm.cdf(score - deviation)
    assert results["default_put"][at(name)] == pytest.approx(expected, rel=1e-10, abs=0)


def test_balance_sheets_add_up(results):
    total, assets = row(results, VALID), CASE.assets[VALID]
    np.testing.assert_allclose(total["value"] + total["equity"], assets + total["safety_loading"], rtol=1e-13)
    np.testing.assert_allclose(total["safety_loading"], CASE.protection[VALID] * total["default_put"], rtol=1e-13)
    for whole in (total["early_default_value"] + total["continuous_protection"], total["guarantee"] + total["bonus"]):
        np.testing.assert_allclose(whole, total["protected_value"], rtol=1e-13)
    assert (total["early_default_value"] <= assets * (1 + 1e-15)).all()


def test_certain_outcomes(results):
    guarantee, dear = 90 * np.exp(0.2) * 0.6703, 90 * np.exp(0.6) * 0.6703
    expected = {
        "certain": (guarantee + 0.9168 * (90 - guarantee),) * 2 + (0,),
        "certain default": (100 + 0.25 * (dear - 100), 100, 1),
        "no time": (90, 90, 0),
        "no guarantee": (0.9168 * 90, 0.9168 * 90, 0),
    }
    for name, values in expected.items():
        ours = [results[key][at(name)] for key in ("value", "early_default_value", "early_default_probability")]
        np.testing.assert_allclose(ours, values, rtol=0, atol=1e-12, err_msg=name)
    assert results["early_default_value"][at("beyond the barrier")] == 100


@pytest.mark.parametrize("field", ["participation_rate", "guaranteed_rate"])
def test_fair_terms_make_the_unprotected_contract_worth_its_premium(results, field):
    fair = results[f"fair_{field}"]
    rows = np.isfinite(fair) & ((fair >= 0) | (field == "guaranteed_rate"))
    assert rows[RANDOM].sum() >= 20
    after = prices.values(jp.replace(CASE, {field: fair, "protection": 0 * CASE.protection}))
    premium = CASE.policyholder_share * CASE.assets
    np.testing.assert_allclose(after["value"][rows], premium[rows], rtol=1e-12)


def test_implied_protection_explains_the_price(results):
    unprotected = results["protected_value"] - results["default_put"]
    price = unprotected + results["implied_protection"] * results["default_put"]
    np.testing.assert_allclose(price[RANDOM], 0.91 * CASE.assets[RANDOM], rtol=1e-12)
    assert np.isnan(results["implied_protection"][at("certain")])


def test_gradients_equal_differences():
    assert_gradient(prices, CASE, RANDOM)
    assert_gradient(solutions, CASE, RANDOM)


def test_gradients_are_finite_at_the_limits_and_nan_in_an_invalid_row():
    gradients = prices.gradients(CASE)
    assert_finite(row(gradients, VALID))
    assert all(np.isnan(leaf).all() for leaf in jax.tree.leaves(row(gradients, at("invalid"))))


def test_single_precision(results):
    pair = jax.jit(lambda case: (participating.value(case), participating.fair_guaranteed_rate(case)))
    value, rate = pair(jax.tree.map(np.float32, CASE))
    assert value.dtype == rate.dtype == np.float32
    np.testing.assert_allclose(value, results["value"], rtol=1e-6)
    np.testing.assert_allclose(rate, results["fair_guaranteed_rate"], rtol=0, atol=2e-6)


@pytest.mark.parametrize(
    ("pricer", "changes", "message"),
    [
        ("value", {"policyholder_share": [0.9, 1.1]}, "policyholder_share must be at most 1, got 1.1 in row 1"),
        ("value", {"protection": -0.1}, "protection must be at least 0"),
        ("value", {"rates": jp.CIR(initial_rate=0, mean_reversion=1, long_run_mean=0, volatility=0)}, "got CIR"),
        ("value", {"rates": 0.03}, "rates must be a HullWhite or a Vasicek model"),
        ("fair_guaranteed_rate", {"participation_rate": 1}, "participation_rate must be below 1 for a fair rate"),
    ],
)
def test_bad_input_is_named(pricer, changes, message):
    with pytest.raises(ValueError, match=message):
        getattr(participating, pricer)(jp.replace(participating.example(), changes))
