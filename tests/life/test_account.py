import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxprice as jp
from jaxprice import life
from jaxprice.records import lookup
from tests.life.policies import (
    BENEFIT,
    CURVE,
    REFERENCE,
    TABLE,
    UNIVERSAL,
    bumped,
    schedule,
    stack,
    universal_life_value,
    variants,
)
from tests.life.quadrature import soa_table

TOLERANCE = 1e-9 * BENEFIT
UNDERFUNDED = jp.replace(UNIVERSAL, {"account": 2000, "premium": 100, "age": 52.3})


def test_reference_value_and_margins():
    assert abs(life.forward_value(UNIVERSAL) - REFERENCE["universal_life_forward_value"]) < TOLERANCE / 100
    split = life.margins(UNIVERSAL)
    assert abs(split.account - sum(split[1:]) - REFERENCE["universal_life_forward_value"]) < TOLERANCE / 100
    # With every charge at cost, the liability is the account.
    at_cost = life.margins(jp.replace(UNIVERSAL, {"margin": 0, "mortality_charge": 1, "expense_charge": 60}))
    assert list(at_cost) == [5000, 0, 0, 0]


@pytest.mark.slow
def test_a_curve_a_life_table_and_schedules():
    changes = {"rates": CURVE, "mortality": TABLE, "age": 47.37, "term": 41.8}
    changes |= {"premium": schedule([12.5, 12.5], [4000, 0]), "margin": schedule([3, 9], [0.02, 0.005])}
    policies = variants(jp.replace(UNIVERSAL, changes), {}, {"premium.values": [900, 0]}, {"age": 70, "term": 30})
    found = life.forward_value(stack(policies), stop_at_zero=True)
    assert_allclose(found, [universal_life_value(p, stop_at_zero=True) for p in policies], atol=TOLERANCE)


@pytest.mark.slow
def test_stopping_at_zero_and_its_greeks():
    policies = variants(UNDERFUNDED, {}, {"account": 0}, {"account": 0, "premium": 3000}, {"term": 0}, {"term": 68})
    value, greeks = jp.greeks(functools.partial(life.forward_value, stop_at_zero=True), stack(policies))
    assert_allclose(value[::2], [universal_life_value(p, stop_at_zero=True) for p in policies[::2]], atol=TOLERANCE)
    assert_allclose([value[1], value[3]], [0, 2000], atol=1e-9)
    assert abs(value[0] - universal_life_value(UNDERFUNDED)) > 100
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(greeks))
    for name in ("account", "age", "premium", "margin", "mortality_charge", "rates.initial_rate"):
        step = 1e-4 * lookup(UNDERFUNDED, name).value
        down, up = (universal_life_value(bumped(UNDERFUNDED, name, h), stop_at_zero=True) for h in (-step, step))
        assert_allclose(lookup(greeks, name).value[0], (up - down) / (2 * step), rtol=1e-5)


def test_old_ages_and_a_negative_account():
    for policy in variants(UNDERFUNDED, {}, {"term": 55}, {"age": 20, "term": 100, "premium": 1500}):
        assert_allclose(life.forward_value(policy), universal_life_value(policy), rtol=1e-9, atol=TOLERANCE)


@pytest.mark.slow
def test_old_age_on_a_published_table():
    both = soa_table(1136)
    table = jp.LifeTable(first_age=both.first_age, probabilities=both.probabilities)
    changes = {"age": 80, "term": 40, "premium": 12_000, "rates": jp.Curve.flat(0.05), "mortality": table}
    policy = jp.replace(UNIVERSAL, changes)
    assert abs(life.forward_value(policy) - universal_life_value(policy)) < TOLERANCE


def test_an_account_that_magnifies_rounding_is_refused():
    """An account that equals the benefit and earns nothing stays there, but any error in it grows as `survival^−2`."""
    changes = {"account": BENEFIT, "premium": 80, "margin": 0, "lapse_rate": 0, "mortality_charge": 2, "term": 80}
    changes |= {f"rates.{name}": 0 for name in ("initial_rate", "long_run_mean", "volatility")}
    with pytest.raises(jp.AccuracyError, match="magnifies rounding"):
        life.forward_value(jp.replace(UNIVERSAL, changes))


def test_bad_input():
    doomed = jp.replace(TABLE, {"select_probabilities": np.tile([0.1, 0.5, 1], (55, 1))})
    with pytest.raises(ValueError, match=r"before the life table's year of certain death, got 1\.6 in row 1"):
        life.forward_value(jp.replace(UNIVERSAL, {"mortality": doomed, "age": 40.5, "term": [1.5, 1.6]}))
    with pytest.raises(ValueError, match="before the life table's year of certain death"):
        life.forward_value(jp.replace(UNIVERSAL, {"mortality": TABLE, "term": 61}))
    with pytest.raises(ValueError, match="force of mortality stays below 4"):
        life.forward_value(jp.replace(UNIVERSAL, {"term": 90}))
    with pytest.raises(TypeError, match="use monte_carlo"):
        life.forward_value(
            jp.replace(UNIVERSAL, {"rates": jp.LognormalRate(initial_rate=0.05, growth=0, volatility=0)})
        )
