import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from scipy import optimize

import jaxprice as jp
from jaxprice import market
from tests.market.reference import CURVE, SWAPTIONS, bond, schedule, swaption_by_quadrature
from tests.portable import assert_portable

MODEL = jp.HullWhite(curve=CURVE, mean_reversion=0.03, volatility=0.007)
QUOTED = market.Swaption(rates=MODEL, expiry=SWAPTIONS["expiry"], tenor=SWAPTIONS["tenor"])
# Mean reversion, volatility, expiry, tenor and strike.
CASES = np.array(
    [
        [0.03, 0.007, 5, 10, 0.02],
        [0, 0.01, 20, 30, 0.01],
        [1e-9, 0.02, 10, 7.25, -0.005],
        [0.5, 0.01, 1, 2, -0.002],
        [3, 0.05, 0.1, 20, -0.06],
        [0.1, 1e-7, 3, 0.5, 0.05],
        [0.02, 0.004, 2, 5, 0.03],
    ]
)


def swaption(cases, **options):
    speed, volatility, expiry, tenor, strike = cases.T
    rates = jp.HullWhite(curve=CURVE, mean_reversion=speed, volatility=volatility)
    return market.Swaption(rates=rates, expiry=expiry, tenor=tenor, strike=strike, **options)


def test_swaptions_have_quantlibs_prices():
    assert_allclose(market.value(QUOTED), SWAPTIONS["hull_white_price"], atol=2e-7, rtol=0)


def test_normal_volatilities_give_the_market_prices():
    prices = market.value_at_volatility(QUOTED, SWAPTIONS["normal_vol"], kind="normal")
    assert_allclose(prices, SWAPTIONS["market_price"], rtol=1e-11)


@pytest.mark.parametrize(("side", "frequency"), [(1, 1), pytest.param(-1, 2, marks=pytest.mark.slow)])
def test_prices_and_greeks_equal_quadrature_at_negative_strikes_and_no_mean_reversion(side, frequency):
    value, greeks = jp.greeks(market.value, swaption(CASES, receiver=side < 0, frequency=frequency))

    def exact(shift):
        return np.array([swaption_by_quadrature(*case, side, frequency) for case in CASES + shift])

    assert_allclose(value, exact(0), atol=1e-13, rtol=1e-10)
    for index, found in (0, greeks.rates.mean_reversion), (1, greeks.rates.volatility), (4, greeks.strike):
        step = 1e-7 * np.eye(5)[index]
        assert_allclose(found, (exact(step) - exact(-step)) / 2e-7, atol=1e-7, rtol=1e-6)


@pytest.mark.slow
def test_second_derivatives_and_the_limits_of_no_volatility_and_no_time():
    cases = np.array([CASES[0], [0.1, 0, 5, 10, 0.005], [0.1, 0.01, 0, 10, 0.005]])
    value = jax.value_and_grad(lambda case: market.value(swaption(case)))
    hessians, (values, slopes) = jax.jit(jax.vmap(jax.jacfwd(lambda c: (value(c)[1], value(c)), has_aux=True)))(cases)
    step = 1e-5 * np.eye(5)[4]
    low, middle, high = (swaption_by_quadrature(*CASES[0] + n * step) for n in (-1, 0, 1))
    assert_allclose(hessians[0, 4, 4], (low - 2 * middle + high) / 1e-10, rtol=1e-5)
    swaps = [bond(t) - bond(t + 10) - 0.005 * bond(t + np.arange(1, 11)).sum() for t in (5, 0)]
    assert_allclose(values[1:], swaps, rtol=1e-13)
    assert np.isfinite(slopes).all()
    assert np.isfinite(hessians).all()


@pytest.mark.slow
def test_vasicek_swaptions_are_jamshidians_sum_of_quantlibs_bond_options():
    peer, times = ql.Vasicek(-0.002, 0.15, 0.04, 0.012, 0.1), 3.0 + np.arange(1, 8)
    flows = 0.025 + (times == 10)
    rate = optimize.brentq(lambda r: flows @ [peer.discountBond(3, t, r) for t in times] - 1, -1, 1, xtol=1e-15)
    puts = [peer.discountBondOption(ql.Option.Put, peer.discountBond(3, t, rate), 3, t) for t in times]
    model = jp.Vasicek(initial_rate=-0.002, mean_reversion=0.15, long_run_mean=0.04, volatility=0.012, risk_premium=0.1)
    assert_allclose(
        market.value(market.Swaption(rates=model, expiry=3, tenor=7, strike=0.025)), flows @ puts, rtol=1e-11
    )


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "side"), [(market.Cap, 1), (market.Floor, -1)])
def test_caps_and_floors_are_sums_of_options_on_one_period(kind, side):
    def exact(volatility, start, strike):
        delays, accruals = schedule(3.25, 2)
        periods = zip(start + delays - accruals, accruals, strict=True)
        return sum(swaption_by_quadrature(0.03, volatility, *period, strike, side) for period in periods)

    starts, strikes = np.array([0, 4.5]), np.array([-0.001, 0.01])
    value, greeks = jp.greeks(market.value, kind(rates=MODEL, start=starts, tenor=3.25, strike=strikes, frequency=2))
    low, middle, high = (np.vectorize(exact)(0.007 + h, starts, strikes) for h in (-1e-6, 0, 1e-6))
    assert_allclose(value, middle, rtol=1e-10)
    assert_allclose(greeks.rates.volatility, (high - low) / 2e-6, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "volatility"), [("normal", 0.006), ("lognormal", 0.25)])
