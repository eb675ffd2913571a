"""`jaxprice book`."""

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Literal

import polars as pl
import typer

from jaxprice.book import Valuation
from jaxprice.cli.commands._book_run import Tables
from jaxprice.cli.commands._book_views import draw_flows, rows_named, show_risks, traced
from jaxprice.cli.commands._output import (
    TABLE_FILES,
    check_outputs,
    check_room,
    report_missing,
    write,
    write_new,
    write_workbook,
)
from jaxprice.cli.display import note, progress
from jaxprice.io.books import Book, BookReader, example_book, starter_basis
from jaxprice.io.tables import output_format, shown

_FEW_ROWS = 20_000  # Their run is all compilation, so it has no pace to report.


def book(
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="Model points: CSV, xlsx or Parquet.")] = None,
    *,
    basis: Annotated[Path | None, typer.Option(metavar="FILE", help="The assumptions, in TOML.")] = None,
    products: Annotated[
        Path | None, typer.Option(metavar="FILE.py", help="Your own products, in Python. The file is run.")
    ] = None,
    write_basis: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Only write a basis to start from, with every column listed.")
    ] = None,
    by: Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="One line for each group. Repeatable.")] = None,
    each: Annotated[bool, typer.Option("--each", help="One line for each model point.")] = False,
    greeks: Annotated[
        bool, typer.Option("--greeks", help="Report the risk from each curve point, age, policy year and expense.")
    ] = False,
    cash_flows: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the cash flows and the policies in force.")
    ] = None,
    period: Annotated[
        Literal["month", "year"] | None,
        typer.Option(help="Of the cash flows. By default months in a table, and years in a picture."),
    ] = None,
    trace: Annotated[
        str | None,
        typer.Option(metavar="COLUMN=VALUE", help="Only follow one policy, month by month. A row's number will do."),
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help=f"Write {TABLE_FILES}.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="PICTURE", help="Draw the cash flows.")] = None,
) -> None:
    """Value a book of life policies and annuities, or a small made-up one if there is no file.

    The value is a liability: the present value of outgo less premiums. A terminal gets a table and a pipe gets CSV.
    An xlsx file holds the totals, the cash flows, the sensitivities and the basis, each on a sheet.
    """
    asked = {"by": by, "each": each, "greeks": greeks, "cash-flows": cash_flows, "period": period, "plot": plot}
    if write_basis is not None:
        _alone("--write-basis", asked | {"basis": basis, "products": products, "trace": trace, "output": output})
        write_new(
            starter_basis(file), write_basis, "Settle its columns, fill in the assumptions, and give it to --basis."
        )
        return
    if (file is None) != (basis is None):
        raise ValueError("a FILE of model points and --basis go together; --write-basis basis.toml starts a basis")
    if products and file is None:
        raise ValueError("--products needs a FILE of model points and a --basis")
    workbook = output is not None and output_format(output) == "xlsx"
    if trace is not None:
        _alone("--trace", asked)
    if each:
        _alone("--each", {"by": by, "greeks except in an xlsx file": greeks and not workbook})
    if period and not (cash_flows or plot or workbook):
        raise ValueError("--period is for --cash-flows, --plot or an xlsx file")
    labels = [*(by or ()), *filter(None, [(trace or "").rpartition("=")[0]])]
    reader = None if file is None or basis is None else BookReader(file, basis, labels, products or ())
    check_outputs([output, cash_flows], [file, products, *(reader.basis.paths if reader else ())], plot)
    parts: Iterable[Book] = reader or [example_book()]
    if trace is not None:
        _trace(parts, trace, output)
        return

    with progress() as report:
        with_flows, with_risks = bool(cash_flows or plot or workbook), greeks or workbook
        valuation = Valuation(
            cash_flows=with_flows,
            risks=with_risks,
            progress=lambda done: report(done, rows) if rows > _FEW_ROWS else None,
        )
        tables = Tables(valuation, by or (), each=each, in_groups=with_flows or with_risks)
        for part in parts:
            rows = reader.rows if reader else len(part)
            check_room(output, rows if each else 1, part.table if each else None)
            tables.add(part)
    note(*_notes(parts), *([f"The value of the whole book is {tables.value:,.2f}."] if by or each else []))

    totals = tables.totals()
    risks = tables.risks(reader.basis.quotes if reader else {}) if greeks or workbook else None
    if risks is not None and tables.value and "duration" not in risks["measure"]:
        note("There is no duration or convexity, since this model of the rates has no parallel shift.")
    if output is not None and risks is not None and workbook:
        sheets = {"Totals": totals, "Cash flows": tables.cash_flows(period or "month"), "Sensitivities": risks}
        entries = [(key, text, reader.basis.name) for key, text in reader.basis.entries()] if reader else []
        write_workbook(sheets, output, "Basis", entries)
    elif risks is not None and output is None and sys.stdout.isatty():
        write(totals, None, rounded=tables.amounts)
        show_risks(risks)
    elif str(cash_flows) != "-" or str(output or "-") != "-":
        write(totals if risks is None else risks, output, rounded=tables.amounts)
    if cash_flows is not None:
        write(tables.cash_flows(period or "month"), cash_flows)
    if plot is not None:
        title = f"{file.name if file else 'The example'}: value {tables.value:,.0f}"
        draw_flows(plot, title, tables.cash_flows(period or "year"), period or "year")
    report_missing(totals.select(tables.amounts), risks, remedy=" --each shows the policy, and --trace the month.")


def _alone(flag: str, others: Mapping[str, object]) -> None:
    if given := [name for name, value in others.items() if value]:
        raise ValueError(f"{flag} cannot go with --{given[0]}")


def _notes(parts: Iterable[Book]) -> list[str]:
    return parts.notes if isinstance(parts, BookReader) else [text for part in parts for text in part.notes]


def _trace(parts: Iterable[Book], wanted: str, output: Path | None) -> None:
    found, count = None, 0
    for part in parts:
        rows = rows_named(part, wanted)
        found, count = (part, int(rows[0])) if len(rows) else found, count + len(rows)
    if found is None or count > 1:
        raise ValueError(f"--trace needs one model point, and {shown(wanted)} fits {count:,}")
    note(*_notes(parts))
    table: pl.DataFrame = traced(*found)
    write(table, output, rounded=table.columns)
    report_missing(table)
