"""The work behind `jaxprice calibrate hull-white`."""

import functools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl

from jaxprice import calibration, market
from jaxprice.cli.commands._fitting import Outcome, poor_fit
from jaxprice.cli.commands._market import rate
from jaxprice.cli.commands._market_plots import draw_swaptions
from jaxprice.cli.commands._sources import read_curve_flag
from jaxprice.cli.display import note
from jaxprice.io.rates import parse_maturity
from jaxprice.io.tables import Questions
from jaxprice.io.volatilities import VolatilityQuotes, read_volatilities


class Choices(NamedTuple):
    """The flags that only this model takes, as they were typed."""

    discount_curve: Path | None
    expiries: str | None
    tenors: str | None
    shift: str | None
    rows: str | None
    frequency: int | None
    mean_reversion: str | None


def fit_swaptions(
    file: Path | None,
    reading: Mapping[str, Any],
    choices: Choices,
    curve_reading: Mapping[str, Any],
    tolerance: float | None,
) -> Outcome:
    if file is None or choices.discount_curve is None:
        raise ValueError("hull-white needs a FILE of swaption volatilities, and --discount-curve FILE")
    shift = None if choices.shift is None else rate("--shift", choices.shift, -1e-300, 0.2)
    held = None if choices.mean_reversion is None else rate("--mean-reversion", choices.mean_reversion, -1e-300, 10)
    options: dict[str, Any] = {**reading, "shift": shift, "rows": choices.rows}
    questions, tolerance = Questions(), tolerance or calibration.SWAPTION_TOLERANCE
    quotes = questions.provisional(lambda: read_volatilities(file, **options))
    discount = read_curve_flag(choices.discount_curve, curve_reading, questions)
    if any(question.option != "compounding" for question in questions):
        questions.check()  # Compounding does not decide whether the quotes can be fitted, so that is still found out.
    kept = _chosen("--expiries", choices.expiries, quotes.expiries) & _chosen("--tenors", choices.tenors, quotes.tenors)
    if not kept.any():
        raise ValueError("no quote has both one of those expiries and one of those tenors")
    expiries, tenors, frequency = quotes.expiries[kept], quotes.tenors[kept], choices.frequency or 1
    strikes = None if quotes.strikes is None else quotes.strikes[kept]

    note(*quotes.describe(), *discount.describe())
    paying = "once" if frequency == 1 else f"{frequency} times"
    note(f"Fitting {kept.sum():,} swaptions, whose swaps pay {paying} a year; --frequency changes that.")
    if (last := (expiries + tenors).max()) > discount.maturities[-1] + 1e-9:
        ends = f"the curve ends at {discount.maturities[-1]:.3g} years and the swaps run to {last:.3g}"
        note(f"Warning: {ends}, so its last forward rate goes on; `jaxprice curve` extends a curve.")
    terms: dict[str, Any] = {"kind": quotes.kind, "shift": quotes.shift[kept]}
    fit = calibration.hull_white(
        discount.curve,
        quotes.volatilities[kept],
        expiries=expiries,
        tenors=tenors,
        strikes=strikes,
        frequency=frequency,
        mean_reversion=held,
        misfit_tolerance=tolerance,
        **terms,
    )
    if fit.status == calibration.Status.POOR_FIT.value:
        advice = "fit only the --expiries and --tenors that matter"
        questions.append(poor_fit(file, float(fit.root_mean_square), tolerance, lambda x: f"{100 * x:.3g}%", advice))
    questions.check()

    modelled = np.full(len(expiries), np.nan)
    if fit.converged:
        note(f"The root mean square misfit is {float(fit.root_mean_square):.2%} of the price.")
        room = math.ceil(tenors.max())
        swaptions = market.Swaption(
            rates=fit.model, expiry=expiries, tenor=tenors, strike=strikes, frequency=frequency, longest_tenor=room
        )
        # Under `jit`, a swaption whose price fixes no volatility gets an empty cell, and does not stop the command.
        modelled = np.asarray(jax.jit(functools.partial(market.implied_volatility, **terms))(swaptions))
    columns = {"expiry": expiries, "tenor": tenors} | ({} if strikes is None else {"strike": strikes})
    columns |= {"volatility": quotes.volatilities[kept], "model_volatility": modelled}
    table = pl.DataFrame(columns | {"price": np.asarray(fit.prices), "misfit": np.asarray(fit.misfits)})
    data = _data(file, quotes, frequency) | {"curve_file": choices.discount_curve.name, "curve_column": discount.name}
    return Outcome(fit, data, functools.partial(draw_swaptions, table=table, kind=quotes.kind, fit=fit), table)


def _data(file: Path, quotes: VolatilityQuotes, frequency: int) -> dict[str, Any]:
    shift = float(quotes.shift[0]) if np.ptp(quotes.shift) == 0 else None
    read = {"file": file.name, "column": quotes.name, "kind": quotes.kind, "unit": quotes.unit}
    return read | {"shift": shift, "frequency": frequency}


def _chosen(flag: str, text: str | None, quoted: np.ndarray) -> np.ndarray:
    """Which quotes a list such as `6M,1,5:20` names. Either end of a range may be left out."""

    def years(part: str, otherwise: float) -> float:
        found = parse_maturity(part) or parse_maturity(f"{part}Y") if part.strip() else otherwise
        if found is None:
            raise ValueError(
                f"{flag}: {part!r:.40} is not a maturity; write a list such as 6M,1,2 or a range such as 5:20"
            )
        return found

    chosen = np.full(len(quoted), text is None)
    for part in [] if text is None else text.split(","):
        low, colon, high = part.partition(":")
        first, last = (years(low, 0), years(high, math.inf)) if colon else (years(low, math.nan),) * 2
        if not (named := (quoted > first - 1e-3) & (quoted < last + 1e-3)).any():
            listed = ", ".join(f"{value:.3g}" for value in np.unique(quoted))
            raise ValueError(f"{flag}: no quote has {part!r:.40}; in years, the file has {listed:.200}")
        chosen |= named
    return chosen
