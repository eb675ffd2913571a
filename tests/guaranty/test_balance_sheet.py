"""Liabilities with a duration, further classes of assets, and volatility from what a supervisor knows."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxprice as jp
from jaxprice import guaranty
from jaxprice.records import lookup
from tests.guaranty import quadrature
from tests.guaranty.test_premium import assert_greek, columns, evaluate, with_greeks
from tests.optimised import optimised

MATCHED, SHORT = ({"stock_weight": 0.05, "bond_weight": 0.9, "bond_maturity": years} for years in (10, 1))
PREMIUMS = [
    ({"liability_maturity": 8}, 0.3082852808217919),
    ({"liability_maturity": 8, "other_volatility": 0.03}, 0.4717905088261166),
    (MATCHED, 0.9138260400148073),
    (MATCHED | {"liability_maturity": 10}, 2.17026e-13),
    (SHORT, 1.0283274366431126e-4),
    (SHORT | {"liability_maturity": 10}, 0.5326518552849226),
]
CLASSES = {
    "property": guaranty.AssetClass(weight=0.1, volatility=0.12, bond_correlation=-0.1, stock_correlation=0.6),
    "credit": guaranty.AssetClass(
        weight=0.25, volatility=0.05, bond_correlation=0.4, stock_correlation=0.5, correlations={"property": 0.3}
    ),
}
VARIED = jp.replace(guaranty.example(), {"liability_maturity": 8, "other_volatility": 0.02, "asset_classes": CLASSES})


def test_matched_bonds_cost_nothing_and_short_ones_do():
    table = columns([changes for changes, _ in PREMIUMS])
    value, greeks = evaluate(optimised(with_greeks), table)
    assert_allclose(value, [premium for _, premium in PREMIUMS], rtol=0, atol=1e-12)
    assert value[3] == pytest.approx(2.17026e-13, rel=1e-5)
    for name in ("liability_maturity", "other_volatility", "rates.volatility"):
        assert_greek(lookup(greeks, name).value, quadrature.greek(table, name), table["liabilities"], name)


def by_matrix(property_weight=0.1, between=0.3):
    """σ from the correlations of bonds, stocks, property and credit."""
    stocks, (bond, owed) = np.hypot(0.06, 0.1908), -0.02 * np.expm1(-0.2 * np.array([10, 8])) / 0.2
    lower = np.zeros((4, 4))
    lower[np.tril_indices(4, -1)] = 0.06 / stocks, -0.1, 0.6, 0.4, 0.5, between
    held = np.array([0.6 * bond - owed, 0.3 * stocks, property_weight * 0.12, 0.25 * 0.05])
    return np.sqrt(held @ (np.eye(4) + lower + lower.T) @ held + 0.02**2)


def premium_at(volatility):
    return quadrature.premium(columns([{"stock_weight": 0, "bond_weight": 0, "other_volatility": volatility}]))[0]


def test_further_classes_add_to_the_variance_as_their_correlations_say():
    value, greeks = jp.greeks(guaranty.premium, VARIED)
    assert_allclose([guaranty.volatility(VARIED), value], [by_matrix(), premium_at(by_matrix())], rtol=1e-12)
    moves = {"property_weight": 0.1, "between": 0.3}
    bumped = [[premium_at(by_matrix(**{name: x + h})) for h in (-1e-5, 1e-5)] for name, x in moves.items()]
    found = greeks.asset_classes["property"].weight, greeks.asset_classes["credit"].correlations["property"]
    assert_allclose(found, np.diff(bumped)[:, 0] / 2e-5, rtol=1e-7)


@pytest.mark.slow
def test_the_simulation_takes_them_all():
    value, greeks = jp.greeks(guaranty.premium, VARIED)
    price, slopes = guaranty.monte_carlo(VARIED, jax.random.key(0), paths=2**14, greeks=True)
    assert abs(price.value - value) < 4 * price.standard_error < 0.01 * value
    for name in ("liability_maturity", "other_volatility", "asset_classes.property.weight"):
        exact, found, error = (lookup(part, name).value for part in (greeks, *slopes))
        assert abs(found - exact) < 4 * error < 0.03 * abs(exact), name


def test_impossible_classes_are_refused():
    with pytest.raises(ValueError, match="positive semidefinite"):
        guaranty.volatility(jp.replace(VARIED, {"asset_classes.credit.correlations.property": -0.9}))
    with pytest.raises(ValueError, match="'property', which is not another of asset_classes"):
        jp.replace(guaranty.example(), {"asset_classes": {"credit": CLASSES["credit"]}})
    with pytest.raises(ValueError, match="capital_requirement must be below"):
        guaranty.implied_volatility(guaranty.example(), 110)


def test_the_capital_requirement_is_the_loss_once_in_200_years():
    def loss(volatility):
        return 110 - stats.lognorm(volatility, scale=110 * np.exp(-(volatility**2) / 2)).ppf(0.005)

    volatility, slope = jax.value_and_grad(guaranty.implied_volatility, 1)(guaranty.example(), 8.0)
    assert loss(volatility) == pytest.approx(8, rel=1e-12)
    assert slope == pytest.approx(2e-6 / (loss(volatility + 1e-6) - loss(volatility - 1e-6)), rel=1e-7)


@pytest.mark.parametrize("volatility", [0.03, 0.15])
def test_a_given_volatility_is_met_from_above_or_below(volatility):
    def premium(volatility):
        return guaranty.premium(guaranty.with_volatility(guaranty.example(), volatility))

    value, slope = jax.value_and_grad(premium)(volatility)
    assert value == pytest.approx(premium_at(volatility), rel=1e-10)
    assert slope == pytest.approx((premium_at(volatility + 1e-7) - premium_at(volatility - 1e-7)) / 2e-7, rel=1e-6)
