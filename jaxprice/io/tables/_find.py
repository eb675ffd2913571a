"""From a file of any supported format to the table that a reader seeks in it."""

import dataclasses
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np
import polars as pl

from jaxprice.io.tables import _errors
from jaxprice.io.tables._errors import FileError, NoTableError, check_size, listed, no_effect, shown
from jaxprice.io.tables._table import FilePath, Table, first
from jaxprice.io.tables._text import marked_encoding, split_cells, to_utf8

_T = TypeVar("_T")

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "this is an old or password-protected Office file; save it as xlsx or CSV",
    b"\x1f\x8b": "this file is compressed; unpack it first",
    b"\x28\xb5\x2f\xfd": "this file is compressed; unpack it first",
    b"%PDF": "this is a PDF document, not a table",
}
# A cell this many rows below a table, and beside it, is no part of it.
_FAR = 100


def source_name(path: FilePath) -> str:
    name = os.fspath(path)
    return name if name.isprintable() else repr(name)


def read_bytes(path: FilePath) -> bytes:
    source = source_name(path)
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            check_size(source, size=size)
            data = file.read() if size else file.read(_errors.MAX_BYTES + 1)  # A pipe has no size.
    except OSError as error:
        raise type(error)(f"cannot read {source}: {error.strerror}") from None
    check_size(source, size=len(data))
    return data


def find_table(
    path: FilePath,
    locate: Callable[[Table], _T],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    data: bytes | None = None,
    prefer: Callable[[Table], bool] | None = None,
) -> _T:
    """What `locate` makes of a file, or of the first sheet for which it does not raise `NoTableError`.

    The format is told from the contents and not from the name. `data` are the file's bytes, if already read.
    The sheets that `prefer` accepts are tried before the others.
    """
    source = source_name(path)
    misses: list[NoTableError] = []
    tables = _tables(read_bytes(path) if data is None else data, source, sheet, encoding)
    for table in _preferred_first(tables, prefer):
        if table.height or table.names:
            try:
                return locate(table)
            except NoTableError as miss:
                unread = table.uncalculated()
                misses.append(NoTableError(miss.place, f"{miss.problem}. Also, {unread}") if unread else miss)
    if not misses:
        raise FileError(source, f"the {'file' if sheet is None else 'sheet'} is empty")
    # The sheet that came nearest says the most.
    nearest = max(misses, key=lambda miss: (miss.near, bool(miss.option), "calculated" in miss.problem))
    if len(misses) > 1 and all(miss.problem == nearest.problem for miss in misses):
        raise type(nearest)(source, f"in each of its {len(misses)} sheets, {nearest.problem}", nearest.option)
    raise nearest


def _preferred_first(tables: Iterator[Table], prefer: Callable[[Table], bool] | None) -> Iterator[Table]:
    others = []
    try:
        for table in tables:
            if prefer is None or not table.sheet or prefer(table):
                yield table
            else:
                others.append(table)
    except FileError:
        yield from others  # A later sheet that cannot be read matters only if none of these will do.
        raise
    yield from others


def _tables(data: bytes, source: str, sheet: str | None, encoding: str | None) -> Iterator[Table]:
    def unencoded(table: Table, reason: str) -> Table:
        return table if encoding is None else table.noting(no_effect("encoding", reason))

    if data.startswith(b"PK\x03\x04"):
        yield from (unencoded(table, "this is a workbook") for table in _sheets(data, source, sheet))
        return
    if sheet is not None:
        raise FileError(source, f"this is not a workbook, so it has no sheet {shown(sheet)}")
    for mark, problem in _UNREAD.items():
        if data.startswith(mark):
            raise FileError(source, problem)
    if data.startswith(b"PAR1"):
        from jaxprice.io.tables._parquet import read_parquet  # Each format pays for importing its own library.

        frame = read_parquet(data, source)
        yield unencoded(_grid(source, frame).named([name.strip() for name in frame.columns]), "this is a Parquet file")
        return
    text = to_utf8(data, source, encoding)
    if re.match(rb"\s*<(?:!doctype|html|\?xml)", text[:1000], re.IGNORECASE):
        raise FileError(source, "this is a web page or an XML document, not a table")
    if re.search(rb"\S", text):
        cells, separator = split_cells(text, source)
        table = _without_empty_rows(dataclasses.replace(_grid(source, cells), separator=separator))
        marked = marked_encoding(data)
        yield unencoded(table, f"the file marks itself as {marked}") if marked else table


def _sheets(data: bytes, source: str, sheet: str | None) -> Iterator[Table]:
    from jaxprice.io.tables._workbook import Workbook

    book = Workbook(data, source)
    for name in book.visible if sheet is None else [book.find(sheet)]:
        place = f"{source}, sheet {shown(name)}"
        rest = tuple(other for other in book.names if other != name)
        others = listed(rest) if sheet is None else ""
        try:
            grid = book.grid(name, place)
        except FileError as error:
            if not others:
                raise
            raise FileError(place, f"{error.problem}; or choose another sheet, one of {others},", "sheet") from None
        if grid is not None:
            table = Table(place, grid.cells, grid.rows, grid.columns, stored=grid.stored, sheet=name, others=rest)
            if others:
                table = table.noting(f"Read sheet {shown(name)}; --sheet chooses another of {others}.")
            yield _without_strays(_without_empty_rows(table))


def _grid(source: str, cells: pl.DataFrame) -> Table:
    return Table(source, cells, np.arange(1, cells.height + 1), np.arange(1, cells.width + 1))


def _without_empty_rows(table: Table) -> Table:
    # Each column is looked at only in the rows that are empty so far, which in a clean file is none.
    empty = np.arange(table.height)
    for column in table.cells:
        empty = empty[(column.gather(empty).str.strip_chars().fill_null("") == "").to_numpy()]
        if not empty.size:
            return table
    return table.take(np.delete(np.arange(table.height), empty))


def _without_strays(table: Table) -> Table:
    """A sheet without a few cells that lie far below its table and in none of its columns."""
    if not table.height:
        return table
    far = np.flatnonzero(np.diff(table.rows) > _FAR) + 1
    for end in map(int, far[far >= max(2, table.height - 10)]):
        body, rest = table.take(slice(end)), table.take(slice(end, None))
        strays = [(row, j) for j in range(table.width) if (row := first(rest.text(j) != "")) is not None]
        if len(strays) <= 10 and rest.height < end and not any((body.text(j) != "").any() for _, j in strays):
            table = body.noting(f"Passed over {rest.position(*min(strays))} and below, far from the table.")
            break
    width = next(j for j in range(table.width, 0, -1) if (table.text(j - 1) != "").any())
    return table.across(slice(width))
