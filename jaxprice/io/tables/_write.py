"""Writing tables of results."""

import os
from pathlib import Path
from typing import IO, Any

import polars as pl

from jaxprice.io.tables._atomic import atomic_path

_FORMATS = {".csv": "csv", ".tsv": "tsv", ".parquet": "parquet", ".pq": "parquet"}
_FORMULA = r"^(?:\s*[=+\-@＝＋－＠]|[\t\r])"
_SIGNED_NUMBER = r"^[+-][0-9.,]*(?:[eE][+-]?[0-9]+)?%?$"
_ROWS_PER_WRITE = 100_000


def output_format(path: str | os.PathLike[str]) -> str:
    """The format that a file's name asks for. Call it before a long computation, to fail early."""
    suffix = Path(path).suffix.lower() or ".csv"
    if suffix not in _FORMATS:
        raise ValueError(f"cannot write {path}: the name must end in .csv, .tsv or .parquet")
    return _FORMATS[suffix]


def write_table(frame: pl.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table atomically, as CSV, TSV or Parquet according to the file's name."""
    kind = output_format(path)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if kind == "parquet":
            frame.write_parquet(file)
        else:
            _as_text(frame).write_csv(file, separator="\t" if kind == "tsv" else ",")


def write_csv(frame: pl.DataFrame, stream: IO[Any]) -> None:
    """Write CSV to a text or binary stream. Text that a spreadsheet would run as a formula gets an apostrophe."""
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


def _as_text(frame: pl.DataFrame) -> pl.DataFrame:
    columns = []
    for name, column in zip(_defuse(pl.Series(frame.columns, dtype=pl.String)), frame, strict=True):
        if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
            raise ValueError(f"CSV cannot hold column {column.name!r}, of type {column.dtype}; write Parquet instead")
        is_text = column.dtype in (pl.String, pl.Categorical, pl.Enum)
        columns.append((_defuse(column.cast(pl.String)) if is_text else column).alias(name))
    return pl.DataFrame(columns)
