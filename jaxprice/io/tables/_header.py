"""Tables with one case a row: their header, and columns by name."""

import dataclasses
import difflib
import re
from collections.abc import Collection, Iterable

import numpy as np
import polars as pl

from jaxprice.io.tables._errors import FileError, NoTableError, listed, shown
from jaxprice.io.tables._numbers import is_number_like, read_numbers
from jaxprice.io.tables._table import Table, key

_TOTAL = r"(?i)^(?:sub-?|grand )?(?:totals?|sum|summe|gesamt|totaal|totale|all)\b"
_SEARCHED_ROWS = 10_000  # From the end. Subtotals belong to tables that people read.


def below_header(sheet: Table, known: Collection[str], remedy: str | None) -> Table:
    """The rows below the one with the most `known` keys. Without any, the sheet is refused if there is a `remedy`."""
    table = sheet
    if not sheet.names:
        lines = sheet.top()
        widest = max(sum(map(bool, line)) for line in lines)

        def score(row: int) -> tuple[bool, int, bool, int]:
            filled = list(filter(None, lines[row]))
            count = len({key(cell) for cell in filled}.intersection(known))
            is_text = not any(map(is_number_like, filled))
            # A title is short, and a row of data may hold a field's name too, such as the product TERM.
            count *= count > 1 or (is_text and 2 * len(filled) >= widest)
            return bool(count), count, is_text, len(filled)

        header = max(range(len(lines)), key=score)
        table = sheet.with_header(header).take(slice(header + 1, None))
        if header:
            is_title = not any(lines[header - 1][1:])
            above = {} if is_title else dict(zip(sheet.columns.tolist(), lines[header - 1], strict=True))
            table = dataclasses.replace(table, above=above | {0: " ".join(line[0] for line in lines[:header])})
            table = table.noting(f"The header is in row {sheet.rows[header]}; the rows above it were not read.")

    if remedy is not None and not any(key(name) in known for name in table.names):
        raise NoTableError(
            table.source, f"none of the columns {listed(filter(None, table.names), 50)} is read; {remedy}"
        )
    table = _without_footer(table)
    if not table.height:
        raise FileError(table.source, "there are no rows below the header")
    table.check_alignment()
    return _with_every_name(table)


def _without_footer(table: Table) -> Table:
    """Without the last rows, if each is one sentence, such as a source."""
    while table.height and len(table.names) > 2 and (table.separator or table.sheet):
        sentence, *others = table.line(table.height - 1)
        if any(others) or not re.search(r"[^\W\d]\W* +\W*\w", sentence):
            break
        table = table.take(slice(-1)).noting(f"Row {table.rows[-1]} is a remark and was not read.")
    return table


def _with_every_name(table: Table) -> Table:
    """Without the columns that hold nothing at all, and with a name of its own for each of the others."""
    names: dict[str, int] = {}
    for column, header in enumerate(table.names):
        if header or (table.cells.to_series(column).count() and (table.text(column) != "").any()):
            name = header or f"column_{table.columns[column]}"
            if names.setdefault(name, column) != column:
                raise FileError(table.place(column=column), f"an earlier column is also {shown(name)}")
    return table.across(list(names.values())).named(list(names))


def columns_called(table: Table, name: str) -> list[int]:
    """Those with just this header, or else with its letters and digits."""
    exact = [j for j, header in enumerate(table.names) if header == name]
    return exact or [j for j, header in enumerate(table.names) if key(header) == key(name) != ""]


def column_called(table: Table, name: str, purpose: str) -> int:
    columns = columns_called(table, name)
    if len(columns) > 1:
        raise FileError(table.source, f"{shown(name)} could mean any of {listed(table.names[j] for j in columns)}")
    if not columns:
        close = difflib.get_close_matches(name, table.names, n=1)
        hint = f"did you mean {shown(close[0])}?" if close else f"the columns are {listed(table.names, 50)}"
        raise FileError(table.source, f"there is no column {shown(name)} {purpose}; {hint}")
    return columns[0]


def labels_in(table: Table, headers: Iterable[str]) -> pl.DataFrame:
    """Each of these columns once, as text and under the file's own header."""
    columns = dict.fromkeys(column_called(table, header, "to choose rows by") for header in headers)
    return pl.DataFrame(list(map(table.labels, columns)))


def without_total(table: Table, columns: Iterable[int], decimal: str | None) -> Table:
    """Drop the rows that add others up, if they are labelled so, or come last with no label."""
    end, columns = table.take(slice(-_SEARCHED_ROWS, None)), list(columns)
    labels = [end.text(j) for j in range(table.width) if j not in columns and end.cells.dtypes[j] == pl.String]
    marked = np.any([np.zeros(end.height, bool), *(text.str.contains(_TOTAL).to_numpy() for text in labels)], axis=0)
    is_unlabelled = not marked.any() and table.height > 2 and bool(labels) and labels[0][-1] == "" != labels[0][-2]
    marked[-1] |= is_unlabelled
    if not marked.any() or marked.all():
        return table

    rows = np.flatnonzero(marked) + table.height - end.height
    filled = [j for j in columns if any(map(is_number_like, table.take(rows).text(j)))]
    matches = np.zeros(len(rows), int)
    for values, _ in read_numbers(table, filled, decimal, gaps=True, amounts=filled):
        sums = np.nancumsum(np.where(np.isin(np.arange(table.height), rows), 0, values))
        # The rows of the whole table, those since the last total, or those until the next.
        totals = [np.full(len(rows), sums[-1]), np.diff(sums[rows], prepend=0), np.diff(sums[rows], append=sums[-1])]
        matches += np.isclose(totals, values[rows], rtol=1e-3, atol=0).any(axis=0) & (values[rows] != 0)
    is_total = matches > (is_unlabelled and len(filled) > 1)
    if len(rows) > 1:  # One row that repeats the next proves nothing, as where a class is called All.
        is_total &= is_total.all() & (2 * len(rows) < table.height)
    note = f"Rows that hold totals, and were not read: {', '.join(map(str, table.rows[rows[is_total]][:20]))}."
    return table.take(np.delete(np.arange(table.height), rows[is_total])).noting(note) if is_total.any() else table
