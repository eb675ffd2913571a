import itertools

import jax
import mpmath as mp
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from scipy import stats

import jaxprice as jp
from tests.portable import assert_portable

FIELDS = ("initial_rate", "mean_reversion", "long_run_mean", "volatility", "risk_premium")
SPEEDS = (0, 1e-12, 1e-7, 1e-3, 0.0333, 0.05, 0.2, 0.499, 1.001, 10)
VOLATILITIES = (0, 1e-10, 1e-5, 0.02, 0.1)
GRID = [(0.03, k, 0.05, s, q, t) for k, s, q, t in itertools.product(SPEEDS, VOLATILITIES, (0, 0.05), (1, 30))]
# Today, explosive pricing dynamics, and times at which the textbook exponentials overflow.
CIR_EXTRA = [(0.03, 0.2, 0.05, 0.1, 0, 0), (0.03, 0.1, 0.05, 0.3, 2, 30), (0, 0.1, 0.05, 1.5, 0, 900)]


def vasicek_bond(r, k, theta, s, q, t):
    d = (1 - mp.exp(-k * t)) / k
    return mp.exp(-r * d - (theta + q * s / k - s**2 / (2 * k**2)) * (t - d) - s**2 * d**2 / (4 * k))


def cir_bond(r, k, theta, s, q, t):
    gamma = mp.sqrt((k - q) ** 2 + 2 * s**2)
    h = (k - q + gamma) * (mp.exp(gamma * t) - 1) + 2 * gamma
    log_a = 2 * k * theta / s**2 * (mp.log(2 * gamma / h) + (k - q + gamma) * t / 2)
    return mp.exp(log_a - 2 * r * (mp.exp(gamma * t) - 1) / h)


def textbook(bond, row):
    """The price and its gradient in 250 digits, a hair away from the limits at which the formulas divide by 0."""
    with mp.workdps(250):
        point, step = [mp.mpf(x) + mp.mpf("1e-45") for x in row], mp.mpf("1e-60")
        price = bond(*point)
        slopes = [(bond(*point[:i], point[i] + step, *point[i + 1 :]) - price) / step for i in range(6)]
        return [float(x) for x in (price, *slopes)]


def build(cls, columns):
    return cls(**dict(zip(FIELDS, columns, strict=False)))


@pytest.fixture(
    scope="module",
    params=[(jp.Vasicek, vasicek_bond, GRID), (jp.CIR, cir_bond, GRID + CIR_EXTRA)],
    ids=["vasicek", "cir"],
)
def results(request):
    cls, bond, rows = request.param

    def one(row):
        price, slopes = jax.value_and_grad(lambda row: build(cls, row).bond_price(row[5]))(list(row))
        model = build(cls, row)
        return price, slopes, model.zero_rate(row[5]), model.forward_rate(row[5])

    ours = jax.jit(jax.vmap(one))(list(np.array(rows, float).T))
    return np.array(rows), jax.device_get(ours), np.array([textbook(bond, row) for row in rows])


def test_bond_prices_match_mpmath_down_to_zero_speed_and_volatility(results):
    _, (price, *_), exact = results
    assert_allclose(price, exact[:, 0], rtol=1e-12)


def test_gradients_match_mpmath_there_too(results):
    _, (price, slopes, *_), exact = results
    assert_allclose(np.transpose(slopes) / price[:, None], exact[:, 1:] / exact[:, :1], rtol=1e-10, atol=1e-12)


def test_zero_and_forward_rates_follow_from_the_price(results):
    rows, (_, _, zero, forward), exact = results
    t = rows[:, 5]
    assert_allclose(zero, np.where(t > 0, -np.log(exact[:, 0]) / np.maximum(t, 1), rows[:, 0]), rtol=1e-12, atol=1e-15)
    assert_allclose(forward, -exact[:, 6] / exact[:, 0], rtol=1e-12, atol=1e-15)


def test_bond_prices_equal_quantlib_where_it_is_accurate(results, request):
    rows, (price, *_), _ = results
    is_cir = "cir" in request.node.callspec.id
    compared = 0
    for (r, k, theta, s, q, t), ours in zip(rows, price, strict=True):
        if k >= 0.2 and s >= 0.02 and not (is_cir and (q or s**2 >= 2 * k * theta)):
            peer = ql.CoxIngersollRoss(r, theta, k, s) if is_cir else ql.Vasicek(r, k, theta, s, q)
            assert ours == pytest.approx(peer.discountBond(0, t, r), rel=1e-10)
            compared += 1
    assert compared >= 16


