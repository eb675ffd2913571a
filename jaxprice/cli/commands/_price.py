"""`jaxprice price`."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import polars as pl
import typer

from jaxprice.analysis import Columns
from jaxprice.cli.commands._batches import in_batches
from jaxprice.cli.commands._fields import fields
from jaxprice.cli.commands._job import Job
from jaxprice.cli.commands._output import check_output, report_missing, write
from jaxprice.cli.commands._results import computation
from jaxprice.cli.display import note
from jaxprice.io.tables import read_cases
from jaxprice.records import replace
from jaxprice.runtime import check_inputs_of

_READING = "Reading the table"


def price(
    prepare: Callable[[], Job],
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="A CSV, xlsx or Parquet table.")] = None,
    greeks: Annotated[bool, typer.Option("--greeks", help="Add the derivative by each field, as d_<field>.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write a .csv, .tsv or .parquet file.")
    ] = None,
    keep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Pass a column through though it looks like a field.", rich_help_panel=_READING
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
    check_output(output, file)
    job = prepare()
    reading: dict[str, Any] = {"keep": keep, "sheet": sheet, "decimal": decimal, "encoding": encoding}
    if file is None:
        if unused := [name for name, value in reading.items() if value is not None]:
            raise ValueError(f"--{unused[0]} needs a FILE to read")
        table, varying, notes = _with_fields(pl.DataFrame(), job, [field.name for field in fields(job.case)]), {}, []
        located: Any = contextlib.nullcontext()
    else:
        ours = [name for method in job.product.methods.values() for name in method.quantities]
        reading["keep"] = [*(keep or ()), *ours]
        cases = read_cases(file, job.case, **reading, check=False)
        overridden = job.overriding(cases.given)
        varying = {name: cases.table[name].to_numpy() for name in cases.given if name not in overridden}
        table = _with_fields(
            cases.table.drop(pl.selectors.by_name(overridden)), job, [*overridden, *job.settings], len(cases)
        )
        notes = [*cases.notes, *(f"{job.origins[name]} replaces the file's column {name}." for name in overridden)]
        located = cases.locate_errors()
    case = job.in_precision(replace(job.case, varying))
    with located:
        for pricer in job.pricers:
            check_inputs_of(pricer, case)
        results = in_batches(
            computation(job, with_greeks=greeks), case, max(table.height, 1), job.product.methods[job.method_name].rows
        )
    note(*notes, *job.notes(varying))
    write(_joined(table, results), output, rounded=results)
    report_missing(results)


def _with_fields(table: pl.DataFrame, job: Job, names: list[str], rows: int = 1) -> pl.DataFrame:
    """Add a column for each of these fields that is one number, so that the output can be priced again."""
    values = {f.name: f.value for f in fields(job.case) if f.name in names and isinstance(f.value, float)}
    shared = [pl.Series(name, np.full(rows, value)) for name, value in values.items()]
    return pl.DataFrame([*table, *shared])


def _joined(table: pl.DataFrame, results: Columns) -> pl.DataFrame:
    """A column that has a result's name may be the user's own figure, so it is kept under another."""
    renamed: dict[str, str] = {}
    for name in [name for name in table.columns if name in results]:
        renamed[name] = f"{name}_input"
        while renamed[name] in table.columns:
            renamed[name] += "_input"
    if renamed:
        old, new = next(iter(renamed.items()))
        more = f", and likewise for {len(renamed) - 1} more" if len(renamed) > 1 else ""
        note(f"The file's column {old} is now {new}{more}.")
    return table.rename(renamed).hstack([pl.Series(name, values) for name, values in results.items()])
