"""The work behind `jaxprice calibrate`: read, fit, and say what was assumed."""

import functools
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import polars as pl

from jaxprice import calibration
from jaxprice.calibration import CURVE_TOLERANCE, Fit, Status
from jaxprice.cli.commands._fit_plots import draw_curve, draw_series
from jaxprice.cli.display import note
from jaxprice.io.rates import (
    TREASURY_BILLS_CREDIT,
    TREASURY_BILLS_FILE,
    TREASURY_BILLS_MATURITY,
    RateSeries,
    maturity_in,
    read_curve_quotes,
    read_series,
)
from jaxprice.io.stores import load_model
from jaxprice.io.tables import FileError, NoTableError, Questions
from jaxprice.models import CIR, Vasicek


class Outcome(NamedTuple):
    fit: Fit[Any]
    data: dict[str, Any]  # What was read, for the model file.
    draw: Callable[[Path], None]
    quotes: pl.DataFrame | None = None  # Each swaption with its misfit.


def fit_series(
    model: str, file: Path | None, reading: dict[str, Any], risk_premium: float | None, samples: int | None, seed: int
) -> Outcome:
    if reading["maturity"] is not None and not 0 <= reading["maturity"] < math.inf:
        raise ValueError(f"--maturity must be a number of years from 0, got {reading['maturity']}")
    if not math.isfinite(risk_premium or 0):
        raise ValueError(f"--risk-premium must be a finite number, got {risk_premium}")
    if model == "ar1" and risk_premium is not None:
        raise ValueError("ar1 has no risk premium; fit vasicek or cir")
    built_in = file is None
    if file is None:
        file = TREASURY_BILLS_FILE
        # Taken as short rates, the quotes are still those of a 3-month bill.
        known: dict[str, Any] = {"compounding": reading["compounding"] or "discount"}
        known["maturity"] = TREASURY_BILLS_MATURITY
        series = read_series(file, **(reading | known))
        maturity = TREASURY_BILLS_MATURITY if reading["maturity"] is None else reading["maturity"]
    else:
        series = _series(file, reading, is_rate=model != "ar1")
        maturity = series.maturity or 0.0

    estimator: Any = getattr(calibration, model)
    options: dict[str, Any]
    if model == "ar1":
        values, options = series.by_period(), {}
        step = float(series.times[-1]) / max(len(values) - 1, 1) or None
        remark = f"One period is {step:.4g} years." if step else "There is no period."
    else:
        values, step = series.values, series.dt
        options = {"dt": series.dt} if series.dt else {"times": series.times}
        options |= {"maturity": maturity, "risk_premium": risk_premium or 0.0}
        taken_for = f"zero yields at {maturity:g} years" if maturity else "short rates"
        remark = f"The values are {taken_for}."
    note(*([f"No file was given, so this is {TREASURY_BILLS_CREDIT}."] if built_in else []), *series.describe(), remark)

    if samples is None:
        fit = estimator(values, **options)
        _warn_if_weak(fit)
    else:
        fit = calibration.bootstrap(estimator, values, jax.random.key(seed), samples=samples, **options)
        if fit.converged:
            note(f"The mean reversion is corrected for bias. Of {samples:,} refits, {int(fit.failures):,} failed.")
    first, last = (None, None) if series.dates is None else map(str, series.dates[[0, -1]])
    data = {"file": file.name, "column": series.name, "from": first, "to": last, "dt": step, "maturity": maturity}
    data |= {"missing": series.missing, "gaps": series.gaps, "unit": series.unit, "compounding": series.compounding}
    return Outcome(fit, data, functools.partial(draw_series, series=series, fit=fit, step=step))


def _series(file: Path, reading: dict[str, Any], *, is_rate: bool) -> RateSeries:
    """An AR(1) takes the values as they stand, so it needs no compounding and no maturity."""

    def reword(question: FileError) -> None:
        question.problem += " (if the file holds a yield curve, add --curve)" * isinstance(question, NoTableError)

    questions = Questions()
    series = questions.provisional(lambda: read_series(file, **reading), reword)
    if [question.option for question in questions] == ["compounding"] and (series.compounding_is_slight or not is_rate):
        questions.clear()
        note(*["The file states no compounding, which moves no rate by as much as a usual step."] * is_rate)
    if is_rate and series.maturity is None:
        problem = "a yield is fitted at its maturity in years, which is 0 for a short rate"
        years, is_long = maturity_in([series.name]), re.search("(?i)yield|year|bond", series.name)
        answers = [f"{years:g}", "0"] if years else [] if is_long else ["0"]
        questions.append(FileError(str(file), problem, "maturity", answers))
    questions.check()
    return series


def poor_fit(file: Path, misfit: float, tolerance: float, written: Callable[[float], str], advice: str) -> FileError:
    problem = f"the fit has a root mean square misfit of {written(misfit)}, and the tolerance is {written(tolerance)}"
    return FileError(
        str(file), f"{problem}; {advice}, or accept it with --tolerance {written(1.05 * misfit + tolerance / 10)}"
    )


def _warn_if_weak(fit: Fit[Any]) -> None:
    if (strength := -float(calibration.dickey_fuller(fit))) < -calibration.DICKEY_FULLER_LIMIT:
        note(
            f"The mean reversion is {strength:.1f} standard errors from none, which does not rule out a random walk. "
            "The estimate is biased upward; --bootstrap 1000 corrects it and gives an interval."
        )


def fit_curve(
    model: str, file: Path | None, reading: dict[str, Any], rates: Path | None, tolerance: float | None
) -> Outcome:
    if model == "ar1":
        raise ValueError("ar1 has no yield curve; fit vasicek or cir")
    if file is None:
        raise ValueError("--curve needs a FILE")
    cls: Any = Vasicek if model == "vasicek" else CIR
    earlier = None if rates is None else load_model(rates)
    if earlier is not None and not isinstance(earlier.model, cls):
        raise ValueError(f"{rates} holds a model of the kind {type(earlier.model).__name__.lower()}, not {model}")
    quotes = read_curve_quotes(file, **reading)
    note(*quotes.describe())
    tolerance = tolerance or CURVE_TOLERANCE
    fit = calibration.yield_curve(earlier or cls, quotes.curve, misfit_tolerance=tolerance)
    if earlier is None:
        note(
            "A curve alone gives the pricing model, and says little about volatility; --rates takes that from a series."
        )
    misfit = float(fit.root_mean_square)
    if fit.status == Status.POOR_FIT.value:
        raise poor_fit(file, misfit, tolerance, lambda x: f"{1e4 * x:.1f}bp", "hull-white fits any curve")
    if fit.converged:
        note(f"The root mean square misfit is {1e4 * misfit:.1f} basis points.")
    data = {"file": file.name, "column": quotes.name, "date": None if quotes.date is None else str(quotes.date)}
    data |= {"kind": quotes.kind, "unit": quotes.unit, "compounding": quotes.compounding}
    return Outcome(fit, data, functools.partial(draw_curve, quotes=quotes, fit=fit))
