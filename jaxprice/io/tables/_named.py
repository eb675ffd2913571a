"""Columns that the user names: those that make groups, and that of the weights."""

import difflib
from collections.abc import Iterable

import numpy as np
import polars as pl

from jaxprice.io.tables._errors import FileError, WrongTableError, listed, shown
from jaxprice.io.tables._numbers import read_numbers
from jaxprice.io.tables._table import Table, first, key


def column_called(table: Table, header: str, purpose: str) -> int:
    found = [j for j, name in enumerate(table.names) if name == header]
    found = found or [j for j, name in enumerate(table.names) if key(name) == key(header) != ""]
    if len(found) > 1:
        raise FileError(table.source, f"{shown(header)} could mean any of {listed(table.names[j] for j in found)}")
    if not found:
        close = difflib.get_close_matches(header, table.names, n=1)
        hint = f"did you mean {shown(close[0])}?" if close else f"the columns are {listed(table.names)}"
        raise WrongTableError(table.source, f"there is no column {shown(header)} {purpose}; {hint}")
    return found[0]


def as_labels(table: Table, column: int) -> pl.Series:
    """A column as text. A code that is stored as the number 1.0 is 1."""
    text = table.text(column)
    return text.str.strip_suffix(".0") if table.cells.dtypes[column].is_float() else text


def labels_in(table: Table, headers: Iterable[str]) -> pl.DataFrame:
    """Each of these columns once, as text and under the file's own header."""
    columns = dict.fromkeys(column_called(table, header, "to choose rows by") for header in headers)
    return pl.DataFrame([as_labels(table, column).alias(table.names[column]) for column in columns])


def weights_in(table: Table, header: str, decimal: str | None) -> np.ndarray:
    column = column_called(table, header, "for the weights")
    weights = read_numbers(table, [column], decimal)[0].values
    if (row := first(~np.isfinite(weights) | (weights < 0))) is not None:
        raise FileError(table.place(row, column), f"a weight must be finite and at least 0, got {weights[row]:g}")
    return weights
