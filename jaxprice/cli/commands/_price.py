"""`jaxprice price`."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import polars as pl
import typer

from jaxprice.cli.commands._groups import numbered_groups
from jaxprice.cli.commands._job import Job, Request
from jaxprice.cli.commands._output import TABLE_FILES, beside, check_outputs, check_room, report_missing, write
from jaxprice.cli.commands._results import results_of
from jaxprice.cli.display import note
from jaxprice.io.cases import Cases, Rows, fields
from jaxprice.records import replace
from jaxprice.runtime import Groups, check_inputs_of

_READING, _TOTALS = "Reading the table", "Totals"
_COUNTS = ("count", "policycount", "policies", "number", "weight", "lives")


def price(
    request: Request,
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="A CSV, xlsx or Parquet table.")] = None,
    greeks: Annotated[bool, typer.Option("--greeks", help="Add the derivative by each field, as d_<field>.")] = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help=f"Write {TABLE_FILES}.")] = None,
    total: Annotated[
        bool, typer.Option("--total", help="Add the rows up, with their Greeks.", rich_help_panel=_TOTALS)
    ] = False,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A total for each group. Repeatable.", rich_help_panel=_TOTALS),
    ] = None,
    weight: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Count each row so many times in a total.", rich_help_panel=_TOTALS),
    ] = None,
    mapping: Annotated[
        list[str] | None,
        typer.Option(
            "--map", metavar="FIELD=COLUMN", help="Read a field from this column. Repeatable.", rich_help_panel=_READING
        ),
    ] = None,
    keep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Pass a column of numbers through unread. Repeatable.", rich_help_panel=_READING
        ),
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.", rich_help_panel=_READING)
    ] = None,
    decimal: Annotated[
        Literal[".", ","] | None,
        typer.Option(help="The decimal mark, where the file does not show it.", rich_help_panel=_READING),
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The encoding, if it is not Unicode or cp1252.", rich_help_panel=_READING),
    ] = None,
) -> None:
    check_outputs([output], [file, *request.inputs])
    job, is_total = Job.of(request), bool(total or by or weight is not None)
    read: Rows | None = None
    if file is None:
        flags: dict[str, object] = {"map": mapping, "keep": keep, "sheet": sheet, "decimal": decimal}
        flags |= {"encoding": encoding, "total": total or None, "by": by, "weight": weight}
        if unused := [name for name, value in flags.items() if value is not None]:
            raise ValueError(f"--{unused[0]} needs a FILE to read")
        job.questions.check()
    else:
        options: dict[str, Any] = {
            "sheet": sheet,
            "decimal": decimal,
            "encoding": encoding,
            "by": by or (),
            "weight": weight,
        }
        readers = dict.fromkeys(_COUNTS if is_total and weight is None else (), "--weight {}")
        job, read = job.with_table(file, map=mapped_columns(mapping or ()), keep=keep or (), readers=readers, **options)
    cases = read.cases if read else None
    table, varying, notes = inputs_of(job, cases)
    rows = max(table.height, 1)
    groups = None
    if read and is_total:
        table, groups = _grouped(read)
    check_room(output, max(table.height, 1), table)
    case = job.in_precision(replace(job.case, varying))
    job.check_whole(case)
    with cases.locate_errors() if cases else contextlib.nullcontext():
        for pricer in job.pricers:
            check_inputs_of(pricer, case)
        results = results_of(job, case, rows, with_greeks=greeks, groups=groups)
    notes += job.notes(varying)
    note(*sorted(notes, key=lambda text: text.startswith("Warning:")))
    assumptions = job.assumptions(dict.fromkeys(varying, str(file)))
    write(beside(table, results), output, rounded=results, assumptions=assumptions)
    report_missing(results)


def _grouped(read: Rows) -> tuple[pl.DataFrame, Groups]:
    """The columns that go before the totals, and what each row adds to."""
    different, places = numbered_groups(read.labels, len(read.cases))
    return beside(different, {"rows": np.bincount(places)}), Groups(max(different.height, 1), places, read.weights)


def mapped_columns(texts: Iterable[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, equals, column = text.partition("=")
        if not equals:
            raise ValueError(f"--map: {text!r:.60} has no equals sign between the field and its column")
        if name in pairs:
            raise ValueError(f"--map: {name} is given twice")
        pairs[name] = column
    return pairs


def inputs_of(job: Job, cases: Cases[Any] | None) -> tuple[pl.DataFrame, dict[str, np.ndarray], list[str]]:
    """The columns that go before the results, the fields that vary by row, and notes on how they were read."""
    if cases is None:
        return _with_fields(pl.DataFrame(), job, [field.name for field in fields(job.case)]), {}, []
    overridden = job.overriding(cases.given)
    varying = {name: cases.table[name].to_numpy() for name in cases.given if name not in overridden}
    rest = cases.table.drop(pl.selectors.by_name(overridden))
    notes = [*cases.notes, *(f"{job.origins[name]} replaces the file's column {name}." for name in overridden)]
    return _with_fields(rest, job, [*overridden, *job.settings], len(cases)), varying, notes


def _with_fields(table: pl.DataFrame, job: Job, names: list[str], rows: int = 1) -> pl.DataFrame:
    """Add a column for each of these fields that is one number, so that the output can be priced again."""
    values = {f.name: f.value for f in fields(job.case) if f.name in names and isinstance(f.value, float)}
    shared = [pl.Series(name, np.full(rows, value)) for name, value in values.items()]
    return pl.DataFrame([*table, *shared])
