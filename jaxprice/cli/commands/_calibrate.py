"""`jaxprice calibrate`: fit a model of the short rate to a series, or to a yield curve."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import polars as pl
import typer

from jaxprice.cli.commands._output import check_output
from jaxprice.cli.display import check_picture, note, show
from jaxprice.io.rates import Compounding, Unit
from jaxprice.io.tables import DateOrder

if TYPE_CHECKING:
    from jaxprice.calibration import Fit

_READING, _SERIES, _CURVE, _OUTPUT = "Reading the file", "Fitting a series", "Fitting a curve", "Output"


def _option(panel: str, text: str, *names: str, **options: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **options)


def calibrate(
    model: Annotated[Literal["vasicek", "cir", "ar1"], typer.Argument(metavar="MODEL", help="vasicek, cir or ar1.")],
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A CSV, xlsx or Parquet file. By default, US Treasury bills, 1959-2009."),
    ] = None,
    *,
    column: Annotated[str | None, _option(_READING, "Which series or curve, by name.", metavar="NAME")] = None,
    unit: Annotated[Unit | None, _option(_READING, "The unit of the rates.")] = None,
    compounding: Annotated[
        Compounding | None,
        _option(_READING, "continuous, annual, semiannual, quarterly, monthly, simple or discount.", metavar="BASIS"),
    ] = None,
    date_order: Annotated[DateOrder | None, _option(_READING, "How to read 01/02/2020.")] = None,
    sheet: Annotated[str | None, _option(_READING, "The sheet of a workbook.", metavar="NAME")] = None,
    decimal: Annotated[str | None, _option(_READING, "The decimal mark, . or ,", metavar="MARK")] = None,
    encoding: Annotated[str | None, _option(_READING, "The encoding of a text file.", metavar="NAME")] = None,
    start: Annotated[str | None, _option(_SERIES, "The first date, month or year.", "--from", metavar="DATE")] = None,
    end: Annotated[str | None, _option(_SERIES, "The last.", "--to", metavar="DATE")] = None,
    dt: Annotated[float | None, _option(_SERIES, "Years between rows that have no dates.", metavar="YEARS")] = None,
    maturity: Annotated[
        float | None, _option(_SERIES, "Maturity of the yields. By default they are short rates.", metavar="YEARS")
    ] = None,
    risk_premium: Annotated[
        float | None, _option(_SERIES, "Market price of rate risk to assume. By default 0.", metavar="Q")
    ] = None,
    bootstrap: Annotated[
        int | None,
        _option(_SERIES, "Correct the bias, with 95% intervals, from N simulations.", metavar="N", min=39, max=10**6),
    ] = None,
    seed: Annotated[
        int | None, _option(_SERIES, "Seed of the bootstrap. By default 0.", metavar="N", min=0, max=2**32 - 1)
    ] = None,
    curve: Annotated[bool, _option(_CURVE, "FILE holds a yield curve, and not a series.", "--curve")] = False,
    rates: Annotated[
        Path | None, _option(_CURVE, "Fit only the short rate and risk premium of this model.", metavar="model.json")
    ] = None,
    date: Annotated[
        str | None, _option(_CURVE, "Which curve of a history. By default the latest.", "--date", metavar="DATE")
    ] = None,
    kind: Annotated[
        Literal["zero", "par", "discount"] | None, _option(_CURVE, "Zero rates, par yields or discount factors.")
    ] = None,
    output: Annotated[
        Path | None, _option(_OUTPUT, "Save the model, for price --rates.", "--output", "-o", metavar="model.json")
    ] = None,
    plot: Annotated[Path | None, _option(_OUTPUT, "Draw the data and the fit.", metavar="PICTURE")] = None,
) -> None:
    """Fit a model of the short rate to data.

    A terminal gets a table and a pipe gets JSON. A fit that fails prints JSON with its cause, and exits with 1.
    """
    from jaxprice.cli.commands._fitting import fit_curve, fit_series

    for_series = {"--from": start, "--to": end, "--dt": dt, "--maturity": maturity, "--risk-premium": risk_premium}
    for_series |= {"--bootstrap": bootstrap, "--seed": seed}
    for flag, value in (for_series if curve else {"--rates": rates, "--date": date, "--kind": kind}).items():
        if value is not None:
            raise ValueError(f"{flag} is for a series, not for --curve" if curve else f"{flag} needs --curve")
    if seed is not None and bootstrap is None:
        raise ValueError("--seed needs --bootstrap")
    check_output(output, file, check_name=_check_name)
    if plot is not None:
        check_picture(plot)

    reading: dict[str, Any] = {"column": column, "unit": unit, "compounding": compounding, "date_order": date_order}
    reading |= {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    if curve:
        outcome = fit_curve(model, file, reading | {"date": date, "kind": kind}, rates)
    else:
        reading |= {"start": start, "end": end, "dt": dt, "maturity": maturity}
        outcome = fit_series(model, file, reading, risk_premium, bootstrap, seed or 0)

    _report(outcome.fit, outcome.data, output)
    if plot is not None:
        outcome.draw(plot)
    if not outcome.fit.converged:
        raise typer.Exit(1)


def _check_name(path: Path) -> None:
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".parquet"):
        raise ValueError(f"cannot write {path}: a model is saved as JSON, so name it like model.json")


def _report(fit: "Fit[Any]", data: dict[str, Any], output: Path | None) -> None:
    from jaxprice.io.stores import to_document, to_text, write_document

    document = to_document(fit) | {"data": data}
    to_file = output is not None and str(output) != "-"
    if not fit.converged:
        note(f"The fit failed with {fit.cause}.", *([f"{output} was not written."] if to_file else []))
    elif output is not None and to_file:
        write_document(document, output)
        note(f"Wrote {output}.")
    if fit.converged and sys.stdout.isatty() and (to_file or output is None):
        _show(document)
    else:
        sys.stdout.write(to_text(document))


def _show(document: dict[str, Any]) -> None:
    sections = {"estimate": document["parameters"], "standard_error": document["standard_errors"]}
    if bootstrap := document.get("bootstrap"):
        sections |= {name: bootstrap[name] for name in ("lower", "upper", "uncorrected")}
    columns = {title: pl.Series(list(section.values()), dtype=pl.Float64) for title, section in sections.items()}
    show(pl.DataFrame({"parameter": list(document["parameters"]), **columns}), rounded=list(columns))
