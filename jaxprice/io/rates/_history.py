"""Columns of numbers beside dates, which may run down or across, or beside no dates at all."""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxprice.io.rates._publishers import explained
from jaxprice.io.tables import (
    ERRORS,
    HEADER_ROWS,
    Column,
    DateOrder,
    FileError,
    NoTableError,
    Numbers,
    Table,
    columns_beside,
    first,
    is_number_like,
    key,
    number_like,
    parse_dates,
    read_dates,
    read_numbers,
    shown,
)

DAYS_A_YEAR = 365.25

_DATE_HEADER = re.compile(
    r"(?:observation|obs|effective|ref|reference|trade|value|asof)?(?:date|dates)(?:time)?"
    r"|(?:time)?period|time|timestamp|day|week|month|quarter|year|datum|fecha|data|jahr|annee|periode|zeit|基準日|日付"
)
_NAMES = ("name", "id", "insurer", "company", "series", "country")
_CALENDAR = {"year": "year", "jahr": "year", "month": "month", "monat": "month", "quarter": "quarter", "day": "day"}


class History(NamedTuple):
    """Some series, and for each row of their table, its date or else its time in years."""

    columns: list[Column]
    axis: np.ndarray
    months: np.ndarray  # The length of the row's period, or 0 for a day.

    def in_order(self, column: Column) -> tuple[Column, np.ndarray]:
        """The series oldest first, and its dates. Of the same years in longer periods too, it has the shortest."""
        rows = column.rows[np.argsort(self.axis[column.rows], kind="stable")]
        is_longer = self.months[rows] > self.months[rows].min()
        years = self.axis[rows].astype("M8[Y]") if is_longer.any() else rows
        if np.isin(years[is_longer], years[~is_longer]).any():
            note = f"{is_longer.sum():,} rows are for longer periods than the others, and were not read."
            column, rows = dataclasses.replace(column, whole=column.whole.noting(note)), rows[~is_longer]

        column, axis = dataclasses.replace(column, rows=rows), self.axis[rows]
        if (row := first(axis[1:] == axis[:-1])) is not None:
            problem = (
                f"{axis[row]} is also in {column.table.position(row)}; a series has one value a day, so remove one"
            )
            raise FileError(column.table.place(row + 1, column.axis), problem)
        return column, axis


def is_date_header(text: str) -> bool:
    return _DATE_HEADER.fullmatch(key(text)) is not None


def dated(table: Table, order: DateOrder | None, keys: Iterable[str] = ()) -> History:
    table = _with_one_date(table)
    top = np.array([line[:HEADER_ROWS] for line in table.top()], object)
    cells = pl.Series(top.ravel().tolist(), dtype=pl.String)
    found = parse_dates(cells)
    is_bare, is_headed = cells.str.contains(r"^[\d.]{4,9}$").to_numpy(), np.array(list(map(is_date_header, cells)))
    marks = [found.valid, found.valid & ~is_bare, number_like(cells), is_headed, found.months > 0]
    down, across = (list(map(_score, np.reshape(marks, (5, *top.shape)).sum(axis).T)) for axis in (1, 2))
    if max(across) > max(down) and max(across)[0] > 1:
        table, down = table.turn(), across
    axis = down.index(max(down))
    if not down[axis][0]:
        raise NoTableError(table.source, "no column or row holds dates")

    found = parse_dates(table.text(axis))
    columns = _series_among(columns_beside(table, axis, found.valid, is_date_header, "date", keys))
    rows = np.unique(np.concatenate([column.rows for column in columns]))
    dates = np.full(table.height, "NaT", "M8[D]")
    (dates[rows],) = read_dates(columns[0].whole.take(rows), [axis], order)
    return History(columns, dates, found.months)


def _score(counts: np.ndarray) -> tuple[int, bool, bool, bool]:
    """How many dates a line holds, and whether they are more than digits, are headed as dates, and are single days."""
    dates, spelt, numbers, headers, periods = map(int, counts)
    count = dates if 2 * dates > numbers else spelt
    return (count if count > 1 or headers else 0), spelt > count / 2, bool(headers), not periods


def _with_one_date(table: Table) -> Table:
    """Join the year to the month or the quarter, and the day, where they have columns of their own."""
    for row, line in enumerate(table.top()):
        parts = {_CALENDAR[key(cell)]: j for j, cell in enumerate(line) if key(cell) in _CALENDAR}
        if "year" in parts and parts.keys() & {"month", "quarter"}:
            text = {part: table.text(j).str.strip_chars_start("QM" * (part == "quarter")) for part, j in parts.items()}
            within = text["month"] + " " + text.get("day", "") if "month" in parts else "Q" + text["quarter"]
            joined = (text["year"] + " " + within).scatter(range(row + 1), table.text(parts["year"])[: row + 1])
            cells = table.cells.with_columns(joined.alias(table.cells.columns[parts["year"]]))
            kept = [j for j in range(table.width) if j == parts["year"] or j not in parts.values()]
            return dataclasses.replace(table, cells=cells).across(kept)
    return table