@pytest.mark.parametrize("cls", [jp.Vasicek, jp.CIR])
def test_moments_are_those_of_the_transition_law(cls):
    r, k, theta, s, t = 0.03, 0.4, 0.05, 0.1, 3.0
    if cls is jp.Vasicek:
        law = stats.norm(theta + (r - theta) * np.exp(-k * t), s * np.sqrt((1 - np.exp(-2 * k * t)) / (2 * k)))
    else:
        unit = s**2 * (1 - np.exp(-k * t)) / (4 * k)
        law = stats.ncx2(4 * k * theta / s**2, r * np.exp(-k * t) / unit, scale=unit)

    def moments(t):
        model = build(cls, (r, np.array([k, 0]), theta, s, 0.3))
        return model.mean(t), model.variance(t)

    (mean, variance), (mean_slope, variance_slope) = jax.jit(lambda t: jax.jvp(moments, (t,), (1.0,)))(t)
    local = s**2 * (np.ones(2) if cls is jp.Vasicek else np.array([law.mean(), r]))
    assert_allclose(mean, [law.mean(), r], rtol=1e-13)
    assert_allclose(variance, [law.var(), local[1] * t], rtol=1e-13)
    assert_allclose(mean_slope, [k * (theta - law.mean()), 0], atol=1e-15)
    assert_allclose(variance_slope, local - [2 * k * law.var(), 0], rtol=1e-12)


def hull_white(rate, speed, volatility):
    return jp.HullWhite(curve=jp.Curve.flat(rate), mean_reversion=speed, volatility=volatility)


def quantlib_hull_white(rate, speed, volatility):
    curve = ql.FlatForward(0, ql.NullCalendar(), rate, ql.Actual365Fixed())
    return ql.HullWhite(ql.YieldTermStructureHandle(curve), speed, volatility)


@pytest.mark.parametrize(
    ("ours", "peer"),
    [
        (lambda r, k, s: build(jp.Vasicek, (r, k, 0.05, s, 0.1)), lambda r, k, s: ql.Vasicek(r, k, 0.05, s, 0.1)),
        (hull_white, quantlib_hull_white),
    ],
    ids=["vasicek", "hull_white"],
)
def test_bond_options_and_their_vega_equal_quantlib(ours, peer):
    strikes = np.array([0.7, 0.8, 0.9])

    def options(volatility):
        model, terms = ours(0.04, 0.2, volatility), {"expiry": 5, "maturity": 10, "strike": strikes}
        return model.bond_call(**terms), model.bond_put(**terms)

    def expected(volatility):
        model = peer(0.04, 0.2, volatility)
        return np.array([[model.discountBondOption(side, k, 5, 10) for k in strikes] for side in (1, -1)])

    with_vega = jax.jit(lambda volatility: jax.jvp(options, (volatility,), (1.0,)))
    prices, vegas = with_vega(0.02)
    assert_allclose(prices, expected(0.02), atol=1e-13)
    assert_allclose(vegas, (expected(0.02 + 1e-6) - expected(0.02 - 1e-6)) / 2e-6, atol=1e-7)
    prices, vegas = with_vega(0.0)
    assert_allclose(prices, expected(1e-13), atol=1e-12)
    assert np.isfinite(vegas).all()


def test_hull_white_on_a_vasicek_curve_has_its_mean():
    times = np.array([4.999, 5.001])
    curve = jp.Curve(
        times=times, zero_rates=[-float(mp.log(vasicek_bond(0.03, 0.2, 0.05, 0.02, 0, t))) / t for t in times]
    )
    model = jp.HullWhite(curve=curve, mean_reversion=0.2, volatility=0.02)
    assert float(model.mean(5)) == pytest.approx(0.05 - 0.02 * np.exp(-1), abs=1e-9)


def test_bad_inputs_are_named():
    with pytest.raises(ValueError, match="initial_rate must be at least 0"):
        build(jp.CIR, (-0.01, 0.2, 0.05, 0.1)).bond_price(1)
    with pytest.raises(ValueError, match=r"t must be at least 0, got -1\.0 in row 1"):
        build(jp.Vasicek, (0.03, 0.2, 0.05, 0.01)).zero_rate([1, -1])
    with pytest.raises(ValueError, match="maturity must be at least expiry"):
        hull_white(0.04, 0.1, 0.01).bond_put(expiry=5, maturity=4, strike=1)


@pytest.mark.parametrize("cls", [jp.Vasicek, jp.CIR])
@pytest.mark.slow
def test_float32_gradients_lower_for_cuda_without_float64(cls):
    model = build(cls, np.full((5, 2), 0.05, np.float32))
    text = jax.export.export(jax.jit(jax.grad(lambda m: m.bond_price(np.float32(5)).sum())), platforms=["cuda"])(model)
    assert {aval.dtype for aval in text.out_avals} == {np.dtype("float32")}
    assert_portable(text.mlir_module())
