"""Values and Greeks over the whole documented domain: shock lapses, steep schedules, ragged tables and curves."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxprice as jp
from jaxprice import life
from tests.life import quadrature
from tests.life.policies import BENEFIT, at, stack
from tests.life.quadrature import Draws, slope_along

slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def assert_within(found, expected, size, tolerance):
    scale = np.maximum(np.abs(size), BENEFIT)
    assert_allclose(np.asarray(found) / scale, np.asarray(expected) / scale, rtol=0, atol=tolerance, equal_nan=False)


def assert_values(pricer, reference, policies):
    expected = [reference(policy) for policy in policies]
    assert_within(pricer(stack(policies)), expected, expected, 1e-9)


def assert_values_and_greeks(pricer, reference, policies, draws, differenced=16):
    values, greeks = jp.greeks(pricer, stack(policies))
    expected = [reference(policy) for policy in policies]
    assert_within(values, expected, expected, 1e-9)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(greeks))

    directions = [draws.direction(policy) for policy in policies[:differenced]]
    slopes = [slope_along(reference, *pair) for pair in zip(policies, directions, strict=False)]
    changes = jax.tree.map(lambda greek, change: np.asarray(greek)[:differenced] * change, greeks, stack(directions))
    found = sum(leaf.reshape(differenced, -1).sum(axis=1) for leaf in jax.tree.leaves(changes))
    assert_within(found, slopes, np.abs(slopes) + np.abs(expected[:differenced]), 1e-6)


@pytest.mark.parametrize(
    ("mortality", "rates", "varying"),
    [(Draws.table, Draws.hull_white, False), (Draws.makeham, Draws.cir, False), (Draws.table, Draws.vasicek, True)],
)
@pytest.mark.slow
def test_whole_life_and_its_greeks(mortality, rates, varying):
    draws = Draws(1)
    policies = [draws.whole_life(mortality, rates, varying=varying) for _ in range(8 if varying else 48)]
    assert_values_and_greeks(life.value, quadrature.whole_life, policies, draws, 3 if varying else 24)


@pytest.mark.parametrize(
    ("mortality", "rates", "varying"),
    [
        (Draws.published, Draws.hull_white, False),
        slow(Draws.makeham, Draws.vasicek, False),
        slow(Draws.makeham, Draws.curve, False),
        slow(Draws.makeham, Draws.cir, True),
    ],
)
def test_whole_life(mortality, rates, varying):
    draws = Draws(2)
    policies = [draws.whole_life(mortality, rates, varying=varying) for _ in range(16 if varying else 96)]
    assert_values(life.value, quadrature.whole_life, policies)


@pytest.mark.parametrize(("mortality", "rates"), [(Draws.table, Draws.hull_white), (Draws.makeham, Draws.cir)])
@pytest.mark.slow
def test_universal_life(mortality, rates):
    draws = Draws(6)
    policies = [draws.universal_life(mortality, rates) for _ in range(96)]
    assert_values(life.forward_value, quadrature.universal_life, policies)


@pytest.mark.parametrize("mortality", [Draws.table, Draws.published])
@pytest.mark.slow
def test_universal_life_and_its_greeks(mortality):
    draws = Draws(3)
    policies = [draws.universal_life(mortality, Draws.hull_white) for _ in range(16)]
    assert_values_and_greeks(life.forward_value, quadrature.universal_life, policies, draws)


@pytest.mark.slow
def test_an_account_that_stays_empty_is_term_insurance():
    """`value` adds up cash flows and `forward_value` margins, in different cells."""
    draws, both = Draws(7), ("age", "term", "death_benefit", "expense", "lapse_rate", "mortality", "rates")
    drawn = [draws.universal_life(Draws.published, Draws.hull_white) for _ in range(16)]
    empty = [
        jp.replace(p, {"account": 0, "mortality_charge": 0, "premium.values": [p.expense_charge] * 2}) for p in drawn
    ]
    term = [life.WholeLife(premium=p.expense_charge, **{name: getattr(p, name) for name in both}) for p in drawn]
    values, greeks = jp.greeks(life.value, stack(term))
    forward_values, forward_greeks = jp.greeks(life.forward_value, stack(empty))
    expected = [quadrature.whole_life(policy) for policy in term]
    assert_within([values, forward_values], [expected] * 2, [expected] * 2, 1e-9)
    for name in both:
        for one, other in zip(*(jax.tree.leaves(getattr(g, name)) for g in (greeks, forward_greeks)), strict=True):
            assert_within(one, other, other, 1e-6)


@pytest.mark.slow
def test_universal_life_that_stops_at_zero():
    draws = Draws(4)
    policies = [draws.universal_life(Draws.table, Draws.curve) for _ in range(48)]
    pricer, reference = (
        functools.partial(f, stop_at_zero=True) for f in (life.forward_value, quadrature.universal_life)
    )
    assert sum(reference(policy) != quadrature.universal_life(policy) for policy in policies) > 10
    assert_values(pricer, reference, policies)


@pytest.mark.slow
def test_surplus():
    """Against a valuation with another volatility, the gains hold the value and both its derivatives by the rate."""
    draws, step = Draws(5), 1e-4
    policies = [draws.whole_life(Draws.table, Draws.vasicek) for _ in range(32)]
    book = stack(policies)
    actual = jp.replace(book, {"rates.volatility": 0.01, "rates.risk_premium": 0, "mortality": jp.Makeham(a=0, b=0)})
    found = life.surplus(
        life.Insurer(policy=book, actual=actual, policies=1, cash=0, bond_maturities=[1], bond_faces=[0])
    )

    def shifted(policy, shift):
        return quadrature.whole_life(jp.replace(policy, {"rates.initial_rate": policy.rates.initial_rate + shift}))

    values = np.array([[shifted(policy, k * step) for k in range(-2, 3)] for policy in policies])
    level, slope = values[:, 2], values @ [1, -8, 0, 8, -1] / (12 * step)
    curvature = values @ [-1, 16, -30, 16, -1] / (12 * step**2)
    assert_within(found.value, -level, level, 1e-9)
    assert_within(found.exposure, -slope, slope, 1e-6)
    volatility = book.rates.volatility
    model = book.rates.risk_premium * volatility * slope + (volatility**2 - 0.01**2) * curvature / 2
    assert_within(found.gains.model, model, model, 1e-7)
    force = np.array([quadrature.mortality_of(policy, np.zeros(()))[1] for policy in policies])
    at_risk = [at(policy.death_benefit, 0) for policy in policies] - level
    assert_within(found.gains.mortality, force * at_risk, force * at_risk, 1e-9)
