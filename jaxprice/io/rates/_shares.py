"""Histories of the market value of insurers' shares, beside their liabilities."""

import re
from typing import NamedTuple

import numpy as np

from jaxprice.io.rates._history import history, numbers_in, years_along
from jaxprice.io.tables import (
    Column,
    DateOrder,
    File,
    FileError,
    FilePath,
    check_one_unit,
    key,
    listed,
    matching,
    shown,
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
    found = File.read(path).find(lambda table: history(table, date_order, dt, decimal), sheet, encoding)
    owed = _columns(found.columns, liabilities, _LIABILITIES, "the liabilities", "liabilities")
    others = [one for one in found.columns if one.position != owed[0].position]
    shares = _columns(others or owed, column, _EQUITY, "the value of the shares", "column")
    if not others or len({one.position for one in owed}) > 1:
        raise FileError(
            owed[0].whole.source, "one column, and not that of the shares, has the liabilities", "liabilities"
        )

    check_one_unit(owed[0].whole.source, (one.header for one in (*shares, *owed)))
    insurers, debts = [], {int(one.rows[0]): one for one in owed}
    read = numbers_in([*shares, *owed], decimal)
    for one in shares:
        series, axis = found.in_order(one)
        equity, debt = (_amounts(series, part, read[part].values) for part in (one, debts[int(one.rows[0])]))
        latest = np.maximum.accumulate(np.where(np.isnan(debt), -1, np.arange(len(debt))))
        kept = ~np.isnan(equity) & (latest >= 0)
        if not kept.any():
            raise FileError(one.place, f"{shown(one.name)} has no values with liabilities")
        name = one.name.removeprefix(f"{one.header} ")
        insurers.append(ShareValues(name, years_along(axis[kept]), equity[kept], debt[latest[kept]]))
        if not _PLAUSIBLE[0] < (ratio := np.median(equity[kept] / debt[latest[kept]])) < _PLAUSIBLE[1]:
            problem = f"the shares of {shown(name)} are worth {ratio:.2g} times the liabilities. Give both in one unit"
            raise FileError(one.place, f"{problem}, and the value of all the shares, not the price of one")

    headers = listed(dict.fromkeys(one.header for one in shares))
    notes = [*owed[0].whole.notes, f"The shares are from {headers}, and the liabilities from {shown(owed[0].header)}."]
    unread = {one.header for one in others} - {one.header for one in shares}
    return insurers, notes + [f"Not read: {listed(sorted(unread))}."] * bool(unread)


def _columns(columns: list[Column], wanted: str | None, usual: re.Pattern[str], what: str, option: str) -> list[Column]:
    found = [one for one in columns if usual.match(key(one.header))] if wanted is None else matching(columns, wanted)
    if not found:
        headers = dict.fromkeys(one.header for one in columns)
        raise FileError(columns[0].whole.source, f"no column is known to hold {what}", option, headers)
    return found


def _amounts(series: Column, column: Column, values: np.ndarray) -> np.ndarray:
    values = values[series.rows]
    series.table.refuse(values <= 0, column.position, "the amount must be finite and above 0, got {}")
    return values
