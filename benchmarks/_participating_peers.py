"""Participating contracts without JAX: vectorised NumPy and SciPy, and QuantLib."""

import math
from collections.abc import Mapping

import numpy as np
import QuantLib as ql
from scipy.special import ndtr

TODAY = ql.Date(1, 1, 2025)
DAYS = ql.Actual365Fixed()


def contracts(count: int, seed: int = 0) -> dict[str, np.ndarray]:
    """A column for every input of `participating.Case`, and a flat `rate`. Maturities are whole days, for QuantLib."""
    generator = np.random.default_rng(seed)
    ranges = {
        "assets": (50, 200),
        "policyholder_share": (0.7, 0.98),
        "guaranteed_rate": (0, 0.035),
        "participation_rate": (0.5, 0.99),
        "asset_volatility": (0.03, 0.3),
        "correlation": (-0.6, 0.6),
        "protection": (0, 1),
        "rates.mean_reversion": (0.02, 1),
        "rates.volatility": (0.002, 0.02),
        "rate": (0.01, 0.06),
    }
    columns = {name: generator.uniform(*limits, count) for name, limits in ranges.items()}
    return columns | {"maturity": generator.integers(365, 30 * 365, count) / 365}


def numpy_value(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """The textbook formula, with every shared term computed once. It needs a mean reversion well above zero."""
    share, maturity, own = columns["policyholder_share"], columns["maturity"], columns["asset_volatility"]
    speed = columns["rates.mean_reversion"]
    decayed, scale = -np.expm1(-speed * maturity), columns["rates.volatility"] / speed
    duration = decayed / speed
    variance = own * own * maturity + scale * (
        (2 * columns["correlation"] * own + scale) * (maturity - duration) - scale * duration * decayed / 2
    )
    deviation, growth = np.sqrt(variance), (columns["guaranteed_rate"] - columns["rate"]) * maturity
    cost = share * np.exp(growth)
    upper = deviation / 2 - growth / deviation
    lower = np.log(share) / deviation - upper
    bonus = share * ndtr(upper) - cost * ndtr(upper - deviation)
    put = cost * ndtr(lower + deviation) - ndtr(lower)
    return columns["assets"] * (cost + columns["participation_rate"] * bonus - (1 - columns["protection"]) * put)


def flat_curve(rate: ql.Quote) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, ql.QuoteHandle(rate), DAYS))


def asset_process(spot: ql.Quote, curve: ql.YieldTermStructureHandle, volatility: ql.Quote) -> ql.BlackScholesProcess:
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(volatility), DAYS)
    return ql.BlackScholesProcess(ql.QuoteHandle(spot), curve, ql.BlackVolTermStructureHandle(surface))


def quantlib_components(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """The guarantee, the bonus and the default put by `AnalyticBSMHullWhiteEngine`. Market objects are reused."""
    ql.Settings.instance().evaluationDate = TODAY
    spot, rate, volatility = ql.SimpleQuote(1), ql.SimpleQuote(0), ql.SimpleQuote(0)
    curve = flat_curve(rate)
    process, model, results = asset_process(spot, curve, volatility), ql.HullWhite(curve), []
    for values in zip(*(column.tolist() for column in columns.values()), strict=True):
        row = dict(zip(columns, values, strict=True))
        spot.setValue(row["assets"])
        rate.setValue(row["rate"])
        volatility.setValue(row["asset_volatility"])
        model.setParams([row["rates.mean_reversion"], row["rates.volatility"]])
        engine = ql.AnalyticBSMHullWhiteEngine(row["correlation"], process, model)
        exercise = ql.EuropeanExercise(TODAY + round(row["maturity"] * 365))
        share = row["policyholder_share"]
        strike = share * row["assets"] * math.exp(row["guaranteed_rate"] * row["maturity"])
        call = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike / share), exercise)
        put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)
        call.setPricingEngine(engine)
        put.setPricingEngine(engine)
        bonus = row["participation_rate"] * share * call.NPV()
        results.append((strike * curve.discount(row["maturity"]), bonus, put.NPV()))
    return np.array(results).T


def quantlib_value(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    guarantee, bonus, put = quantlib_components(columns)
    return guarantee + bonus - (1 - columns["protection"]) * put
