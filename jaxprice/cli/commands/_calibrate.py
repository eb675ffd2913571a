"""`jaxprice calibrate`: fit a model of the short rate to a series, a yield curve or swaptions."""

import inspect
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import polars as pl
import typer

from jaxprice.cli.commands._fitting import Outcome, fit_curve, fit_series
from jaxprice.cli.commands._market import OUTPUT, READING, in_panel, rate
from jaxprice.cli.commands._options import curve_reading_options
from jaxprice.cli.commands._output import check_outputs
from jaxprice.cli.commands._swaption_fit import Choices, fit_swaptions
from jaxprice.cli.commands._typer import flag, with_parameters
from jaxprice.cli.display import note, release_notes, show
from jaxprice.io.rates import Compounding, Unit
from jaxprice.io.stores import to_document, to_text, write_document
from jaxprice.io.tables import DateOrder

_SERIES, _CURVE, _SWAPTIONS = "Fitting a series", "Fitting a curve", "Fitting hull-white to swaptions"


def calibrate(
    model: Annotated[
        Literal["vasicek", "cir", "ar1", "hull-white"],
        typer.Argument(metavar="MODEL", help="vasicek, cir, ar1 or hull-white."),
    ],
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="CSV, xlsx or Parquet. A series is by default US Treasury bills, 1959-2009."
        ),
    ] = None,
    *,
    column: Annotated[str | None, in_panel(READING, "Which series, curve or quotes, by name.", metavar="NAME")] = None,
    unit: Annotated[Unit | None, in_panel(READING, "The unit of the rates or volatilities.")] = None,
    compounding: Annotated[
        Compounding | None,
        in_panel(READING, "continuous, annual, semiannual, quarterly, monthly, simple or discount.", metavar="BASIS"),
    ] = None,
    date_order: Annotated[DateOrder | None, in_panel(READING, "How to read 01/02/2020.")] = None,
    sheet: Annotated[str | None, in_panel(READING, "The sheet of a workbook.", metavar="NAME")] = None,
    decimal: Annotated[str | None, in_panel(READING, "The decimal mark, . or ,", metavar="MARK")] = None,
    encoding: Annotated[str | None, in_panel(READING, "The encoding of a text file.", metavar="NAME")] = None,
    start: Annotated[str | None, in_panel(_SERIES, "The first date, month or year.", "--from", metavar="DATE")] = None,
    end: Annotated[str | None, in_panel(_SERIES, "The last.", "--to", metavar="DATE")] = None,
    dt: Annotated[float | None, in_panel(_SERIES, "Years between rows that have no dates.", metavar="YEARS")] = None,
    maturity: Annotated[
        float | None,
        in_panel(_SERIES, "Of the yields, or 0 for short rates. Needed unless the file says.", metavar="YEARS"),
    ] = None,
    risk_premium: Annotated[
        float | None, in_panel(_SERIES, "Market price of rate risk to assume. By default 0.", metavar="Q")
    ] = None,
    bootstrap: Annotated[
        int | None,
        in_panel(_SERIES, "Correct the bias, with 95% intervals, from N simulations.", metavar="N", min=39, max=10**6),
    ] = None,
    seed: Annotated[
        int | None, in_panel(_SERIES, "Seed of the bootstrap. By default 0.", metavar="N", min=0, max=2**32 - 1)
    ] = None,
    curve: Annotated[bool, in_panel(_CURVE, "FILE holds a yield curve, and not a series.", "--curve")] = False,
    rates: Annotated[
        Path | None, in_panel(_CURVE, "Fit only the short rate and risk premium of this model.", metavar="model.json")
    ] = None,
    date: Annotated[
        str | None, in_panel(_CURVE, "Which curve of a history. By default the latest.", "--date", metavar="DATE")
    ] = None,
    kind: Annotated[
        Literal["zero", "par", "discount", "normal", "lognormal"] | None,
        in_panel(READING, "What a curve quotes, or the kind of the volatilities."),
    ] = None,
    tolerance: Annotated[
        str | None,
        in_panel(
            None,
            "The root mean square misfit to accept. By default 10% of swaptions' prices, or 50bp on a curve.",
            metavar="RATE",
        ),
    ] = None,
    discount_curve: Annotated[Path | None, in_panel(_SWAPTIONS, "Today's yield curve.", metavar="FILE")] = None,
    expiries: Annotated[
        str | None, in_panel(_SWAPTIONS, "Those to fit: a list as 6M,1,2 or a range as 5:20 or 5:.", metavar="YEARS")
    ] = None,
    tenors: Annotated[str | None, in_panel(_SWAPTIONS, "The same for the swaps' tenors.", metavar="YEARS")] = None,
    shift: Annotated[str | None, in_panel(_SWAPTIONS, "Of lognormal volatilities, as 2%.", metavar="RATE")] = None,
    rows: Annotated[Literal["expiries", "tenors"] | None, in_panel(_SWAPTIONS, "What runs down a matrix.")] = None,
    frequency: Annotated[
        int | None, in_panel(_SWAPTIONS, "Fixed payments a year. By default 1.", metavar="N", min=1, max=13)
    ] = None,
    mean_reversion: Annotated[
        str | None, in_panel(_SWAPTIONS, "Hold it, and fit the volatility alone.", metavar="RATE")
    ] = None,
    output: Annotated[
        Path | None, in_panel(OUTPUT, "Save the model, for price --rates.", "--output", "-o", metavar="model.json")
    ] = None,
    plot: Annotated[Path | None, in_panel(OUTPUT, "Draw the data and the fit.", metavar="PICTURE")] = None,
    **curve_reading: Any,
) -> None:
    """Fit a model of the short rate to data.

    vasicek, cir and ar1 take a series of rates, and the first two a yield curve. hull-white takes the volatilities of
    swaptions.

    A terminal gets a table and a pipe gets JSON. A fit that fails prints JSON with its cause, and exits with 1. One
    that misses its quotes by more than --tolerance is refused.
    """
    choices = Choices(discount_curve, expiries, tenors, shift, rows, frequency, mean_reversion)
    for_series = {"--from": start, "--to": end, "--dt": dt, "--maturity": maturity, "--risk-premium": risk_premium}
    for_series |= {"--bootstrap": bootstrap, "--seed": seed}
    if model == "hull-white":
        _refuse(for_series | {"--rates": rates}, "is not for hull-white")
        _refuse({"--curve": curve or None}, "is not for hull-white, whose curve comes from --discount-curve FILE")
        for name, value in {"compounding": compounding, "date": date, "date_order": date_order}.items():
            _refuse({flag(name): value}, f"is not for volatilities; the discount curve takes {flag(f'curve_{name}')}")
    elif curve:
        _refuse(for_series, "is for a series, not for --curve")
    if model != "hull-white":
        _refuse({flag(name): value for name, value in (choices._asdict() | curve_reading).items()}, "is for hull-white")
        _refuse({} if curve else {"--rates": rates, "--date": date, "--kind": kind}, "needs --curve")
    if seed is not None and bootstrap is None:
        raise ValueError("--seed needs --bootstrap")
    _refuse({} if curve or model == "hull-white" else {"--tolerance": tolerance}, "is for --curve or hull-white")
    misfit = (
        None if tolerance is None else rate("--tolerance", tolerance, 0, 1.001 if tolerance[-1:].isdigit() else 100)
    )
    check_outputs([output], [file, discount_curve, rates], plot, check_name=_check_name)

    reading: dict[str, Any] = {"column": column, "unit": unit, "sheet": sheet, "decimal": decimal, "encoding": encoding}
    of_rates = {"compounding": compounding, "date_order": date_order}
    if model == "hull-white":
        of_curve = {name.removeprefix("curve_"): value for name, value in curve_reading.items()}
        outcome = fit_swaptions(file, reading | {"kind": kind}, choices, of_curve, misfit)
    elif curve:
        outcome = fit_curve(model, file, reading | of_rates | {"date": date, "kind": kind}, rates, misfit)
    else:
        reading |= of_rates | {"start": start, "end": end, "dt": dt, "maturity": maturity}
        outcome = fit_series(model, file, reading, risk_premium, bootstrap, seed or 0)

    _report(outcome, output)
    if plot is not None:
        outcome.draw(plot)
    if not outcome.fit.converged:
        raise typer.Exit(1)


