import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import jaxprice as jp
from jaxprice import life


def quantlib(price, kind, american, rate=0.06, income=0.02):
    today, year = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, level, year)) for level in (income, rate))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, year))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(price)), *curves, volatility)
    exercise = ql.AmericanExercise(today, today + 730) if american else ql.EuropeanExercise(today + 730)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, 40), exercise)
    option.setPricingEngine(ql.QdFpAmericanEngine(process) if american else ql.AnalyticEuropeanEngine(process))
    return option.NPV()


def test_an_american_put_and_its_delta_match_quantlib():
    prices = np.array([20.0, 36, 44, 36, 36])
    option = life.Option(
        price=prices,
        strike=40,
        expiry=[2, 2, 2, 0, 2],
        volatility=[0.2, 0.2, 0.2, 0.2, 0],
        rate=0.06,
        income=0.02,
        kind="put",
        american=True,
    )
    value, greeks = jp.greeks(life.lattice_value, option)
    expected = np.array([[quantlib(price + h, "put", True) for h in (-0.01, 0, 0.01)] for price in prices[:3]])
    assert_allclose(value[:3], expected[:, 1], atol=3e-3)
    assert_allclose(greeks.price[:3], (expected[:, 2] - expected[:, 0]) / 0.02, atol=2e-3)
    assert_allclose(value[3:], 4, atol=1e-12)
    assert np.isfinite([greeks.expiry, greeks.volatility, greeks.rate]).all()


def test_a_rate_that_depends_on_time_and_price():
    rate = jp.Formula(
        function=lambda t, price, pull: 0.03 + 0.03 * t - pull * jnp.log(price / 36), parameters={"pull": [0, 0.1]}
    )
    value = life.lattice_value(life.Option(price=36, strike=[40, 0], expiry=2, volatility=0.2, rate=rate, income=0.02))
    assert abs(value[0] - quantlib(36, "call", False)) < 3e-3
    # Whatever the rate does, a call with no strike is the security without its income.
    assert_allclose(value[1], 36 * np.exp(-0.04), rtol=1e-10)


def test_bad_input():
    with pytest.raises(ValueError, match="kind must be 'call' or 'put'"):
        life.Option(price=1, strike=1, expiry=1, volatility=1, rate=0, kind="straddle")
