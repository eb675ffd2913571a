import functools
import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxprice as jp
from jaxprice import calibration, life, market
from jaxprice.calibration import Status
from tests.market.reference import CURVE, SWAPS, SWAPTIONS, swaption_by_quadrature
from tests.portable import assert_portable

TERMS = {"expiries": SWAPTIONS["expiry"], "tenors": SWAPTIONS["tenor"], "kind": "normal"}
ALL = SWAPTIONS["normal_vol"]
LATE = np.where(SWAPTIONS["expiry"] >= 5, ALL, np.nan)


def prices(speed, volatility):
    terms = SWAPTIONS["expiry"], SWAPTIONS["tenor"], SWAPTIONS["atm_strike"]
    return np.vectorize(swaption_by_quadrature)(speed, volatility, *terms)


def fit(volatilities, **options):
    return jax.device_get(calibration.hull_white(CURVE, volatilities, **TERMS | options))


def test_the_late_swaptions_have_quantlibs_fit_with_the_errors_of_least_squares():
    found, late = fit(LATE), ~np.isnan(LATE)
    point = np.array([found.model.mean_reversion, found.model.volatility])
    assert (found.converged, found.at_bound, found.observations) == (True, False, 20)
    assert_allclose(point, [0.01339398, 0.00818954], atol=5e-8, rtol=0)
    assert_allclose(found.root_mean_square, 0.037793, atol=5e-7)
    assert_allclose(found.prices[late], SWAPTIONS["market_price"][late], rtol=1e-11)
    assert_allclose(found.misfits, np.where(late, prices(*point) / SWAPTIONS["market_price"] - 1, np.nan), atol=1e-10)

    def loss(shift):
        return np.sum((prices(*point + steps * shift) / SWAPTIONS["market_price"] - 1)[late] ** 2) / 2

    steps, axes = np.array([1e-5, 1e-6]), np.eye(2)
    bends = [[loss(a + b) - loss(a - b) - loss(b - a) + loss(-a - b) for a in axes] for b in axes]
    assert_allclose(
        found.covariance, np.linalg.inv(bends / np.outer(2 * steps, 2 * steps)) * 2 * loss(0) / 18, rtol=1e-4
    )


def test_a_fit_that_misses_its_quotes_fails_and_says_by_how_much():
    found = fit(ALL)
    assert (found.converged, found.status) == (False, calibration.Status.POOR_FIT)
    assert np.isnan([found.model.mean_reversion, found.model.volatility]).all()
    assert_allclose([found.root_mean_square, np.sqrt(np.mean(found.misfits**2))], 0.177, atol=5e-4)


def test_all_the_swaptions_put_the_mean_reversion_at_its_bound():
    with pytest.warns(jp.AccuracyWarning, match="at its bound of 0"):
        found = fit(ALL, misfit_tolerance=0.2)
    assert (found.converged, found.at_bound) == (True, True)
    assert (found.model.mean_reversion, found.standard_errors.mean_reversion) == (0, 0)
    assert_allclose(found.root_mean_square, 0.177, atol=5e-4)
    best = optimize.least_squares(lambda x: prices(0, x[0] / 100) / SWAPTIONS["market_price"] - 1, [0.7], ftol=1e-14)
    assert_allclose(found.model.volatility, best.x[0] / 100, rtol=1e-6)


