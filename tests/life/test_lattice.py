import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import jaxprice as jp
from jaxprice import life
from jaxprice.runtime import unchecked


def quantlib(price, kind, american, rate=0.06, income=0.02, strike=40, expiry=2, volatility=0.2):
    """Any expiry becomes two whole years, by scaling time."""
    rate, income, volatility = rate * expiry / 2, income * expiry / 2, volatility * (expiry / 2) ** 0.5
    today, year = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, level, year)) for level in (income, rate))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, year))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(price)), *curves, volatility)
    exercise = ql.AmericanExercise(today, today + 730) if american else ql.EuropeanExercise(today + 730)
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike), exercise
    )
    scheme = ql.QdFpAmericanEngine.accurateScheme()
    option.setPricingEngine(ql.QdFpAmericanEngine(process, scheme) if american else ql.AnalyticEuropeanEngine(process))
    return option.NPV()


@pytest.mark.slow
def test_an_american_put_and_its_delta_and_gamma_match_quantlib():
    prices = np.array([20.0, 36, 44, 36, 36, 36, 100])
    option = life.Option(
        price=prices,
        strike=[40] * 6 + [100],
        expiry=[2, 2, 2, 0, 2, 1, 5],
        volatility=[0.2, 0.2, 0.2, 0.2, 0, 0.2, 0.08],
        rate=[0.06] * 6 + [0.05],
        income=[0.02] * 5 + [0, 0],
        kind="put",
        american=True,
    )
    value, greeks, second = jp.greeks(life.lattice_value, option, second=["price"])
    assert_allclose(second["price", "price"][5:], [0.0867, 0.0608], rtol=0.015)
    expected = np.array([[quantlib(price + h, "put", True) for h in (-0.01, 0, 0.01)] for price in prices[:3]])
    assert_allclose(value[:3], expected[:, 1], atol=3e-3)
    assert_allclose(greeks.price[:3], (expected[:, 2] - expected[:, 0]) / 0.02, atol=2e-3)
    assert_allclose(value[3:5], 4, atol=1e-12)
    assert np.isfinite([greeks.expiry, greeks.volatility, greeks.rate]).all()


NAMES = ("price", "strike", "expiry", "volatility", "rate", "income")


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "american"), [("put", True), ("call", True), ("put", False)])
def test_random_options_have_quantlibs_first_and_second_derivatives_or_are_flagged(kind, american):
    random = np.random.default_rng(0)
    points = random.uniform([80, 100, 0.1, 0.08, 0.005, 0.005], [120, 100, 10, 0.5, 0.1, 0.1], (24, 6))
    # A price on the boundary, and a rate that outruns the volatility.
    points[-2:] = [32.93, 40, 1, 0.2, 0.06, 0], [100, 100, 10, 0.004, 0.03, 0.09]
    # Each input alone, and all at once, in moves that shift the value by about one of its deviations.
    deviation = points[:, 3] * points[:, 2] ** 0.5
    units = np.stack(
        [points[:, 0] * deviation, points[:, 1] * deviation, *points.T[2:4], *[deviation / points[:, 2]] * 2]
    )
    moves = np.vstack([np.eye(6), [0.5, -0.3, 0.4, -0.5, 0.3, 0.2]])[None] * units.T[:, None] / 3

    def along(point, move):
        def value(x):
            fields = dict(zip(NAMES, point + x * move, strict=True))
            return life.lattice_value(life.Option(**fields, kind=kind, american=american))

        def with_slope(x):
            return jax.jvp(value, (x,), (1.0,))

        (level, slope), (_, bend) = jax.jvp(with_slope, (0.0,), (1.0,))
        return jnp.stack([level, slope, bend])

    def refusals(point):
        """Of the second derivative by the price, and of that by the rate."""
        option = life.Option(**dict(zip(NAMES, point, strict=True)), kind=kind, american=american)
        return [
            jnp.isnan(jp.greeks(life.lattice_value, option, second=[name])[2][name, name]) for name in ("price", "rate")
        ]

    with unchecked():
        found = np.asarray(jax.jit(jax.vmap(jax.vmap(along, (None, 0))))(points, moves))
    flagged, slow = np.asarray(jax.jit(jax.vmap(refusals))(points))
    slow = slow & ~flagged
    assert flagged[-2 if kind == "put" else -1].all() == american
    assert flagged[:-2].sum() <= 2
    assert slow.sum() <= 15
    for row in np.flatnonzero(~flagged[:-2]):
        for move, ours in zip(moves[row], found[row], strict=True):
            bumped = (dict(zip(NAMES, points[row] + x * move, strict=True)) for x in (-0.02, 0, 0.02))
            down, level, up = (quantlib(kind=kind, american=american, **fields) for fields in bumped)
            scale = 100 * deviation[row]
            assert_allclose(ours[:2], [level, (up - down) / 0.04], rtol=3e-3, atol=3e-4 * scale)
            if not (slow[row] and move[4:].any()):
                assert_allclose(ours[2], (up + down - 2 * level) / 0.02**2, rtol=0.05, atol=5e-4 * scale)


@pytest.mark.slow
def test_where_exercise_gains_little_only_second_derivatives_by_the_rates_are_refused():
    call = life.Option(price=100, strike=100, expiry=0.4, volatility=0.4, rate=0.055, income=0.05, american=True)
    down, level, up = (quantlib(100 + h, "call", True, 0.055, 0.05, 100, 0.4, 0.4) for h in (-0.1, 0, 0.1))
    gamma = jp.greeks(life.lattice_value, call, second=["price"])[2]["price", "price"]
    assert_allclose(gamma, (up + down - 2 * level) / 0.01, rtol=0.01)
    with pytest.raises(jp.AccuracyError, match="by the rate or the income"):
        jp.greeks(life.lattice_value, call, second=["rate"])


@pytest.mark.slow
def test_a_rate_that_outruns_the_branches_is_refused():
    rate = jp.Formula(function=lambda t, price: 0.03 * t)
    with pytest.raises(jp.AccuracyError, match="add steps"):
        life.lattice_value(life.Option(price=36, strike=40, expiry=5, volatility=0.01, rate=rate))


@pytest.mark.slow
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
