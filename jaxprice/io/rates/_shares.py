"""Histories of the market value of insurers' shares, beside their liabilities."""

import math
import re
from typing import NamedTuple

import numpy as np

from jaxprice.io.rates._series import in_order, locate_series, years_along
from jaxprice.io.tables import (
    Column,
    DateOrder,
    FileError,
    FilePath,
    Panel,
    Table,
    find_table,
    first,
    key,
    listed,
    matching,
    notes_on_numbers,
    offered,
    read_numbers,
    shown,
    unstacked,
)

_EQUITY = re.compile(r"equity|marketcap|marketvalueof(?:equity|shares)|sharevalue")
_LIABILITIES = re.compile(r"(?:total)?(?:liabilities|debt)|technicalprovisions")
# Shares that are worth less or more than this, beside the liabilities, are more likely in another unit.
_PLAUSIBLE = 1e-3, 1e2


class ShareValues(NamedTuple):
    """One insurer's history, oldest first and without the missing values. Times are in years."""

    name: str
    times: np.ndarray
    equity: np.ndarray
    liabilities: np.ndarray


def read_share_values(
    path: FilePath,
    *,
    column: str | None = None,
    liabilities: str | None = None,
    date_order: DateOrder | None = None,
    dt: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[list[ShareValues], list[str]]:
    """Each insurer in a file, and notes. Several lie one below another, with their names in a column.

    `column` and `liabilities` name the columns, and the other options are those of `read_series`. Liabilities that
    are left blank keep their last value.
    """
    if dt is not None and not 0 < dt < math.inf:
        raise ValueError(f"dt must be a number of years above 0, got {dt}")
    panel, axis = find_table(
        path, lambda table: locate_series(table.as_text(), date_order, dt, decimal), sheet=sheet, encoding=encoding
    )
    source = panel.table.source
    [owed] = _columns(panel, liabilities, _LIABILITIES, "the liabilities", "liabilities")
    values = [x for x in _columns(panel, column, _EQUITY, "the value of the shares", "column") if x is not owed]
    if not values:
        raise FileError(source, f"{shown(owed.name)} cannot hold both the shares and the liabilities")
    read = [owed.position, *(x.position for x in values)]
    notes = [*panel.table.notes, *notes_on_numbers(panel.table, read, decimal)]
    notes.append(f"The shares are from {listed(x.name for x in values)}, and the liabilities from {shown(owed.name)}.")
    if others := [x.name for x in panel.columns if x.position not in read]:
        notes.append(f"Not read: {listed(others)}.")
    insurers = []
    for series in unstacked(panel.table, axis, values, panel.tags):
        table, dates = in_order(panel, series, axis)
        insurers.append(_history(table, dates, series, owed, decimal))
        ratio = np.median(insurers[-1].equity / insurers[-1].liabilities)
        if not _PLAUSIBLE[0] < ratio < _PLAUSIBLE[1]:
            notes.append(
                f"Warning: the shares of {shown(series.name)} are worth {ratio:.2g} times the liabilities. Both must "
                "be in one unit: give the value of all the shares, and not the price of one."
            )
    return insurers, notes


def _columns(panel: Panel, wanted: str | None, usual: re.Pattern[str], what: str, option: str) -> list[Column]:
    columns = panel.columns
    found = [x for x in columns if usual.match(key(x.name))] if wanted is None else matching(columns, wanted)
    if not found or (len(found) > 1 and option == "liabilities"):
        choices = offered(found or columns, columns)
        raise FileError(panel.table.source, f"name the column of {what}, one of {choices},", option)
    return found


def _history(table: Table, axis: np.ndarray, series: Column, owed: Column, decimal: str | None) -> ShareValues:
    positions = series.position, owed.position
    equity, liabilities = (numbers.values for numbers in read_numbers(table, positions, decimal, gaps=True))
    for position, values in zip(positions, (equity, liabilities), strict=True):
        if (row := first((values <= 0) | np.isinf(values))) is not None:
            raise FileError(table.place(row, position), f"the amount must be finite and above 0, got {values[row]:g}")
    latest = np.maximum.accumulate(np.where(np.isnan(liabilities), -1, np.arange(len(liabilities))))
    kept = ~np.isnan(equity) & (latest >= 0)
    if not kept.any():
        raise FileError(table.place(column=series.position), f"{shown(series.name)} has no values with liabilities")
    return ShareValues(series.name, years_along(axis[kept]), equity[kept], liabilities[latest[kept]])
