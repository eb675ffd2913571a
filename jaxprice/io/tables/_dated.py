"""Panels whose axis is a run of dates."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from jaxprice.io.tables._columns import Column
from jaxprice.io.tables._dates import DateOrder, date_like, month_number, read_dates, spelling
from jaxprice.io.tables._errors import FileError, NoTableError, no_effect, shown
from jaxprice.io.tables._numbers import is_number_like
from jaxprice.io.tables._panel import CALENDAR, Panel, split_panel
from jaxprice.io.tables._table import HEADER_ROWS, Table, first, key

_DATE_HEADER = re.compile(
    r"(?:observation|obs|effective|ref|reference|trade|value|asof)?(?:date|dates)(?:time)?"
    r"|(?:time)?period|time|timestamp|day|week|month|quarter|year|datum|fecha|data|jahr|annee|periode|zeit|基準日|日付"
)


def is_date_header(text: str) -> bool:
    return _DATE_HEADER.fullmatch(key(text)) is not None


def dated_panel(table: Table, order: DateOrder | None) -> tuple[Panel, np.ndarray]:
    """The panel whose axis is the table's dates, whether they run down or across, and those dates."""
    lines = [line[:HEADER_ROWS] for line in table.top()]
    down = [_date_score(column) for column in zip(*lines, strict=True)]
    across = [_date_score(line) for line in lines]
    if max(across) > max(down) and max(across)[0] > 1:
        table, down = table.turn(), across
    axis = down.index(max(down))
    if not down[axis][0]:
        raise NoTableError(table.source, "no column or row holds dates")
    table, on_axis = _first_table(table, axis, date_like(table.text(axis)))
    panel = split_panel(table, axis, on_axis, is_date_header, "date")
    body = panel.table
    dates = _with_calendar(body, axis, read_dates(body, axis, order))
    if order is not None and not any((parts := spelling(cell)) and parts.mark for cell in body.text(axis)):
        body = body.noting(no_effect("date_order", "these dates can be read in only one way"))
    columns = [column for column in panel.columns if not _holds_dates(body, column)]
    if not columns:
        raise NoTableError(table.source, "there are no numbers beside the dates")
    return dataclasses.replace(panel, table=body, columns=columns), dates


def _holds_dates(table: Table, column: Column) -> bool:
    """Whether a column that passes for numbers, as `2031Jan` and `203101` do, only gives the dates again."""
    found = [spelling(cell) for cell in table.text(column.position).head(20)]
    return 2 * sum(bool(parts and (not parts.bare or is_date_header(column.name))) for parts in found) > len(found)


def _first_table(table: Table, axis: int, on_axis: np.ndarray) -> tuple[Table, np.ndarray]:
    """The rows above a second table, which has the same dates over again, or the same years in other periods."""
    rows, text = np.flatnonzero(on_axis), table.text(axis)
    lengths = text.str.len_bytes().to_numpy()[rows].astype(int)
    gaps, changes = (np.flatnonzero(steps)[:50] + 1 for steps in (np.diff(table.rows[rows]) > 1, np.diff(lengths)))
    for at in map(int, np.union1d(gaps, changes)):
        # A title can hold a date, but not two in a row with numbers beside them.
        last = table.line(int(rows[at - 1]))
        if at < 2 or rows[at - 1] - rows[at - 2] > 1 or not any(map(is_number_like, last[:axis] + last[axis + 1 :])):
            continue
        before, after = text.gather(rows[:at]), text.gather(rows[at : at + 12])
        old, new = (
            [parts for cell in cells if (parts := spelling(cell))] for cells in ([before[0], *before.tail(12)], after)
        )
        overlaps = any(
            min(old)[:2] <= parts[:2] <= max(old)[:2] or (parts.months == 12 and min(old).year == parts.year)
            for parts in new
        )
        is_other_period = (
            overlaps and new[0].months not in {parts.months for parts in old} and (len(new) > 1 or at in gaps)
        )
        has_heading = rows[at] - rows[at - 1] > 1 and any(table.line(int(rows[at]) - 1)[axis + 1 :])
        if is_other_period or (has_heading and before.n_unique() == at and set(after) <= set(before)):
            end = int(rows[at - 1]) + 1
            note = f"Another table starts in {table.position(end)}; only the first was read."
            return table.take(slice(end)).noting(note), on_axis[:end]
    return table, on_axis


def _date_score(cells: Sequence[str]) -> tuple[int, bool, bool, bool]:
    """How many dates a line holds, and whether they are more than digits, are headed as dates, and are single days."""
    found = [parts for cell in cells if (parts := spelling(cell))]
    spelt = sum(not parts.bare for parts in found)
    headed = any(map(is_date_header, cells))
    count = len(found) if 2 * len(found) > sum(map(is_number_like, cells)) else spelt
    return (count if count > 1 or headed else 0), spelt > count / 2, headed, not any(parts.months for parts in found)


def _with_calendar(table: Table, axis: int, dates: np.ndarray) -> np.ndarray:
    """Add the month or quarter, and the day, where they have columns of their own beside the year."""
    parts = {CALENDAR[key(name)]: j for j, name in enumerate(table.names) if key(name) in CALENDAR}
    if parts.get("year") != axis:
        return dates
    for part, most, unit, length in ("quarter", 4, "M", 3), ("month", 12, "M", 1), ("day", 31, "D", 1):
        if part not in parts or (part == "quarter" and "month" in parts):
            continue
        text = table.text(parts[part])
        names = {name: str(month_number(name) or name) for name in text.unique()} if part == "month" else {}
        counts = text.replace(names).str.strip_chars_start("QM").cast(pl.Float64, strict=False).to_numpy()
        if (row := first(~np.isin(counts, np.arange(1, most + 1)))) is None:
            moved = (dates.astype(f"M8[{unit}]") + ((counts - 1) * length).astype(f"m8[{unit}]")).astype("M8[D]")
            row = first(moved.astype("M8[M]") != dates.astype("M8[M]")) if part == "day" else None
            dates = moved
        if row is not None:
            raise FileError(table.place(row, parts[part]), f"{shown(text[row])} is not a {part} of this date")
    return dates
