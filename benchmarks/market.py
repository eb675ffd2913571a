"""A year of daily Hull-White calibrations to 30 swaptions, against a loop over QuantLib."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import QuantLib as ql

import jaxprice as jp
from benchmarks._harness import Figure, race, require_agreement
from jaxprice import calibration

DAYS = 250
EVERY = 10  # QuantLib's loop is timed on every tenth day, and scaled up.

_FOLDER = Path(__file__).parents[1] / "tests" / "reference"
QUOTES, POINTS = (
    np.genfromtxt(_FOLDER / f"{name}.csv", delimiter=",", names=True) for name in ("swaptions", "swaption_curve")
)


def a_year() -> tuple[np.ndarray, np.ndarray]:
    """Zero rates and normal volatilities that wander from the euro's of February 2016.

    Those rise with expiry, which puts the best mean reversion at 0. Over the year they come to fall with it.
    """
    rng, share = np.random.default_rng(0), np.linspace(0, 1, DAYS)[:, None]
    level, slope, height = np.cumsum(rng.standard_normal((3, DAYS, 1)), axis=1)
    rates = POINTS["zero_rate_cc"] + 4e-4 * level + 2e-4 * slope * np.exp(-POINTS["maturity"] / 5)
    falling = 0.01 * np.exp(-0.015 * (QUOTES["expiry"] + QUOTES["tenor"]))
    noise = np.exp(0.01 * height + 0.01 * rng.standard_normal((DAYS, len(QUOTES))))
    return rates, ((1 - share) * QUOTES["normal_vol"] + share * falling) * noise


def quantlib_loop() -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """The swaptions are built once, and each day's search starts from the fit before."""
    today, count, calendar = ql.Date(5, 2, 2016), ql.SimpleDayCounter(), ql.NullCalendar()
    ql.Settings.instance().evaluationDate = today
    year, curve = ql.Period(1, ql.Years), ql.RelinkableYieldTermStructureHandle(ql.FlatForward(today, 0.01, count))
    index = ql.IborIndex("yearly", year, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, count, curve)
    dates = [today + int(years) * year for years in (0, *POINTS["maturity"])]
    model, quotes, helpers = ql.HullWhite(curve, 0.03, 0.007), [ql.SimpleQuote(0.007) for _ in QUOTES], []
    engine, error = ql.JamshidianSwaptionEngine(model), ql.BlackCalibrationHelper.RelativePriceError
    for expiry, tenor, quote in zip(QUOTES["expiry"], QUOTES["tenor"], quotes, strict=True):
        terms = int(expiry) * year, int(tenor) * year, ql.QuoteHandle(quote), index, year, count, count, curve
        helpers.append(ql.SwaptionHelper(*terms, error, ql.nullDouble(), 1.0, ql.Normal))
        helpers[-1].setPricingEngine(engine)

    # Its helpers count the time to expiry in days over 365, whatever the curve counts.
    to_actual_days = np.sqrt([365 * expiry / (today + int(expiry) * year - today) for expiry in QUOTES["expiry"]])

    def calibrate(rates: np.ndarray, volatilities: np.ndarray) -> np.ndarray:
        found = [[0.03, 0.007, 0]]
        for zero_rates, quoted in zip(rates, volatilities, strict=True):
            curve.linkTo(ql.DiscountCurve(dates, [1, *np.exp(-zero_rates * POINTS["maturity"])], count, calendar))
            for quote, volatility in zip(quotes, quoted * to_actual_days, strict=True):
                quote.setValue(volatility)
            model.setParams(ql.Array([max(found[-1][0], 0.005), found[-1][1]]))
            model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8))
            found.append([*model.params(), np.sqrt(np.mean([helper.calibrationError() ** 2 for helper in helpers]))])
        return np.array(found[1:])

    return calibrate


def run() -> Iterator[Figure]:
    (rates, volatilities), peer = a_year(), quantlib_loop()

    def ours() -> calibration.SwaptionFit:
        curves = jp.Curve(times=POINTS["maturity"], zero_rates=rates)
        terms = {"expiries": QUOTES["expiry"], "tenors": QUOTES["tenor"], "kind": "normal"}
        # QuantLib sets no limit on the misfit.
        return calibration.hull_white(curves, volatilities, misfit_tolerance=np.inf, **terms)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jp.AccuracyWarning)
        mine, theirs = race({"ours": ours, "peer": lambda: peer(rates[::EVERY], volatilities[::EVERY])}, 3).values()
    fit = mine.result
    found = np.stack([fit.model.mean_reversion, fit.model.volatility, fit.root_mean_square], axis=1)[::EVERY]
    inside = ~np.asarray(fit.at_bound)[::EVERY]
    require_agreement("convergence", np.mean(fit.converged), 1)
    require_agreement("QuantLib", found[inside], theirs.result[inside], atol=1e-5)
    # Next to a mean reversion of 0 QuantLib's prices lose their digits, so its search stops short and wanders.
    require_agreement("QuantLib's speed at the bound", theirs.result[~inside, 0], 0, atol=1e-3)
    require_agreement("QuantLib's volatility at the bound", found[~inside, 1], theirs.result[~inside, 1], rtol=0.03)

    label = f"Hull-White fits against a QuantLib loop, scaled from {DAYS // EVERY} days"
    yield Figure(label, theirs.seconds * EVERY / mine.seconds, at_least=10)
    yield Figure(f"time for all {DAYS} fits", 1000 * mine.seconds, "ms")
    yield Figure("QuantLib's time for one", 1000 * theirs.seconds * EVERY / DAYS, "ms")
    yield Figure("days with the mean reversion at its bound", 100 * float(np.mean(fit.at_bound)), "%")
    yield Figure("compile time", mine.first_call - mine.seconds, "s")
