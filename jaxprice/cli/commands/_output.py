"""Where a table of results goes: a file, a terminal or a pipe."""

import importlib.metadata
import itertools
import platform
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import typer

import jaxprice
from jaxprice.cli.display import check_picture, note, release_notes, show, transcript
from jaxprice.io.tables import (
    atomic_path,
    check_writable,
    first,
    output_format,
    write_csv,
    write_table,
)
from jaxprice.io.tables import write_workbook as write_sheets

TABLE_FILES = "a .csv, .tsv, .xlsx or .parquet file"

Assumption = tuple[str, str, str]
"""A name, its value, and where that came from."""

_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "optax", "polars", "openpyxl", "xlsxwriter", "typer", "rich")
_LONGEST_CELL = 32_000


def check_outputs(
    outputs: Iterable[Path | None],
    inputs: Iterable[Path | None],
    plot: Path | None = None,
    *,
    check_name: Callable[[Path], object] = output_format,
) -> None:
    """Refuse a file that could not be written, or that is an input. Call it before a long computation."""
    paths = [path for path in outputs if path is not None and str(path) != "-"]
    for path, source in itertools.product(filter(None, [*paths, plot]), filter(None, inputs)):
        if path.is_file() and source.is_file() and path.samefile(source):
            raise ValueError(f"cannot write {path}: it is the input")
    for path in paths:
        if path.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder")
        check_name(path)
        if not path.parent.is_dir():
            raise ValueError(f"cannot write {path}: there is no folder {path.parent}")
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError(f"cannot write {paths[-1]}: two outputs name the same file")
    if plot is not None:
        check_picture(plot)


def write_new(text: str, path: Path, then: str) -> None:
    """A file that the user is to edit, and that is therefore never replaced."""
    if str(path) == "-":
        print(text, end="")
        return
    if path.exists():
        raise ValueError(f"cannot write {path}: it exists, and is never replaced")
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
    note(f"Wrote {path}. {then}")


def check_room(path: Path | None, rows: int, columns: pl.DataFrame | None = None) -> None:
    """Refuse so many rows, or these columns, if the file could not hold them. Call it before a long computation."""
    if path is not None and str(path) != "-":
        check_writable(pl.DataFrame() if columns is None else columns, path, rows)


def write(
    frame: pl.DataFrame,
    path: Path | None,
    *,
    rounded: Collection[str] | None = None,
    assumptions: Iterable[Assumption] = (),
) -> None:
    """To the file, if there is one. The name `-` asks for CSV even on a terminal.

    A workbook gets a second sheet with the command, the `assumptions`, the notes given so far and the versions.
    """
    if path is not None and str(path) != "-":
        write_table(frame, path, _second_sheet(assumptions) if output_format(path) == "xlsx" else None)
        note(f"Wrote {frame.height:,} row{'' if frame.height == 1 else 's'} to {path}.")
    elif path is None and sys.stdout.isatty():
        show(frame, rounded=rounded)
    else:
        release_notes()
        write_csv(frame, sys.stdout)


def beside(table: pl.DataFrame, results: Mapping[str, np.ndarray | pl.Series]) -> pl.DataFrame:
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
    return pl.DataFrame([*table.rename(renamed), *(pl.Series(name, values) for name, values in results.items())])


def write_workbook(
    sheets: Mapping[str, pl.DataFrame], path: Path, last: str, assumptions: Iterable[Assumption]
) -> None:
    """Several tables, and a sheet called `last` like the second of `write`."""
    write_sheets({**sheets, last: _second_sheet(assumptions)}, path)
    note(f"Wrote {path}, with the sheets {', '.join(sheets)} and {last}.")


def _second_sheet(assumptions: Iterable[Assumption]) -> pl.DataFrame:
    command, *notes = transcript()
    rows = [
        ("command", command, ""),
        *assumptions,
        *(("warning" if text.startswith("Warning:") else "note", text, "") for text in notes),
        *((name, version, "version") for name, version in versions().items()),
    ]
    # A long curve or note goes on in the next row.
    pieces = [
        (name, value[start : start + _LONGEST_CELL], source)
        for name, value, source in rows
        for start in range(0, max(len(value), 1), _LONGEST_CELL)
    ]
    return pl.DataFrame(pieces, schema=["name", "value", "source"], orient="row")


def versions(*more: str) -> dict[str, str]:
    def version(package: str) -> str:
        try:
            return importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            return "not installed"

    python = f"{platform.python_version()} on {platform.system()} {platform.machine()}"
    return {"jaxprice": jaxprice.__version__, "python": python} | {name: version(name) for name in (*_PACKAGES, *more)}


def report_missing(*results: Mapping[str, Any] | pl.DataFrame | None, remedy: str = "") -> None:
    """Exit with 1 if valid inputs had no finite answer, as when no rate makes a contract fair."""
    for table in results:
        for name, values in (table.to_dict() if isinstance(table, pl.DataFrame) else table or {}).items():
            column = pl.Series(values)
            if column.dtype.is_float() and (row := first(is_missing := ~column.is_finite())) is not None:
                where = f"{is_missing.sum():,} of {len(column):,} rows, which hold NaN or infinity"
                note(f"{name} has no value in {where}. The first is row {row + 1} of the results.{remedy}")
                raise typer.Exit(1)