def _series_among(columns: list[Column]) -> list[Column]:
    """Not those that count the rows, give the dates again, or in SDMX, describe the observations."""
    is_series: dict[int, bool] = {}
    for column in columns:
        if column.position not in is_series:
            text = column.table.text(column.position).head(20)
            is_dates = (is_date_header(column.header) or text.str.contains(r"\pL").all()) and parse_dates(
                text
            ).valid.all()
            is_count = not column.header and text.to_list() in (
                [str(n + start) for n in range(len(text))] for start in (0, 1)
            )
            is_series[column.position] = not (is_dates or (is_count and columns[1:]))
    kept = [column for column in columns if is_series[column.position]]
    if not kept:
        raise NoTableError(columns[0].whole.source, "there are no numbers beside the dates")
    return explained([column for column in kept if key(column.header) == "obsvalue"] or kept)


def history(table: Table, order: DateOrder | None, dt: float | None, decimal: str | None) -> History:
    """By dates, or failing those, by a column of times in years or by steps of `dt`."""
    if dt is not None and not 0 < dt < np.inf:
        raise ValueError(f"dt must be a number of years above 0, got {dt}")
    table = table.as_text()
    try:
        found = dated(table, order)
    except NoTableError:
        return _undated(table, dt, decimal)
    if dt is not None:
        raise FileError(table.source, "the file has dates, which give the spacing, so leave out dt (--dt)")
    return found


def _undated(table: Table, dt: float | None, decimal: str | None) -> History:
    data = np.flatnonzero(np.any([number_like(table.text(j)) for j in range(table.width)], axis=0))
    if not data.size:
        raise NoTableError(table.source, "there are no rows of numbers")
    on_axis, months = np.isin(np.arange(table.height), range(data[0], data[-1] + 1)), np.zeros(table.height)
    header = [key(cell) for cell in table.line(int(data[0]) - 1)] if data[0] else []
    clock = next((j for j, name in enumerate(header) if is_date_header(name) or name in ("t", "years")), None)

    if dt is not None:
        # Counted by the file's own rows, so that an empty one is a missing value, and afresh for each name.
        names = next(
            (table.text(j) for j, name in enumerate(header) if name in _NAMES), pl.repeat("", table.height, eager=True)
        )
        steps = pl.DataFrame({"row": table.rows, "name": names}).select(
            pl.col("row") - pl.col("row").min().over("name")
        )
        kept = table.across([j for j in range(table.width) if j != clock])
        cells = kept.cells.select(steps["row"].cast(pl.String).set(pl.Series(~on_axis), ""), pl.all())
        stored = None if kept.stored is None else kept.stored.select(pl.lit(None, pl.Float64).alias("row"), pl.all())
        counted = dataclasses.replace(kept, cells=cells, stored=stored, columns=np.append(0, kept.columns))
        return History(
            explained(columns_beside(counted, 0, on_axis, lambda _: False, "row")), table.rows * float(dt), months
        )

    cell = "" if clock is None else table.text(clock)[int(data[0])]
    if clock is not None and header[clock] in ("t", "time", "year", "years") and is_number_like(cell):
        times = np.full(table.height, np.nan)
        times[on_axis] = read_numbers(table.take(np.flatnonzero(on_axis)), [clock], decimal)[0].values
        if (times[on_axis] % 1).any():  # Whole numbers may count months or days.
            return History(explained(columns_beside(table, clock, on_axis, is_date_header, "time")), times, months)
    problem = "there are no dates" if clock is None else f"{shown(cell)} is not a date"
    raise NoTableError(
        table.source, f"{problem}; rows that are evenly spaced, oldest first, need their step in years", "dt"
    )


def numbers_in(columns: Sequence[Column], decimal: str | None) -> dict[Column, Numbers]:
    """Each column's numbers, for all the rows of its table. A spreadsheet's error is a missing value."""
    table, positions = columns[0].whole, sorted({column.position for column in columns})
    rows = np.unique(np.concatenate([column.rows for column in columns]))
    read = read_numbers(table.take(rows), positions, decimal, gaps=True, spellings=dict.fromkeys(positions, ERRORS))
    whole = {j: Numbers(np.full(table.height, np.nan), np.zeros(table.height, bool)) for j in positions}
    for numbers, part in zip(whole.values(), read, strict=True):
        numbers.values[rows], numbers.percent[rows] = part
    return {column: whole[column.position] for column in columns}


def years_along(axis: np.ndarray) -> np.ndarray:
    if axis.dtype.kind != "M":
        return axis - axis[0]
    months = axis.astype("M8[M]")
    count = (months - months[0]).astype(int)
    # Monthly dates keep their distance from the start or the end of the month, but for weekends and holidays.
    edges = months, months + np.timedelta64(1, "M")
    if np.diff(count).all() and min(np.ptp((axis - edge.astype("M8[D]")).astype(int)) for edge in edges) <= 4:
        return count / 12
    return (axis - axis[0]).astype(int) / DAYS_A_YEAR