@pytest.mark.parametrize("truth", [(0, 0.006), (0.3, 0.02), (1.5, 0.001)])
def test_the_models_own_quotes_give_it_back(truth):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*bound of 0")
        found = fit(ALL * prices(*truth) / SWAPTIONS["market_price"])
    assert_allclose([found.model.mean_reversion, found.model.volatility], truth, rtol=1e-7, atol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxprice.AccuracyWarning")
@pytest.mark.parametrize("quotes", [LATE, ALL], ids=["inside", "at the bound"])
def test_greeks_by_each_quote_and_by_the_curve_agree_with_refitting(quotes):
    directions = np.eye(30 + 16)
    moved = [outcome(quotes + h[:30], CURVE.zero_rates + h[30:]) for h in 1e-7 * np.vstack([directions, -directions])]
    assert_allclose(
        np.hstack(JACOBIAN(quotes, CURVE.zero_rates)).T,
        np.subtract(*np.split(np.array(moved), 2)) / 2e-7,
        atol=2e-6,
        rtol=1e-5,
    )


def outcome(quotes, zero_rates):
    found = calibration.hull_white(jp.replace(CURVE, {"zero_rates": zero_rates}), quotes, misfit_tolerance=1, **TERMS)
    return jax.numpy.stack([found.model.mean_reversion, found.model.volatility, found.root_mean_square])


JACOBIAN = jax.jit(jax.jacrev(outcome, (0, 1)))


@pytest.mark.slow
def test_a_policys_greeks_by_swaps_and_volatilities_agree_with_bumping_and_refitting():
    @jax.jit
    @jax.value_and_grad
    def liability(quotes):
        swaps = market.RateQuotes(maturities=SWAPS["maturity"], swap_rates=quotes[5:], ultimate_forward_rate=quotes[4])
        terms = {"expiries": [5, 10, 10, 20], "tenors": [10, 10, 20, 20], "kind": "normal"}
        found = calibration.hull_white(market.eiopa_2027(swaps), quotes[:4], **terms)
        return life.value(jp.replace(life.example(), {"rates": found.model}))

    quotes = np.array([0.0078, 0.0076, 0.0068, 0.006, 0.033, *SWAPS["par_swap_before_cra"]])
    bumped = [(liability(quotes + h)[0] - liability(quotes - h)[0]) / 2e-7 for h in 1e-7 * np.eye(len(quotes))]
    assert_allclose(liability(quotes)[1], bumped, rtol=1e-5, atol=0.01)


@pytest.mark.slow
def test_rows_of_shifted_lognormal_quotes_off_the_money_with_the_mean_reversion_held():
    model = jp.HullWhite(curve=CURVE, mean_reversion=0.05, volatility=np.array([[0.004], [0.008]]))
    terms = {
        "expiry": np.array([1.0, 5, 10]),
        "tenor": np.array([2, 7.5, 10]),
        "strike": np.array([-0.003, 0.02, 0.01]),
    }
    quotes = market.implied_volatility(market.Swaption(rates=model, frequency=2, **terms), kind="lognormal", shift=0.02)
    quotes = np.vstack([quotes, np.full(3, np.nan), quotes[0]])
    named = dict(zip(("expiries", "tenors", "strikes"), terms.values(), strict=True))
    shifted = functools.partial(fit, **named, kind="lognormal", frequency=2, mean_reversion=0.05)
    with pytest.raises(jp.AccuracyError, match=r"give the shift \(row 3\)"):
        shifted(quotes, shift=[[0.02]] * 3 + [[0]])
    found = jax.jit(functools.partial(shifted, shift=[[0.02]] * 3 + [[0]]))(quotes)
    assert found.status.tolist() == [Status.CONVERGED, Status.CONVERGED, Status.TOO_FEW_POINTS, Status.NOT_FINITE]
    assert_allclose(found.model.volatility, [0.004, 0.008, np.nan, np.nan], rtol=1e-8)
    assert (found.model.mean_reversion[0], found.at_bound.any()) == (0.05, False)


def test_one_quote_or_one_swaption_twice_cannot_fix_two_parameters():
    assert fit(np.where(np.arange(30) == 12, ALL, np.nan)).status == Status.TOO_FEW_POINTS
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*bound of 0")
        same = fit(np.full(30, 0.007), expiries=np.full(30, 5.0), tenors=np.full(30, 20.0))
    assert same.status == Status.NOT_IDENTIFIED


@pytest.mark.slow
def test_a_float32_fit_is_close_and_lowers_for_cuda():
    curve, terms = jax.tree.map(np.float32, (CURVE, {name: TERMS[name] for name in ("expiries", "tenors")}))
    narrow = jax.jit(lambda quotes: calibration.hull_white(curve, quotes, kind="normal", **terms).model.volatility)
    assert_allclose(narrow(np.float32(LATE)), 0.00818954, rtol=1e-4)
    assert_portable(jax.export.export(narrow, platforms=["cuda"])(np.float32(LATE)).mlir_module())


@pytest.mark.parametrize(
    ("quotes", "options", "message"),
    [
        (1e4 * ALL, {}, "volatilities must be below 0.1 if they are normal ones"),
        (ALL, {"kind": "lognormal"}, "volatilities must be above 0.02 if they are lognormal ones"),
        (-ALL, {}, "volatilities must be above 0"),
        (ALL, {"kind": "black"}, "kind must be"),
        (ALL[1:], {}, "one entry for each of the 29 quotes"),
        (ALL, {"expiries": 0}, "expiries must be above 0"),
        (ALL, {"tenors": 240}, "tenors must be at most 150"),
        (ALL, {"mean_reversion": -0.01}, "mean_reversion must be at least 0"),
        ([], {}, "one or more quotes"),
    ],
)
def test_bad_arguments_are_refused(quotes, options, message):
    with pytest.raises(ValueError, match=message):
        fit(quotes, **options)
