"""`jaxprice curve`: a regulatory yield curve from swap rates or zero rates."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import polars as pl
import typer

from jaxprice import market
from jaxprice.cli.commands._fields import blaming
from jaxprice.cli.commands._market import OUTPUT, READING, in_panel, rate
from jaxprice.cli.commands._market_plots import draw_regulatory_curve
from jaxprice.cli.commands._output import check_outputs, write
from jaxprice.cli.display import note
from jaxprice.cli.products import parse_points
from jaxprice.io.rates import Compounding, CurveQuotes, Unit, curve_quotes
from jaxprice.io.tables import DateOrder, FileError, Questions
from jaxprice.models import Curve

_WILSON, _2027 = "Smith-Wilson", "The method of 2027"
_YEARS = np.arange(1, 151)
_ARGUMENTS = ("last_liquid_point", "convergence_period", "convergence_speed", "first_smoothing_point")


def curve(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Par swap rates or zero rates: CSV, xlsx or Parquet.")],
    *,
    method: Annotated[
        Literal["smith-wilson", "eiopa-2027"], in_panel(None, "EIOPA's method before or from 30 January 2027.")
    ],
    ufr: Annotated[str, in_panel(None, "The ultimate forward rate, annually compounded, as 3.3%.", metavar="RATE")],
    credit_adjustment: Annotated[
        str, in_panel(None, "Taken off the quotes, as 10bp. By default 0.", metavar="RATE")
    ] = "0",
    volatility_adjustment: Annotated[str | None, in_panel(None, "Added to the liquid rates.", metavar="RATE")] = None,
    convergence_speed: Annotated[
        str | None, in_panel(None, "Alpha. By default solved for Smith-Wilson, and 11% from 2027.", metavar="RATE")
    ] = None,
    last_liquid_point: Annotated[
        float | None, in_panel(_WILSON, "The last quote to use. Needed unless the file says.", metavar="YEARS")
    ] = None,
    convergence_period: Annotated[
        float | None,
        in_panel(_WILSON, "Years from there to convergence. By default 40, or up to year 60.", metavar="YEARS"),
    ] = None,
    first_smoothing_point: Annotated[
        float | None,
        in_panel(_2027, "Where extrapolation starts. By default the first weight, or 20.", metavar="YEARS"),
    ] = None,
    weights: Annotated[
        str | None,
        in_panel(_2027, "Of the last liquid forward rate, as 20:0.6,30:0.4. By default the file's.", metavar="LIST"),
    ] = None,
    column: Annotated[str | None, in_panel(READING, "Which rates, by name.", metavar="NAME")] = None,
    date: Annotated[
        str | None, in_panel(READING, "Which day of a history. By default the latest.", "--date", metavar="DATE")
    ] = None,
    kind: Annotated[
        Literal["zero", "par", "discount"] | None, in_panel(READING, "Zero rates, par rates or discount factors.")
    ] = None,
    unit: Annotated[Unit | None, in_panel(READING, "The unit of the rates.")] = None,
    compounding: Annotated[
        Compounding | None, in_panel(READING, "Of zero rates, or how often swaps pay, such as annual.", metavar="BASIS")
    ] = None,
    date_order: Annotated[DateOrder | None, in_panel(READING, "How to read 01/02/2020.")] = None,
    sheet: Annotated[str | None, in_panel(READING, "The sheet of a workbook.", metavar="NAME")] = None,
    decimal: Annotated[str | None, in_panel(READING, "The decimal mark, . or ,", metavar="MARK")] = None,
    encoding: Annotated[str | None, in_panel(READING, "The encoding of a text file.", metavar="NAME")] = None,
    output: Annotated[
        Path | None, in_panel(OUTPUT, "Save the curve, for --curve.", "--output", "-o", metavar="FILE")
    ] = None,
    plot: Annotated[Path | None, in_panel(OUTPUT, "Draw the zero and forward rates.", metavar="PICTURE")] = None,
) -> None:
    """Build a Solvency II curve for each year to 150, and each maturity that is quoted.

    A terminal gets a table and a pipe gets CSV. zero_rate is continuously compounded, and annual_rate is as EIOPA
    publishes it.
    """
    own = {"--last-liquid-point": last_liquid_point, "--convergence-period": convergence_period}
    others = {"--first-smoothing-point": first_smoothing_point, "--weights": weights}
    for flag, value in (others if method == "smith-wilson" else own).items():
        if value is not None:
            raise ValueError(f"{flag} is not for --method {method}")
    parameters: dict[str, Any] = {
        "ultimate_forward_rate": rate("--ufr", ufr, -0.05, 0.25),
        "credit_adjustment": rate("--credit-adjustment", credit_adjustment, -0.05, 0.05),
    }
    if volatility_adjustment is not None:
        parameters["volatility_adjustment"] = rate("--volatility-adjustment", volatility_adjustment, -0.05, 0.05)
    speed = None if convergence_speed is None else rate("--convergence-speed", convergence_speed, 0.001, 5)
    check_outputs([output], [file], plot)

    reading = {"column": column, "date": date, "kind": kind, "unit": unit, "compounding": compounding}
    reading |= {"date_order": date_order, "sheet": sheet, "decimal": decimal, "encoding": encoding}
    questions = Questions()
    found = questions.provisional(lambda: curve_quotes(file, reading, regulatory=True))
    last = found.last_liquid_point if last_liquid_point is None else last_liquid_point
    if method == "smith-wilson" and last is None:
        problem = f"the quotes run to {found.maturities[-1]:g} years, and the file does not say how far they are liquid"
        questions.append(
            FileError(
                str(file),
                problem,
                "last_liquid_point",
                dict.fromkeys(f"{x:g}" for x in np.minimum([20, 150], found.maturities[-1])),
            )
        )
    questions.check()
    if found.adjusted:  # The output would not show it.
        raise ValueError(
            f"the rates in {file} hold a volatility adjustment; give those without, and --volatility-adjustment"
        )

    quotes = market.RateQuotes(**found.liquid(parameters))
    adjustments = (1e4 * parameters.get(f"{name}_adjustment", 0) for name in ("credit", "volatility"))
    notes = [f"Quotes that the file marks as not liquid, which were left out: {len(found.illiquid)}."] * bool(
        found.illiquid
    )
    notes.append("The credit adjustment is {:g} basis points, and the volatility adjustment {:g}.".format(*adjustments))
    try:
        if method == "smith-wilson" and last is not None:
            result, more = _smith_wilson(quotes, last, convergence_period, speed)
        else:
            result, last, more = _eiopa_2027(quotes, first_smoothing_point, weights, found, speed)
    except ValueError as error:
        raise ValueError(_with_flags(str(error))) from None
    note(*found.describe(), *notes, *more)

    times = np.union1d(_YEARS, found.maturities[(found.maturities > 0) & (found.maturities < _YEARS[-1])])
    times = times.astype(int) if len(times) == len(_YEARS) else times
    if not np.isfinite(result.zero_rates).all():
        note("There is no such curve, so nothing was written.")
        raise typer.Exit(1)
    zero_rates = np.asarray(result.zero_rate(times))
    columns = {
        "zero_rate": zero_rates,
        "annual_rate": np.expm1(zero_rates),
        "discount_factor": np.exp(-times * zero_rates),
    }
    if adjustment := parameters.get("volatility_adjustment"):
        columns["volatility_adjustment"] = np.full(len(times), adjustment)  # So that capital can tell.
    write(pl.DataFrame({"maturity": times, **columns}), output, rounded=list(columns))
    if plot is not None:
        title = f"{'Smith-Wilson' if method == 'smith-wilson' else 'EIOPA 2027'} curve from {file.name}"
        draw_regulatory_curve(
            plot, title, zero_rates[np.isin(times, _YEARS)], last, parameters["ultimate_forward_rate"]
        )


def _with_flags(message: str) -> str:
    for name in _ARGUMENTS:
        message = message.replace(name, f"--{name.replace('_', '-')}")
    return message.replace("give their weights", "give their weights with --weights, as 20:0.6,30:0.4")


def _smith_wilson(
    quotes: market.RateQuotes, last: float, period: float | None, speed: float | None
) -> tuple[Curve, list[str]]:
    result = market.smith_wilson(quotes, last_liquid_point=last, convergence_period=period, convergence_speed=speed)
    notes = [f"The last liquid point is at {last:g} years."]
    if speed is None:
        solved = float(market.smith_wilson_speed(quotes, last_liquid_point=last, convergence_period=period))
        notes.append(f"The convergence speed is {solved:.6f}, the least that closes the gap to 1 basis point.")
    elif period is not None:
        notes.append("--convergence-period had no effect, since the speed was given.")
    return result, notes


def _eiopa_2027(
    quotes: market.RateQuotes, first: float | None, typed: str | None, found: CurveQuotes, speed: float | None
) -> tuple[Curve, float, list[str]]:
    weights, source = found.weights, "as the file says"
    if typed is not None:
        with blaming("--weights"):
            weights, source = dict(zip(*parse_points(typed), strict=True)), "as given"
    chosen = market.smoothing_weights(quotes.maturities, first, weights)
    if weights is None:
        source = "since the quotes end there" if len(chosen) == 1 else "as in EIOPA's demonstration for the euro"
    first, speed = min(chosen), market.CONVERGENCE_SPEED if speed is None else speed
    listed = ",".join(f"{years:g}:{weight:g}" for years, weight in chosen.items())
    notes = [
        f"The first smoothing point is at {first:g} years, and the convergence speed is {speed:g}.",
        f"Weights: {listed}, {source}{'' if typed else '; --weights changes them'}.",
    ]
    return market.eiopa_2027(quotes, first_smoothing_point=first, weights=chosen, convergence_speed=speed), first, notes
