"""The table reader that all the others share: any supported file, as a grid of cells that know their place."""

import dataclasses
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Self, TypeVar

import numpy as np
import polars as pl

from jaxprice.io.tables import _errors
from jaxprice.io.tables._errors import FileError, NoTableError, check_size, listed, shown
from jaxprice.io.tables._parquet import read_parquet
from jaxprice.io.tables._text import split_cells, to_utf8

_T = TypeVar("_T")

FilePath = str | os.PathLike[str]

# How far down a header is looked for.
HEADER_ROWS = 200

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "this is an old or password-protected Office file; save it as xlsx or CSV",
    b"\x1f\x8b": "this file is compressed; unpack it first",
    b"\x28\xb5\x2f\xfd": "this file is compressed; unpack it first",
    b"%PDF": "this is a PDF document, not a table",
}


@dataclasses.dataclass(frozen=True)
class Table:
    """The non-empty rows of a file or a sheet. Methods count rows and columns from 0, and messages as the file does."""

    source: str
    cells: pl.DataFrame  # Text, except that Parquet keeps its types until `as_text`.
    rows: np.ndarray  # The file's number for each row.
    columns: np.ndarray
    names: tuple[str, ...] = ()  # The header, once it is known.
    stored: pl.DataFrame | None = None  # The cells that a workbook holds as numbers, whose spelling is not in doubt.
    separator: str = ""  # Of a text file.
    sheet: str = ""
    turned: bool = False
    notes: tuple[str, ...] = ()

    @property
    def height(self) -> int:
        return self.cells.height

    @property
    def width(self) -> int:
        return self.cells.width

    def line(self, row: int) -> list[str]:
        return [(cell or "").strip() for cell in self.cells.row(row)]

    def top(self) -> list[list[str]]:
        """The rows among which a header may be."""
        return [self.line(row) for row in range(min(self.height, HEADER_ROWS))]

    def text(self, column: int) -> pl.Series:
        """A column without the spaces around its cells. Empty cells are empty strings."""
        return _as_text(self.cells.to_series(column)).str.strip_chars().fill_null("")

    def take(self, rows: slice | np.ndarray) -> Self:
        stored = None if self.stored is None else self.stored[rows]
        return dataclasses.replace(self, cells=self.cells[rows], rows=self.rows[rows], stored=stored)

    def named(self, names: Sequence[str]) -> Self:
        return dataclasses.replace(self, names=tuple(names))

    def below(self, header: int) -> Self:
        return self.take(slice(header + 1, None)).named(self.line(header))

    def noting(self, note: str) -> Self:
        return dataclasses.replace(self, notes=(*self.notes, note))

    def as_text(self) -> Self:
        """A Parquet table laid out like the others, with its header as the first row."""
        if not self.names:
            return self
        cells, stored = {}, {}
        for j, (name, column) in enumerate(zip(self.names, self.cells, strict=True)):
            cells[str(j)] = pl.Series([name]).append(_as_text(column))
            numbers = (
                column.cast(pl.Float64)
                if column.dtype.is_numeric()
                else pl.Series([None] * len(column), dtype=pl.Float64)
            )
            stored[str(j)] = pl.Series([None], dtype=pl.Float64).append(numbers)
        rows = np.concatenate([[0], self.rows])
        return dataclasses.replace(self, cells=pl.DataFrame(cells), stored=pl.DataFrame(stored), rows=rows, names=())

    def turn(self) -> Self:
        """Rows for columns. Messages still name the file's own."""
        check_size(self.source, columns=self.height)
        stored = None if self.stored is None else self.stored.transpose()
        return dataclasses.replace(
            self,
            cells=self.cells.transpose(),
            stored=stored,
            rows=self.columns,
            columns=self.rows,
            turned=not self.turned,
        )

    def place(self, row: int | None = None, column: int | None = None) -> str:
        """The file, and where in it a cell, a row or a column is."""
        return f"{self.source}, {self.position(row, column)}"

    def position(self, row: int | None = None, column: int | None = None) -> str:
        down = None if row is None else int(self.rows[row])
        across = None if column is None else int(self.columns[column])
        down, across = (across, down) if self.turned else (down, across)
        parts = []
        if down is not None:
            parts.append(f"row {down}" if down else "header")
        if across is not None:
            parts.append(f"column {_letters(across) if self.sheet else across}")
        name = self.names[column] if self.names and column is not None else ""
        return ", ".join(parts) + (f" ({shown(name, 40)})" if name else "")

    def check_alignment(self, stray: str = r"\S") -> None:
        """Refuse rows of a text file whose cells have shifted, as they do after a separator inside a cell."""
        if not self.separator or self.turned or not any(self.names):
            return
        last = max(j for j, name in enumerate(self.names) if name)
        for column in range(last + 1, self.width):
            if (row := first(self.text(column).str.contains(stray))) is not None:
                problem = (
                    f"{shown(self.text(column)[row])} has no header; name the column, or quote any cell that holds"
                )
                raise FileError(self.place(row, column), f"{problem} the separator {self.separator!r}")
        if self.separator == " " and (row := first(self.cells.to_series(last).is_null())) is not None:
            raise FileError(self.place(row), f"the row has fewer cells than the header, which has {last + 1}")


