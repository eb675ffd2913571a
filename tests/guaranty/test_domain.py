"""The closed form against quadrature and both simulations, on insurers from all over the domain."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxprice as jp
from jaxprice import guaranty
from jaxprice.records import lookup
from tests.guaranty import quadrature, real_bonds
from tests.guaranty.test_premium import EXAMPLE, LIMITS, assert_greek, assert_premium, columns, evaluate, with_greeks
from tests.guaranty.test_simulation import THRESHOLDS
from tests.guaranty.test_simulation import with_greeks as simulate
from tests.optimised import optimised


def anywhere(count, seed):
    """Short positions and leverage, days to a century, thresholds that meet, and cover on either side of them all."""
    generator = np.random.default_rng(seed)

    def logarithmic(low, high):
        return np.exp(generator.uniform(np.log(low), np.log(high), count))

    def gap():
        return np.where(generator.random(count) < 0.1, 1, 1 + logarithmic(1e-3, 1))

    liabilities, closure = logarithmic(1, 1e9), logarithmic(0.1, 1.1)
    forbearance = closure * gap()
    return columns([{}] * count) | {
        "assets": liabilities * closure * (1 + logarithmic(1e-3, 3)),
        "liabilities": liabilities,
        "stock_weight": generator.uniform(-0.5, 1.5, count) * logarithmic(0.1, 1),
        "bond_weight": generator.uniform(-0.5, 1.5, count),
        "bond_maturity": logarithmic(0.1, 50),
        "stock_bond_volatility": generator.uniform(-0.2, 0.2, count),
        "stock_own_volatility": logarithmic(0.05, 0.6),
        "audit_time": logarithmic(0.01, 100),
        "grace_period": logarithmic(1e-4, 30),
        "closure_ratio": closure,
        "forbearance_ratio": forbearance,
        "capital_ratio": forbearance * gap(),
        "compensation_ratio": forbearance * logarithmic(0.5, 2),
        "rates.mean_reversion": logarithmic(1e-4, 3),
        "rates.volatility": generator.uniform(0, 0.03, count),
        "liability_maturity": logarithmic(0.1, 50) * (generator.random(count) < 0.6),
        "other_volatility": logarithmic(0.001, 0.1) * (generator.random(count) < 0.6),
    }


def rows(table, chosen):
    return {name: column[chosen] for name, column in table.items()}


def test_premiums_match_quadrature():
    table = anywhere(1500, seed=0)
    table = rows(table, quadrature.variance_rate(table) * table["grace_period"] <= 9)
    expected = quadrature.premium(table)
    assert np.sum((expected > 1e-15 * table["liabilities"]) & (expected < 1e-8 * table["liabilities"])) > 20
    assert_premium(evaluate(optimised(guaranty.premium), table), expected, table["liabilities"])
    assert_premium(evaluate(optimised(with_greeks), table)[0], expected, table["liabilities"])


def test_premiums_match_quadrature_after_centuries_of_grace():
    table = anywhere(300, seed=1)
    table["grace_period"] = np.geomspace(9, 1e5, 300) / quadrature.variance_rate(table)
    table["audit_time"] = np.resize(np.geomspace(1e-3, 100, 17), 300) / quadrature.variance_rate(table)
    errors = evaluate(optimised(guaranty.premium), table) - quadrature.premium(table)
    assert np.max(np.abs(errors) / table["liabilities"]) < 1e-10


def test_greeks_match_quadrature():
    table = anywhere(100, seed=2)
    table["liabilities"], table["assets"] = np.full(100, 100.0), 100 * table["assets"] / table["liabilities"]
    greeks = evaluate(optimised(with_greeks), table)[1]
    for name in table:
        assert_greek(lookup(greeks, name).value, quadrature.greek(table, name), table["liabilities"], name)


@pytest.mark.slow
def test_the_simulation_counts_rare_closures_of_insurers_that_would_have_recovered():
    changes = {"assets": 132.5, "closure_ratio": 1, "forbearance_ratio": 1, "capital_ratio": 1, "bond_weight": 0}
    changes |= {"compensation_ratio": 1.06, "stock_weight": 0.25}
    price = simulate(jp.replace(guaranty.example(), changes))[0]
    assert price.value == pytest.approx(quadrature.premium(columns([changes]))[0], rel=1e-3)
    assert price.value < 1e-6


@pytest.mark.slow
def test_the_simulation_matches_the_closed_form():
    table = anywhere(48, seed=3)
    value, greeks = evaluate(optimised(with_greeks), table)
    results = [simulate(jp.replace(guaranty.example(), rows(table, index)), seed=index) for index in range(48)]
    price, slopes = jax.tree.map(lambda *leaves: np.array(leaves), *results)
    rounding = 1e-12 * table["liabilities"]
    assert np.all(np.abs(price.value - value) <= 5 * price.standard_error + rounding)
    assert np.all(5 * price.standard_error <= 0.02 * value + rounding)
    for name, size in table.items():
        # In money, for a change of the input by its own size.
        exact, found, error = (np.abs(size) * lookup(part, name).value for part in (greeks, *slopes))
        # No standard error shows what only one path in a hundred million would meet.
        assert np.all(np.abs(found - exact) <= 5 * error + 1e-8 * table["liabilities"]), name
        # The stated errors must be small enough for that to mean something.
        assert np.median(5 * error / (np.abs(exact) + rounding)) < (0.05 if name in THRESHOLDS else 0.005), name


@pytest.mark.slow
def test_float32_keeps_six_digits_and_finite_greeks():
    table, limits = anywhere(2000, seed=4), columns([changes for changes, _ in LIMITS if "audit_time" not in changes])
    table = {name: np.concatenate([table[name], limits[name]]).astype(np.float32) for name in table}
    expected = evaluate(optimised(guaranty.premium), {name: column.astype(float) for name, column in table.items()})
    value, greeks = evaluate(with_greeks, table)
    assert np.all(np.isfinite(jax.tree.leaves(greeks)))
    for found in (value, evaluate(guaranty.premium, table)):
        assert found.dtype == np.float32
        assert np.max(np.abs(found - expected) / table["liabilities"]) < 5e-6


LONG_BONDS = {"assets": 100, "closure_ratio": 0.88, "bond_maturity": 20, "stock_bond_volatility": -0.08}


@pytest.mark.parametrize(
    "changes",
    [
        {"liability_maturity": 12, "bond_maturity": 2, "stock_bond_volatility": -0.08, "other_volatility": 0.03},
        pytest.param({}, marks=pytest.mark.slow),
        pytest.param(LONG_BONDS | {"compensation_ratio": 0.93}, marks=pytest.mark.slow),
    ],
)
def test_an_insurer_that_holds_real_bonds_pays_the_premium(changes):
    inputs, name = EXAMPLE | changes, "rates.volatility"
    value, greeks = evaluate(optimised(with_greeks), columns([changes]))
    down, paid, up = (real_bonds.payments(inputs | {name: inputs[name] * by}, 60_000) for by in (0.9, 1, 1.1))
    assert abs(paid.mean() - value[0]) < 3 * stats.sem(paid) < 0.025 * value[0]
    slopes = (up - down) / (0.2 * inputs[name])
    assert abs(slopes.mean() - greeks.rates.volatility[0]) < 3 * stats.sem(slopes) < 0.05 * greeks.rates.volatility[0]