with_parameters(calibrate, [*list(inspect.signature(calibrate).parameters.values())[:-1], *curve_reading_options()])


def _refuse(flags: dict[str, Any], reason: str) -> None:
    for name, value in flags.items():
        if value is not None:
            raise ValueError(f"{name} {reason}")


def _check_name(path: Path) -> None:
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".parquet"):
        raise ValueError(f"cannot write {path}: a model is saved as JSON, so name it like model.json")


def _report(outcome: Outcome, output: Path | None) -> None:
    fit, document = outcome.fit, to_document(outcome.fit) | {"data": outcome.data}
    if outcome.quotes is not None:
        document["quotes"] = outcome.quotes.fill_nan(None).to_dicts()
    to_file = output is not None and str(output) != "-"
    if not fit.converged:
        note(f"The fit failed with {fit.cause}.", *([f"{output} was not written."] if to_file else []))
    elif output is not None and to_file:
        write_document(document, output)
        note(f"Wrote {output}.")
    if fit.converged and sys.stdout.isatty() and (to_file or output is None):
        _show(document)
        if outcome.quotes is not None:
            _show_misfits(outcome.quotes)
    else:
        release_notes()
        sys.stdout.write(to_text(document))


def _show(document: dict[str, Any]) -> None:
    sections = {"estimate": document["parameters"], "standard_error": document["standard_errors"]}
    if bootstrap := document.get("bootstrap"):
        sections |= {name: bootstrap[name] for name in ("lower", "upper", "uncorrected")}
    columns = {title: pl.Series(list(section.values()), dtype=pl.Float64) for title, section in sections.items()}
    show(pl.DataFrame({"parameter": list(document["parameters"]), **columns}), rounded=list(columns))


def _show_misfits(quotes: pl.DataFrame) -> None:
    """As a matrix, unless the quotes have strikes."""
    if "strike" in quotes.columns:
        print()
        show(quotes)
        return
    print("\nThe misfit of each price, in percent:")
    cells: dict[float, dict[str, Any]] = {}
    for quote in quotes.sort("tenor").iter_rows(named=True):
        row = cells.setdefault(quote["expiry"], {"swaption": f"expiry {_as_quoted(quote['expiry'])}"})
        row[f"tenor {_as_quoted(quote['tenor'])}"] = round(100 * quote["misfit"], 1)
    names = ["swaption", *dict.fromkeys(f"tenor {_as_quoted(years)}" for years in sorted(quotes["tenor"]))]
    show(pl.DataFrame({name: [cells[expiry].get(name) for expiry in sorted(cells)] for name in names}), rounded=[])


def _as_quoted(years: float) -> str:
    return f"{years:g}Y" if years >= 1 else f"{12 * years:.3g}M"
