"""Tables with one case a row: their header, and columns by name."""

import difflib
from collections.abc import Collection, Iterable

import numpy as np
import polars as pl

from jaxprice.io.tables._errors import FileError, NoTableError, listed, shown
from jaxprice.io.tables._numbers import is_number_like, read_numbers
from jaxprice.io.tables._table import Table, key

_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "totaal", "totale"}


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
            table = table.noting(f"The header is in row {sheet.rows[header]}; the rows above it were not read.")

    if remedy is not None and not any(key(name) in known for name in table.names):
        raise NoTableError(
            table.source, f"none of the columns {listed(filter(None, table.names), 50)} is read; {remedy}"
        )
    if not table.height:
        raise FileError(table.source, "there are no rows below the header")
    table.check_alignment()
    return _with_every_name(table)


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
    """Drop a last row that is labelled as a total and is one, which would otherwise be priced as a case."""
    last = table.take(slice(-1, None))
    if table.height < 2 or not any(key(last.text(j)[0]) in _TOTALS for j in range(table.width)):
        return table
    filled = [j for j in columns if is_number_like(last.text(j)[0])]
    totals = (numbers.values for numbers in read_numbers(table, filled, decimal, gaps=True, amounts=filled))
    if not any(np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-3, atol=0) for values in totals):
        return table
    return table.take(slice(None, -1)).noting(f"Row {table.rows[-1]} holds totals and was not read.")
