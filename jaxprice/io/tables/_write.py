"""Writing tables of results."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import polars as pl

from jaxprice.io.tables._atomic import atomic_path
from jaxprice.io.tables._spreadsheet import check_fits, workbook_of

_FORMATS = {".csv": "csv", ".tsv": "tsv", ".parquet": "parquet", ".pq": "parquet", ".xlsx": "xlsx"}
_FORMULA = r"^(?:\s*[=+\-@＝＋－＠]|[\t\r])"
_SIGNED_NUMBER = r"^[+-][0-9.,]*(?:[eE][+-]?[0-9]+)?%?$"
_ROWS_PER_WRITE = 100_000


def output_format(path: str | os.PathLike[str]) -> str:
    """The format that a file's name asks for. Call it before a long computation, to fail early."""
    suffix = Path(path).suffix.lower() or ".csv"
    if suffix not in _FORMATS:
        raise ValueError(f"cannot write {path}: the name must end in .csv, .tsv, .xlsx or .parquet")
    return _FORMATS[suffix]


def check_writable(frame: pl.DataFrame, path: str | os.PathLike[str], rows: int) -> None:
    """Refuse a table of so many `rows`, with at least the columns of `frame`, if the file could not hold it."""
    kind = output_format(path)
    if kind != "parquet":
        _check_types(frame, kind.upper())
    if kind == "xlsx":
        check_fits(path, frame, rows)


def write_table(frame: pl.DataFrame, path: str | os.PathLike[str], assumptions: pl.DataFrame | None = None) -> None:
    """Write a table atomically, in the format that the file's name asks for. Only xlsx holds the `assumptions`."""
    kind = output_format(path)
    if kind == "xlsx":
        write_workbook({"Results": frame} | ({} if assumptions is None else {"Assumptions": assumptions}), path)
        return
    check_writable(frame, path, frame.height)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if kind == "parquet":
            frame.write_parquet(file)
        else:
            _as_text(frame).write_csv(file, separator="\t" if kind == "tsv" else ",")


def write_workbook(sheets: Mapping[str, pl.DataFrame], path: str | os.PathLike[str]) -> None:
    for frame in sheets.values():
        check_writable(frame, path, frame.height)
    with atomic_path(path) as temporary:
        temporary.write_bytes(workbook_of(sheets))


def write_csv(frame: pl.DataFrame, stream: IO[Any]) -> None:
    """Write CSV to a text or binary stream. Text that a spreadsheet would run as a formula gets an apostrophe."""
    _check_types(frame, "CSV")
    frame = _as_text(frame)
    stream.flush()
    # The bytes under a text stream, where it has them, so that the output is UTF-8 in any locale.
    target = getattr(stream, "buffer", stream)
    for start in range(0, max(frame.height, 1), _ROWS_PER_WRITE):
        text = frame.slice(start, _ROWS_PER_WRITE).write_csv(include_header=start == 0)
        target.write(text if hasattr(target, "encoding") else text.encode())
    target.flush()


def _defuse(text: pl.Series) -> pl.Series:
    risky = text.str.contains(_FORMULA) & ~text.str.contains(_SIGNED_NUMBER)
    return ("'" + text).zip_with(risky.fill_null(False), text) if risky.any() else text


def _check_types(frame: pl.DataFrame, kind: str) -> None:
    for column in frame:
        if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
            problem = f"{kind} cannot hold column {column.name!r}, of type {column.dtype}"
            raise ValueError(f"{problem}; write Parquet instead")


def _as_text(frame: pl.DataFrame) -> pl.DataFrame:
    columns = []
    for name, column in zip(_defuse(pl.Series(frame.columns, dtype=pl.String)), frame, strict=True):
        is_text = column.dtype in (pl.String, pl.Categorical, pl.Enum)
        columns.append((_defuse(column.cast(pl.String)) if is_text else column).alias(name))
    return pl.DataFrame(columns)
