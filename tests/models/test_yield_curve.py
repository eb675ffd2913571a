import jax
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import jaxprice as jp

TIMES = np.array([1.0, 2, 5, 10])
RATES = np.array([[0.02, 0.025, 0.03, 0.035], [-0.005, 0.0, 0.01, 0.008]])


@jax.jit
def evaluate(curve, t):
    return curve.bond_price(t), curve.zero_rate(t), curve.forward_rate(t)


def test_rows_of_curves_equal_quantlib_between_and_beyond_the_points():
    t = np.array([0, 0.5, 1, 3.7, 5, 10, 40])
    price, zero, forward = jax.device_get(evaluate(jp.Curve(times=TIMES, zero_rates=RATES), t[:, None]))
    dates = [ql.Date(1, 1, 2020) + int(365 * time) for time in (0, *TIMES)]
    for row, rates in enumerate(RATES):
        peer = ql.DiscountCurve(dates, [1, *np.exp(-rates * TIMES)], ql.Actual365Fixed())
        logs, later = (np.log([peer.discount(time + shift, True) for time in t]) for shift in (0, 0.25))
        assert_allclose(price[:, row], np.exp(logs), rtol=1e-13)
        assert_allclose(zero[:, row], [rates[0], *(-logs[1:] / t[1:])], atol=1e-14)
        assert_allclose(forward[:, row], (logs - later) / 0.25, atol=1e-13)


def test_a_bad_traced_curve_spoils_its_own_row():
    curves = jp.Curve(times=[TIMES, TIMES[::-1]], zero_rates=RATES)
    price = np.asarray(evaluate(curves, 2.0)[0])
    assert price[0] == pytest.approx(np.exp(-0.05))
    assert np.isnan(price[1])


def test_key_rate_durations_fall_on_the_neighbouring_points_and_sum_to_the_maturity():
    model = jp.HullWhite(
        curve=jp.Curve(times=[0, *TIMES], zero_rates=[0.01, *RATES[0]]), mean_reversion=0, volatility=0
    )
    price, greeks = jp.greeks(lambda case: case[0].bond_price(case[1]), (model, np.array([0, 0.5, 2, 4])))
    durations = -np.asarray(greeks[0].curve.zero_rates) / np.asarray(price)[:, None]
    expected = [[0, 0, 0, 0, 0], [0, 0.5, 0, 0, 0], [0, 0, 2, 0, 0], [0, 0, 2 / 3, 10 / 3, 0]]
    assert_allclose(durations, expected, atol=1e-14)


def test_flat_curves_keep_their_rows_and_their_precision():
    rates, t = np.float32([0.01, 0.04]), np.float32([[0], [30]])
    price, zero, forward = evaluate(jp.Curve.flat(rates), t)
    assert price.dtype == np.float32
    assert_allclose(price, np.exp(-rates * t), rtol=1e-6)
    assert_allclose([zero, forward], np.broadcast_to(rates, (2, 2, 2)))


@pytest.mark.parametrize(
    ("times", "rates", "message"),
    [
        ([1, 1], [0.01, 0.02], "times must be increasing"),
        ([1, 2], [0.01], "as many zero_rates, got 2 and 1"),
        ([], [], "one or more times"),
        ([1, 2], [0.01, np.nan], "zero_rates must be finite"),
        (1, 0.01, "times must be an array"),
    ],
)
def test_bad_curves_are_refused(times, rates, message):
    with pytest.raises(ValueError, match=message):
        jp.Curve(times=times, zero_rates=rates).bond_price(1)