def test_quoted_volatilities_agree_with_quantlib_both_ways(kind, volatility):
    def formula(side, strike, forward, expiry, weight):
        terms = side, strike, forward, volatility * np.sqrt(expiry), weight
        return ql.bachelierBlackFormula(*terms) if kind == "normal" else ql.blackFormula(*terms, 0.02)

    strikes, bonds = np.array([-0.004, 0.002, 0.015]), bond(np.arange(1.0, 7))
    rate, forwards = (bonds[0] - bonds[-1]) / bonds[1:].sum(), bonds[:-1] / bonds[1:] - 1
    receivers = [formula(ql.Option.Put, strike, rate, 1, bonds[1:].sum()) for strike in strikes]
    caps = [sum(formula(ql.Option.Call, k, forwards[i], i + 1, bonds[i + 1]) for i in range(5)) for k in strikes]
    swaptions = market.Swaption(rates=CURVE, expiry=1, tenor=5, strike=strikes, receiver=True)
    for option, prices in (swaptions, receivers), (market.Cap(rates=CURVE, start=1, tenor=5, strike=strikes), caps):
        assert_allclose(market.value_at_volatility(option, volatility, kind=kind, shift=0.02), prices, rtol=1e-10)
        assert_allclose(market.implied_volatility(option, prices, kind=kind, shift=0.02), volatility, rtol=1e-9)


@pytest.mark.slow
def test_the_models_volatility_has_the_vega_of_its_price():
    value, greeks = jp.greeks(lambda option: market.implied_volatility(option, kind="normal"), QUOTED)
    per_unit = SWAPTIONS["annuity"] * np.sqrt(SWAPTIONS["expiry"] / (2 * np.pi))
    terms = SWAPTIONS["expiry"], SWAPTIONS["tenor"], SWAPTIONS["atm_strike"]
    low, middle, high = (np.vectorize(swaption_by_quadrature)(0.03, 0.007 + h, *terms) for h in (-1e-6, 0, 1e-6))
    assert_allclose(market.par_rate(QUOTED), SWAPTIONS["atm_strike"], atol=1e-13)
    assert_allclose(value, middle / per_unit, rtol=1e-9)
    assert_allclose(greeks.rates.volatility, (high - low) / 2e-6 / per_unit, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strike", "price", "shift", "message"),
    [(0.001, 0.002, 0, "raise shift"), (0.001, 0.9, 0.02, "no volatility"), (-0.015, None, 0.02, "too little time")],
)
def test_a_price_without_a_volatility_is_refused(strike, price, shift, message):
    option = market.Swaption(rates=CURVE, expiry=0.5, tenor=1, strike=strike)
    price = bond(0.5) - (1 + strike) * bond(1.5) + 1e-15 if price is None else price
    with pytest.raises(jp.AccuracyError, match=message):
        market.implied_volatility(option, float(price), kind="lognormal", shift=shift)


@pytest.mark.slow
def test_float32_stays_float32_and_lowers_for_cuda():
    narrow = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float32), QUOTED)
    assert_allclose(market.value(narrow), SWAPTIONS["hull_white_price"], atol=1e-6)
    gradient = jax.jit(lambda x: jax.grad(lambda v: market.value(jp.replace(narrow, {"rates.volatility": v})).sum())(x))
    assert_portable(jax.export.export(gradient, platforms=["cuda"])(np.float32(0.01)).mlir_module())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rates": CURVE}, "must be a HullWhite or a Vasicek model, got Curve"),
        ({"rates": jp.CIR(initial_rate=0.03, mean_reversion=0.2, long_run_mean=0.05, volatility=0.1)}, "got CIR"),
        ({"tenor": 60}, "tenor must be at most longest_tenor, which is 50"),
        ({"strike": 3}, "strike must be below 1"),
        ({"frequency": 0.5}, "frequency must be a whole number"),
    ],
)
def test_bad_options_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        market.value(jp.replace(QUOTED, changes))


def test_the_kind_of_a_volatility_must_be_named():
    with pytest.raises(ValueError, match="kind must be 'normal' or 'lognormal'"):
        market.value_at_volatility(QUOTED, 0.2, kind="black")
