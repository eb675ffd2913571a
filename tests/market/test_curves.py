import functools

import fastexcel
import jax
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from scipy import optimize

import jaxprice as jp
from jaxprice import market
from tests.market import reference
from tests.market.reference import DEMONSTRATION, SWAPS
from tests.portable import assert_portable

YEARS = np.arange(1.0, 151)
RATES = SWAPS["par_swap_before_cra"]
QUOTES = market.RateQuotes(
    maturities=SWAPS["maturity"], swap_rates=RATES, ultimate_forward_rate=0.033, credit_adjustment=0.001
)


def annual(curve):
    return np.expm1(
        np.asarray(curve.zero_rates)[..., np.isin(curve.times, YEARS).reshape(-1, curve.times.shape[-1])[0]]
    )


def euro_by_numpy(speed, rates=RATES, ultimate=0.033):
    dates, maturities = YEARS[:20], SWAPS["maturity"][:15]
    flows = (dates[:, None] <= maturities) * (rates[:15] - 0.001) + (dates[:, None] == maturities)
    return reference.smith_wilson(dates, flows, 1, ultimate, speed)


def gap(discount, ultimate=0.033):
    before, after = np.log(discount(np.array([59.999, 60.001])))
    return abs((before - after) / 0.002 - np.log1p(ultimate))


def test_the_2027_method_gives_eiopas_demonstration():
    assert_allclose(annual(market.eiopa_2027(QUOTES)), DEMONSTRATION["basic_rfr_annual"], atol=1e-14, rtol=0)


@pytest.mark.parametrize(
    ("adjustment", "rates"),
    [(0.0034, [0.02423, 0.0251, 0.0356, 0.03552, 0.0334]), (0.0085, [0.02944, 0.03031, 0.04086, 0.04061, 0.03421])],
)
def test_the_2027_method_gives_the_demonstrations_adjusted_curves(adjustment, rates):
    """As Open Source Modelling quotes EIOPA's workbook, which rounds to five decimals before and after adjusting."""
    curve = market.eiopa_2027(jp.replace(QUOTES, {"volatility_adjustment": adjustment}))
    assert_allclose(annual(curve)[[0, 1, 19, 20, 149]], rates, atol=1e-5, rtol=0)


def test_smith_wilson_has_the_least_speed_that_closes_the_gap():
    speed = float(market.smith_wilson_speed(QUOTES, last_liquid_point=20))
    assert speed == pytest.approx(round(speed, 6), abs=1e-15)
    assert gap(euro_by_numpy(speed)) <= 1e-4 < gap(euro_by_numpy(speed - 1e-6))
    curve = market.smith_wilson(QUOTES, last_liquid_point=20)
    assert_allclose(annual(curve), euro_by_numpy(speed)(YEARS) ** (-1 / YEARS) - 1, atol=1e-12)


def bumped(function, step=1e-6):
    """Slopes by each quote and then by the ultimate forward rate."""
    shifts = step * np.eye(len(RATES) + 1)
    return [
        (function(RATES + h[:-1], 0.033 + h[-1]) - function(RATES - h[:-1], 0.033 - h[-1])) / (2 * step) for h in shifts
    ]


def slopes(method, **options):
    greeks = jax.jit(jax.grad(lambda quotes: method(quotes, **options).zero_rates[44]))(QUOTES)
    return np.append(greeks.swap_rates, greeks.ultimate_forward_rate)


def test_greeks_of_the_2027_curve_agree_with_bumping_each_quote():
    def rate(rates, ultimate):
        return market.eiopa_2027(
            jp.replace(QUOTES, {"swap_rates": rates, "ultimate_forward_rate": ultimate})
        ).zero_rates[44]

    assert_allclose(slopes(market.eiopa_2027), bumped(rate), atol=1e-8)


