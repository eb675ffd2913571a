"""The shape that files of rates share: an axis, such as dates, with columns of numbers beside it and notes around."""

import dataclasses
import re
from collections.abc import Callable

import numpy as np
import polars as pl

from jaxprice.io.tables._columns import Column
from jaxprice.io.tables._errors import NEVER_CALCULATED, UNCALCULATED, FileError, NoTableError, shown
from jaxprice.io.tables._numbers import error_like, missing_like, number_like
from jaxprice.io.tables._table import HEADER_ROWS, Table, key, words

CALENDAR = {"year": "year", "jahr": "year", "month": "month", "monat": "month", "quarter": "quarter", "day": "day"}

# A statement of the whole table's unit, which publishers often set in its top right corner.
_CORNER = re.compile(r"\W*(?:units?|einheit|unit[eéà]|単位)\s*[:：]", re.IGNORECASE)
_ASIDE = re.compile(r"\(.*\)$|in |%$|per ?cent", re.IGNORECASE)
_COMMON_WORDS = {"rate", "rates", "yield", "yields", "value", "values", "data", "interest", "mortality"}


@dataclasses.dataclass(frozen=True)
class Panel:
    table: Table  # The rows of data.
    axis: int | None
    columns: list[Column]
    remarks: tuple[str, ...]  # Titles and footnotes, which may speak of every column.
    headings: tuple[str, ...] = ()  # What is written above the axis.
    tags: tuple[int, ...] = ()  # The columns of text.

    def about(self, *columns: Column) -> tuple[str, ...]:
        """The remarks that may bear on some columns, and what the columns of text say throughout their rows."""
        own = {word for column in columns for label in column.labels for word in words(label)}
        names = (set(words(column.name)) - _COMMON_WORDS for column in self.columns[:HEADER_ROWS])
        others = [name for name in names if len("".join(name - own)) > 2]

        def may_bear(text: str) -> bool:
            said = set(words(text))
            names_these = any(set(words(column.name)) <= said for column in columns)
            return names_these or not any(name <= said for name in others)

        found = [remark for remark in self.remarks if may_bear(remark)]
        for j in self.tags:
            text = self.table.text(j)
            if all(column.rows is not None for column in columns):
                text = text.gather(np.concatenate([column.rows for column in columns if column.rows is not None]))
            if text.n_unique() <= 3 and may_bear(self.table.names[j]):
                found += text.unique(maintain_order=True).to_list()
        return tuple(found)


def split_panel(table: Table, axis: int, on_axis: np.ndarray, is_header: Callable[[str], bool], what: str) -> Panel:
    """Part the rows that are `on_axis`, such as those with a date, from what is written above and below them."""
    texts = [table.text(j) for j in range(table.width)]
    others = [text for j, text in enumerate(texts) if j != axis]
    has_number = np.zeros(table.height, bool)
    for text in others:
        has_number |= number_like(text)
    data = np.flatnonzero(on_axis & has_number)
    if not data.size:
        raise NoTableError(table.source, f"there are no numbers beside any {what}")
    breaks = np.flatnonzero(~on_axis)
    start = int(breaks[breaks < data[0]].max(initial=-1)) + 1
    stop = int(breaks[breaks > data[-1]].min(initial=table.height))
    above = [table.line(row) for row in range(min(start, HEADER_ROWS))]
    below = [table.line(row) for row in range(stop, min(table.height, stop + HEADER_ROWS))]
    if table.turned and not above:
        above, below = below, []  # The names are to the right of the numbers.
    header = _header(above, axis, is_header)
    if header is not None and header < start:
        table.check_calculated(header)
    failed = error_like(texts[axis]) & np.any([error_like(text) for text in others], axis=0)
    table = table.named(above[header] if header is not None else [""] * table.width)
    for row in map(int, breaks[(breaks >= start - 1) & (breaks <= stop)]):
        label = texts[axis][row]
        if label == UNCALCULATED and row != header:
            raise FileError(table.place(row, axis), NEVER_CALCULATED)
        # Lookups that are copied past the end of their data leave #N/A.
        if failed[row] and (label != "#N/A" or start < row < stop):
            raise FileError(table.place(row, axis), f"the row holds the error {label} in place of a {what}")
        if not has_number[row] or (row == header and row < start):
            continue
        # Numbers that only touch the data may be a total or a parameter, if their label is a word.
        if start < row < stop or re.search(r"\d|^#|^inf", label) or missing_like(pl.Series([label]))[0]:
            problem = f"{shown(label)} is not a {what}" if label else f"the {what} is missing"
            raise FileError(table.place(row, axis), problem)
        table = table.noting(f"Passed over {table.position(row)}, where {shown(label)} is not a {what}.")
    return describe_columns(table.take(start + np.flatnonzero(on_axis[start:stop])), axis, above, below)


def describe_columns(body: Table, axis: int | None, above: list[list[str]], below: list[list[str]]) -> Panel:
    if any(body.names):
        # A header may take several rows.
        header = above[next((row for row, line in enumerate(above) if tuple(line) == body.names), len(above)) :]
        names = [name or "-" * (j == axis or any(line[j] for line in header)) for j, name in enumerate(body.names)]
        body.named(names).check_alignment(r"^[-+]?[0-9]")
    columns: list[Column] = []
    tags: list[int] = []
    empty: list[int] = []
    for j, name in enumerate(body.names):
        if j == axis:
            continue
        text = body.text(j)
        numbers, filled = number_like(text).sum(), (~missing_like(text) & ~error_like(text)).sum()
        if numbers and 2 * numbers >= filled and key(name) not in CALENDAR:
            alias = f"{'row' if body.turned else 'column'} {body.columns[j]}"
            name = name if name and body.names.count(name) == 1 else alias
            columns.append(Column(j, name, (name, *(line[j] for line in above if line[j])), None, alias))
        else:
            (tags if filled else empty).append(j)
    if not columns:
        raise NoTableError(body.source, "no column holds numbers")
    remarks = [cell for line in below for cell in line if cell]
    for line in above:
        remarks += _remarks_in(line, body.names, axis, [column.position for column in columns], empty)
    headings = () if axis is None else tuple(line[axis] for line in above if line[axis])
    return Panel(body, axis, columns, tuple(remarks), headings, tuple(tags))


def _remarks_in(
    line: list[str], names: tuple[str, ...], axis: int | None, numeric: list[int], empty: list[int]
) -> list[str]:
    """The cells of a row above the data that are not one column's own."""
    filled = [j for j, cell in enumerate(line) if cell]
    if tuple(line) == names:
        return [line[j] for j in filled if j == axis or (j in empty and _ASIDE.match(line[j]))]
    over_numbers = [j for j in filled if j in numeric]
    if not over_numbers or (filled == numeric[:1] and len(words(line[filled[0]])) > 1):
        return [line[j] for j in filled]
    is_title = len(over_numbers) < len(numeric) and len(over_numbers) == 1
    return [line[j] for j in filled if is_title and (_CORNER.match(line[j]) or (j == 0 and len(words(line[j])) > 2))]


def _header(above: list[list[str]], axis: int, is_header: Callable[[str], bool]) -> int | None:
    """Among the rows above the data, the last that names the axis, or else the first of the fullest."""
    filled = [sum(bool(cell) for j, cell in enumerate(line) if j != axis) for line in above]
    named = [row for row, line in enumerate(above) if is_header(line[axis]) and filled[row]]
    if named:
        return max(reversed(named), key=filled.__getitem__)
    return filled.index(max(filled)) if any(filled) else None
