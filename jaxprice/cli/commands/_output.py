"""Where a table of results goes: a file, a terminal or a pipe."""

import sys
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import numpy as np
import polars as pl
import typer

from jaxprice.cli.display import note, show
from jaxprice.io.tables import output_format, write_csv, write_table


def check_output(
    path: Path | None, source: Path | None = None, *, check_name: Callable[[Path], object] = output_format
) -> None:
    """Refuse a file that could not be written, or that is the input. Call it before a long computation."""
    if path is None or str(path) == "-":
        return
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    check_name(path)
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: there is no folder {path.parent}")
    if source is not None and path.is_file() and source.is_file() and path.samefile(source):
        raise ValueError(f"cannot write {path}: it is the input")


def write(frame: pl.DataFrame, path: Path | None, *, rounded: Collection[str] | None = None) -> None:
    """To the file, if there is one. The name `-` asks for CSV even on a terminal."""
    if path is not None and str(path) != "-":
        write_table(frame, path)
        note(f"Wrote {frame.height:,} row{'' if frame.height == 1 else 's'} to {path}.")
    elif path is None and sys.stdout.isatty():
        show(frame, rounded=rounded)
    else:
        write_csv(frame, sys.stdout)


def report_missing(results: Mapping[str, np.ndarray]) -> None:
    """Exit with 1 if valid inputs had no answer, as when no rate makes a contract fair."""
    for name, values in results.items():
        if count := int(np.isnan(values).sum()):
            note(f"{name} has no value in {count:,} of {values.size:,} rows, which hold NaN.")
            raise typer.Exit(1)