@pytest.mark.parametrize("hold_speed", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_greeks_of_smith_wilson_agree_with_bumping_each_quote(hold_speed):
    speed = float(market.smith_wilson_speed(QUOTES, last_liquid_point=20))

    def rate(rates, ultimate):
        def excess(speed):
            return gap(euro_by_numpy(speed, rates, ultimate), ultimate) - 1e-4

        used = speed if hold_speed else optimize.brentq(excess, 0.05, 0.5, xtol=1e-12)
        return -np.log(euro_by_numpy(used, rates, ultimate)(np.array([45.0]))[0]) / 45

    found = slopes(market.smith_wilson, last_liquid_point=20, hold_speed=hold_speed)
    assert_allclose(found, bumped(rate, 1e-6), atol=1e-7 if hold_speed else 1e-3)


def published(folder, sheet):
    columns = (
        fastexcel.read_excel(folder / "eiopa_RFR_20250331_Term_Structures.xlsx")
        .load_sheet(sheet, header_row=None)
        .to_polars()[:, 1:]
    )
    return np.array([column[2:].cast(float, strict=False).to_numpy() for column in columns])


@pytest.mark.slow
def test_eiopas_41_curves_come_back_from_their_liquid_rates(shared_data):
    basic, errors = published(shared_data, "RFR_spot_no_VA"), np.full(41, np.nan)
    for last in np.unique(basic[:, 1]).astype(int):
        rows = basic[:, 1] == last
        quotes = market.RateQuotes(
            maturities=YEARS[:last],
            zero_rates=np.log1p(basic[rows, 7 : 7 + last]),
            ultimate_forward_rate=basic[rows, 3] / 100,
        )
        errors[rows] = abs(annual(market.smith_wilson(quotes, convergence_speed=basic[rows, 4])) - basic[rows, 7:]).max(
            1
        )
    assert round(1e4 * errors.max(), 2) <= 0.53
    assert round(1e4 * errors[0], 2) <= 0.18


@pytest.mark.slow
def test_the_volatility_adjustment_gives_eiopas_euro_curve(shared_data):
    basic, adjusted = published(shared_data, "RFR_spot_no_VA")[0], published(shared_data, "RFR_spot_with_VA")[0]
    quotes = market.RateQuotes(
        maturities=YEARS[:20],
        zero_rates=np.log1p(basic[7:27]),
        ultimate_forward_rate=0.033,
        volatility_adjustment=0.0022,
    )
    assert_allclose(market.smith_wilson_speed(quotes), adjusted[4], atol=0.002)
    assert_allclose(annual(market.smith_wilson(quotes)), adjusted[7:], atol=0.3e-4, rtol=0)


@pytest.mark.slow
def test_the_volatility_adjustment_of_2027_lifts_the_forward_rates_up_to_the_smoothing_point():
    today, days, spread = ql.Date(1, 1, 2027), ql.SimpleDayCounter(), np.log1p(0.002)
    ql.Settings.instance().evaluationDate = today
    liquid = (1 + DEMONSTRATION["basic_rfr_annual"][:20]) ** -YEARS[:20] * np.exp(-spread * YEARS[:20])
    base = ql.DiscountCurve([today + ql.Period(n, ql.Years) for n in range(21)], [1, *liquid], days, ql.NullCalendar())
    rates = (ql.QuoteHandle(ql.SimpleQuote(x)) for x in (0.03224887127830391 + 0.33 * spread, np.log1p(0.033)))
    peer = ql.UltimateForwardTermStructure(ql.YieldTermStructureHandle(base), *rates, ql.Period(20, ql.Years), 0.2)
    curve = market.eiopa_2027(jp.replace(QUOTES, {"volatility_adjustment": 0.002}), convergence_speed=0.2)
    assert_allclose(np.exp(-YEARS * curve.zero_rates), [peer.discount(t, True) for t in YEARS], rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("method", [market.smith_wilson, market.eiopa_2027])
def test_half_yearly_swaps_are_repriced_and_an_impossible_row_is_refused(method):
    maturities = np.array([0.25, 1, 2.75, 5, 10, 20])
    rates = np.array(
        [[-0.008, -0.007, -0.006, -0.004, -0.001, 0], [0.3, 0.28, 0.2, 0.15, 0.12, 0.11], [0.01] * 5 + [0.4]]
    )
    quotes = market.RateQuotes(maturities=maturities, swap_rates=rates, frequency=2, ultimate_forward_rate=0.045)
    with pytest.raises(jp.AccuracyError, match=r"no curve prices|negative.*row 2"):
        method(quotes)
    curve = jax.device_get(jax.jit(method)(quotes))
    assert np.isnan(curve.zero_rates[2]).all()
    for times, zero_rates, coupons in zip(curve.times[:2], curve.zero_rates, rates, strict=False):
        for maturity, coupon in zip(maturities, coupons, strict=True):
            dates, accruals = reference.schedule(maturity, 2)
            bonds = np.exp(-np.interp(dates, times, times * zero_rates))
            assert coupon * accruals @ bonds + bonds[-1] == pytest.approx(1, abs=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("method", [functools.partial(market.smith_wilson, last_liquid_point=20), market.eiopa_2027])
def test_float32_curves_are_within_a_tenth_of_a_basis_point_and_portable(method):
    narrow = jp.replace(QUOTES, {"swap_rates": RATES.astype(np.float32)})
    curve = method(narrow)
    assert curve.zero_rates.dtype == curve.times.dtype == np.float32
    assert_allclose(curve.zero_rates, method(QUOTES).zero_rates, atol=1e-5, rtol=0)
    gradient = jax.jit(jax.grad(lambda rates: method(jp.replace(QUOTES, {"swap_rates": rates})).zero_rates[44]))
    assert_portable(jax.export.export(gradient, platforms=["cuda"])(narrow.swap_rates).mlir_module())


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"swap_rates": 100 * RATES}, {}, "swap_rates must be below 1"),
        ({"swap_rates": RATES[1:]}, {}, "one rate for each of the 19 maturities"),
        ({"zero_rates": RATES}, {}, "either swap_rates or zero_rates"),
        ({"maturities": SWAPS["maturity"][::-1]}, {}, "increasing"),
        ({"ultimate_forward_rate": 3.3}, {}, "ultimate_forward_rate must be below 0.25"),
        ({"credit_adjustment": 0.1}, {}, "credit_adjustment must be below 0.05"),
        ({}, {"first_smoothing_point": 18}, "first_smoothing_point must be a maturity that has a quote"),
        ({}, {"first_smoothing_point": 15}, "give their weights"),
        ({}, {"weights": {20: 0.5, 30: 0.4}}, "sum to 1"),
        ({}, {"weights": {20: 0.5, 35: 0.5}}, "each maturity in weights must be a maturity that has a quote"),
        ({}, {"weights": {15: 0.5, 30: 0.5}, "first_smoothing_point": 20}, "must start at the first smoothing point"),
    ],
)
def test_bad_quotes_are_refused(changes, options, message):
    with pytest.raises(ValueError, match=message):
        market.eiopa_2027(jp.replace(QUOTES, changes), **options)


def test_the_bootstrap_is_the_same_in_numpy_and_in_jax_with_the_slopes_of_a_bump():
    maturities = np.array([0.25, 1, 2.75, 5, 10, 30])
    rates = np.array([-0.005, 0, 0.01, 0.03, 0.035, 0.02])

    def bootstrap(rates):
        return market.zero_rates_from_par(maturities, rates, 2)

    def slopes_at(rates):
        return market.slopes_by_par(maturities, bootstrap(rates), 2)

    def bump(function):
        return np.stack([(function(rates + h) - function(rates - h)) / 2e-6 for h in 1e-6 * np.eye(6)], axis=-1)

    assert isinstance(bootstrap(rates), np.ndarray)
    assert_allclose(jax.jit(bootstrap)(rates), bootstrap(rates), atol=1e-15, rtol=0)
    assert_allclose(slopes_at(rates), bump(bootstrap), atol=1e-8)
    assert_allclose(jax.jit(jax.hessian(bootstrap))(rates), bump(slopes_at), atol=1e-6)
