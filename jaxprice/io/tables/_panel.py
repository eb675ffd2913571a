"""The shape that files of rates share: an axis, such as dates, with columns of numbers beside it and notes around."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxprice.io.tables._dates import DateOrder, date_like, month_number, read_dates, spelling
from jaxprice.io.tables._errors import FileError, NoTableError, listed, shown
from jaxprice.io.tables._numbers import is_number_like, missing_like, number_like
from jaxprice.io.tables._table import HEADER_ROWS, Table, first, key, words

_DATE_HEADER = re.compile(
    r"(?:observation|obs|effective|ref|reference|trade|value|asof)?(?:date|dates)(?:time)?"
    r"|(?:time)?period|time|timestamp|day|week|month|quarter|year|datum|fecha|data|jahr|annee"
)
_CALENDAR = {"year": "year", "jahr": "year", "month": "month", "monat": "month", "quarter": "quarter", "day": "day"}


class Column(NamedTuple):
    """One series of numbers."""

    position: int
    name: str
    labels: tuple[str, ...]  # The name, and all else that is written above the numbers.
    rows: np.ndarray | None = None  # Where several series share the column.


@dataclasses.dataclass(frozen=True)
class Panel:
    table: Table  # The rows of data.
    axis: int | None
    columns: list[Column]
    remarks: tuple[str, ...]  # Titles and footnotes, which speak of every column.


def is_date_header(text: str) -> bool:
    return _DATE_HEADER.fullmatch(key(text)) is not None


def split_panel(table: Table, axis: int, on_axis: np.ndarray, is_header: Callable[[str], bool], what: str) -> Panel:
    """Part the rows that are `on_axis`, such as those with a date, from what is written above and below them."""
    texts = [table.text(j) for j in range(table.width)]
    others = [text for j, text in enumerate(texts) if j != axis]
    has_number = np.zeros(table.height, bool)
    for text in others:
        has_number |= number_like(text)
    data = np.flatnonzero(on_axis & has_number)
    if not data.size:
        raise NoTableError(table.source, f"there are no numbers beside the {what}s")
    breaks = np.flatnonzero(~on_axis)
    start = int(breaks[breaks < data[0]].max(initial=-1)) + 1
    stop = int(breaks[breaks > data[-1]].min(initial=table.height))
    above = [table.line(row) for row in range(min(start, HEADER_ROWS))]
    below = [table.line(row) for row in range(stop, min(table.height, stop + HEADER_ROWS))]
    if table.turned and not above:
        above, below = below, []  # The names are to the right of the numbers.
    header = _header(above, axis, is_header)
    table = table.named(above[header] if header is not None else [""] * table.width)
    for row in map(int, breaks[(breaks >= start - 1) & (breaks <= stop)]):
        if not has_number[row] or (row == header and row < start):
            continue
        # Numbers that only touch the data may be a total or a parameter, if their label is a word.
        label = texts[axis][row]
        if start < row < stop or re.search(r"\d|^#|^inf", label) or missing_like(pl.Series([label]))[0]:
            problem = f"{shown(label)} is not a {what}" if label else f"the {what} is missing"
            raise FileError(table.place(row, axis), problem)
        table = table.noting(f"Passed over {table.position(row)}, where {shown(label)} is not a {what}.")
    return describe_columns(table.take(start + np.flatnonzero(on_axis[start:stop])), axis, above, below)


def describe_columns(body: Table, axis: int | None, above: list[list[str]], below: list[list[str]]) -> Panel:
    if any(body.names):
        body.named([name or "-" * (j == axis) for j, name in enumerate(body.names)]).check_alignment(r"^[-+]?[0-9]")
    columns, remarks = [], [cell for line in below for cell in line if cell]
    for j, name in enumerate(body.names):
        text = body.text(j)
        labels = [line[j] for line in above if line[j]]
        numbers = number_like(text).sum()
        if j != axis and numbers and 2 * numbers >= (~missing_like(text)).sum() and key(name) not in _CALENDAR:
            unique = name and body.names.count(name) == 1
            name = name if unique else f"{'row' if body.turned else 'column'} {body.columns[j]}"
            columns.append(Column(j, name, (name, *labels)))
        elif j == axis or not numbers:
            remarks += labels + (text.unique(maintain_order=True).to_list() if text.n_unique() <= 3 else [])
    if not columns:
        raise NoTableError(body.source, "no column holds numbers")
    return Panel(body, axis, columns, tuple(remarks))


def _header(above: list[list[str]], axis: int, is_header: Callable[[str], bool]) -> int | None:
    """Among the rows above the data, the last that names the axis, or else the first of the fullest."""
    filled = [sum(bool(cell) for j, cell in enumerate(line) if j != axis) for line in above]
    named = [row for row, line in enumerate(above) if is_header(line[axis]) and filled[row]]
    if named:
        return max(reversed(named), key=filled.__getitem__)
    return filled.index(max(filled)) if any(filled) else None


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
    panel = split_panel(table, axis, date_like(table.text(axis)), is_date_header, "date")
    return panel, _with_calendar(panel.table, axis, read_dates(panel.table, axis, order))


def _date_score(cells: Sequence[str]) -> tuple[int, bool, bool]:
    """How many dates a line holds, whether they are more than digits, and whether a header says that they are dates."""
    found = [parts for cell in cells if (parts := spelling(cell))]
    spelt = sum(not parts.bare for parts in found)
    headed = any(map(is_date_header, cells))
    count = len(found) if 2 * len(found) > sum(map(is_number_like, cells)) else spelt
    return (count if count > 1 or headed else 0), spelt > count / 2, headed


def _with_calendar(table: Table, axis: int, dates: np.ndarray) -> np.ndarray:
    """Add the month or quarter, and the day, where they have columns of their own beside the year."""
    parts = {_CALENDAR[key(name)]: j for j, name in enumerate(table.names) if key(name) in _CALENDAR}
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


def matching(columns: list[Column], wanted: str) -> list[Column]:
    """The columns that have this name, or failing that, have these words in one of their labels."""
    phrase = f" {' '.join(words(wanted))} "
    tests: list[Callable[[Column], bool]] = [
        lambda column: column.name == wanted,
        lambda column: key(column.name) == key(wanted),
        lambda column: key(wanted) in map(key, column.labels),
        lambda column: phrase in f" {' '.join(words(column.name))} ",
        lambda column: any(phrase in f" {' '.join(words(label))} " for label in column.labels),
    ]
    return next((found for test in tests if (found := list(filter(test, columns)))), [])


def choose(source: str, columns: list[Column], wanted: str | None, what: str) -> Column:
    found = columns if wanted is None else matching(columns, str(wanted))
    if len(found) == 1:
        return found[0]
    if not found:
        problem = f"no {what} is called {shown(wanted)}"
    else:
        problem = f"there are {len(found)} to choose from" + ("" if wanted is None else f" that match {shown(wanted)}")
    raise FileError(source, f"{problem}; name the {what}, one of {listed(c.name for c in found or columns)},", "column")