def first(mask: pl.Series | np.ndarray) -> int | None:
    """The position of the first true value."""
    found = np.flatnonzero(mask.fill_null(False).to_numpy() if isinstance(mask, pl.Series) else mask)
    return int(found[0]) if found.size else None


def words(text: str) -> list[str]:
    """The words of a header, whatever its case, accents, spacing and punctuation."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text[:1000]) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+|%", plain.casefold())


def key(text: str) -> str:
    return "".join(words(text))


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
) -> _T:
    """What `locate` makes of a file, or of the first sheet for which it does not raise `NoTableError`.

    The format is told from the contents and not from the name. `data` are the file's bytes, if already read.
    """
    source = source_name(path)
    misses = []
    for table in _tables(read_bytes(path) if data is None else data, source, sheet, encoding):
        if table.height or table.names:
            try:
                return locate(table)
            except NoTableError as miss:
                misses.append(miss)
    if len(misses) > 1:
        raise NoTableError(source, f"in each of its {len(misses)} sheets, {misses[0].problem}")
    raise misses[0] if misses else FileError(source, f"the {'file' if sheet is None else 'sheet'} is empty")


def _tables(data: bytes, source: str, sheet: str | None, encoding: str | None) -> Iterator[Table]:
    if data.startswith(b"PK\x03\x04"):
        yield from _sheets(data, source, sheet)
        return
    if sheet is not None:
        raise FileError(source, f"this is not a workbook, so it has no sheet {shown(sheet)}")
    for mark, problem in _UNREAD.items():
        if data.startswith(mark):
            raise FileError(source, problem)
    if data.startswith(b"PAR1"):
        frame = read_parquet(data, source)
        yield _grid(source, frame).named([name.strip() for name in frame.columns])
        return
    text = to_utf8(data, source, encoding)
    if re.match(rb"\s*<(?:!doctype|html|\?xml)", text[:1000], re.IGNORECASE):
        raise FileError(source, "this is a web page or an XML document, not a table")
    if re.search(rb"\S", text):
        cells, separator = split_cells(text, source)
        yield _without_empty_rows(dataclasses.replace(_grid(source, cells), separator=separator))


def _sheets(data: bytes, source: str, sheet: str | None) -> Iterator[Table]:
    from jaxprice.io.tables._workbook import Workbook

    book = Workbook(data, source)
    for name, cells, stored, columns in book.grids(sheet):
        rows = np.arange(1, cells.height + 1)
        table = Table(f"{source}, sheet {shown(name)}", cells, rows, np.array(columns), stored=stored, sheet=name)
        if sheet is None and len(book.names) > 1:
            others = listed(other for other in book.names if other != name)
            table = table.noting(f"Read sheet {shown(name)}; --sheet chooses another of {others}.")
        yield _without_empty_rows(table)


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


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
        return pl.Series([f"<{column.dtype}>"] * len(column), dtype=pl.String)
    return column.cast(pl.String)


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column else ""
