import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
import QuantLib as ql

from jaxprice.numerics import Passage, staged_put

# Spot, strike, barrier, volatility, rate, years.
CONTRACTS = np.array(
    [
        (100, 100, 80, 0.2, 0, 1),
        (100, 120, 95, 0.3, 0.05, 5),
        (100, 90, 50, 0.4, -0.02, 10),
        (100, 105, 99, 0.05, 0.03, 2),
    ]
)


def quantlib(spot, strike, barrier, volatility, rate, years):
    """A down-and-out put, and a unit paid at expiry if the barrier is never touched."""
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, count)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, count)),
    )

    def price(kind, rebate):
        payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(today + int(365 * years))
        option = ql.BarrierOption(kind, barrier, rebate, payoff, exercise)
        option.setPricingEngine(ql.AnalyticBarrierEngine(process))
        return option.NPV()

    return np.array([price(ql.Barrier.DownOut, 0), price(ql.Barrier.DownIn, 1) - price(ql.Barrier.DownIn, 0)])


def ours(spot, strike, barrier, volatility, rate, years):
    law = Passage(jnp.log(barrier / spot), volatility**2 * years, rate / volatility**2 - 0.5)
    put = law.put(
        spot * jnp.exp(rate * years), strike, lambda law: law.ends_between(law.barrier, jnp.log(strike / spot))
    )
    return jnp.exp(-rate * years) * jnp.stack([put, 1 - law.hit()])


def test_barrier_options_match_quantlib():
    np.testing.assert_allclose(jax.jit(jax.vmap(ours))(*CONTRACTS.T), [quantlib(*row) for row in CONTRACTS], atol=1e-12)
    slopes = jax.jit(jax.vmap(jax.jacfwd(ours, argnums=range(5))))(*CONTRACTS.T)
    for slope, step in zip(slopes, 1e-6 * np.eye(6), strict=False):
        expected = [(quantlib(*(row + step)) - quantlib(*(row - step))) / 2e-6 for row in CONTRACTS]
        np.testing.assert_allclose(slope, expected, atol=1e-7, rtol=1e-6)


def test_a_steep_fall_does_not_overflow():
    def exact(drift):
        barrier, root = mp.mpf(-0.5), mp.sqrt(mp.mpf(1e-4))
        image = mp.exp(2 * drift * barrier) * mp.ncdf(barrier / root + drift * root)
        return mp.ncdf(barrier / root - drift * root) + image

    def hit(drift):
        return Passage(jnp.asarray(-0.5), jnp.asarray(1e-4), drift).hit()

    drifts = np.array([-4800.0, -5000, -5100])
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(hit)))(drifts)
    with mp.workdps(40):
        np.testing.assert_allclose(value, [float(exact(mp.mpf(d))) for d in drifts], rtol=1e-11)
        np.testing.assert_allclose(slope, [float(mp.diff(exact, d)) for d in drifts], rtol=1e-10)


@pytest.mark.slow
def test_the_staged_put_has_the_derivatives_of_the_plain_formula():
    def plain(spot, strike, barrier, lower, upper, variance, later):
        barrier, lower, upper, level = (jnp.log(price / spot) for price in (barrier, lower, upper, strike))
        law = Passage(barrier, variance)
        return (
            law.put(spot, strike, lambda law: law.hit_or_ends_below(jnp.minimum(lower, level))),
            law.put(spot, strike, lambda law: law.ends_between_then_below(lower, upper, level, later)),
        )

    def staged(spot, strike, barrier, lower, upper, *times):
        return staged_put(spot, strike, barrier=barrier, band=(lower, upper), rate=jnp.ones_like(spot), times=times)

    def result(function):
        def price(x):
            first, later = function(*x)
            return first + 3 * later

        points = np.array([[1.1, 1, 0.9, 0.99, 1.15, 0.04, 0.01], [1, 0.9, 0.85, 0.92, 1.5, 0.3, 0.9]])
        return np.column_stack(jax.jit(jax.vmap(jax.value_and_grad(price)))(points))

    np.testing.assert_allclose(result(staged), result(plain), atol=1e-14)
