"""A grid of cells that know their place in a file."""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence
from typing import Self

import numpy as np
import polars as pl

from jaxprice.io.tables._errors import FileError, check_size, shown

HEADER_ROWS = 200
"""How far down a header is looked for."""

UNCALCULATED = "#UNCALCULATED"
"""What stands in a cell for a formula that has no result."""

NEVER_CALCULATED = (
    "the formula was never calculated; open the workbook in a spreadsheet program, recalculate and save it"
)


@dataclasses.dataclass(frozen=True)
class Table:
    """The non-empty rows of a file or a sheet. Methods count rows and columns from 0, and messages as the file does."""

    source: str
    cells: pl.DataFrame  # Text, except that Parquet keeps its types until `as_text`.
    rows: np.ndarray  # The file's number for each row.
    columns: np.ndarray
    names: tuple[str, ...] = ()  # The header, once it is known.
    above: dict[int, str] = dataclasses.field(default_factory=dict)  # By the file's column; under 0, the titles.
    stored: pl.DataFrame | None = None  # The cells that a workbook holds as numbers, whose spelling is not in doubt.
    separator: str = ""  # Of a text file.
    sheet: str = ""
    turned: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, source: str, cells: pl.DataFrame, first_row: int = 1) -> Self:
        return cls(source, cells, np.arange(first_row, first_row + cells.height), np.arange(cells.width) + 1)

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

    def labels(self, column: int) -> pl.Series:
        """`text`, under the column's header. A code that is stored as the number 1.0 is 1."""
        text = self.text(column).alias(self.names[column])
        return text.str.strip_suffix(".0") if self.cells.dtypes[column].is_float() else text

    def heading(self, column: int) -> str:
        """A column's header, with the cell above it, which may give its unit."""
        return f"{self.names[column]} {self.above.get(int(self.columns[column]), '')}".strip()

    def take(self, rows: slice | np.ndarray) -> Self:
        stored = None if self.stored is None else self.stored[rows]
        return dataclasses.replace(self, cells=self.cells[rows], rows=self.rows[rows], stored=stored)

    def across(self, columns: Sequence[int]) -> Self:
        columns = list(columns)
        stored = None if self.stored is None else self.stored[:, columns]
        return dataclasses.replace(self, cells=self.cells[:, columns], columns=self.columns[columns], stored=stored)

    def named(self, names: Sequence[str]) -> Self:
        return dataclasses.replace(self, names=tuple(names))

    def with_header(self, row: int) -> Self:
        """The same rows, named by one of them."""
        line = self.line(row)
        if UNCALCULATED in line:
            raise FileError(self.place(row, line.index(UNCALCULATED)), NEVER_CALCULATED)
        return self.named(line)

    def noting(self, *notes: str) -> Self:
        return dataclasses.replace(self, notes=(*self.notes, *notes))

    def as_text(self) -> Self:
        """A Parquet table laid out like the others, with its header as the first row."""
        if not self.names:
            return self
        cells, stored = {}, {}
        for j, (name, column) in enumerate(zip(self.names, self.cells, strict=True)):
            cells[str(j)] = pl.Series([name]).append(_as_text(column))
            numbers = column.cast(pl.Float64) if column.dtype.is_numeric() else pl.Series([None] * len(column))
            stored[str(j)] = pl.Series([None], dtype=pl.Float64).append(numbers)
        rows = np.concatenate([[0], self.rows])
        return dataclasses.replace(self, cells=pl.DataFrame(cells), stored=pl.DataFrame(stored), rows=rows, names=())

    def turn(self) -> Self:
        """Rows for columns. Messages still name the file's own."""
        check_size(self.source, columns=self.height)
        stored = None if self.stored is None else self.stored.transpose()
        swapped = dataclasses.replace(self, rows=self.columns, columns=self.rows, turned=not self.turned)
        return dataclasses.replace(swapped, cells=self.cells.transpose(), stored=stored)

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

    def refuse(self, bad: pl.Series | np.ndarray, column: int, problem: str) -> None:
        """Raise for the first bad cell of a column, if there is one. `{}` in the problem stands for its text."""
        if (row := first(bad)) is not None:
            raise FileError(self.place(row, column), problem.replace("{}", shown(self.text(column)[row])))

    def check_alignment(self, stray: str = r"\S") -> None:
        """Refuse rows of a text file whose cells have shifted, as they do after a separator inside a cell."""
        if not self.separator or self.turned or not any(self.names):
            return
        last = max(j for j, name in enumerate(self.names) if name)
        remedy = f"name the column, or quote any cell that holds the separator {self.separator!r}"
        for column in range(last + 1, self.width):
            self.refuse(self.cells.to_series(column).str.contains(stray), column, f"{{}} has no header; {remedy}")
        if self.separator == " ":
            self.refuse(self.cells.to_series(last).is_null(), last, "the row has fewer cells than the header")


def first(mask: pl.Series | np.ndarray) -> int | None:
    """The position of the first true value."""
    places = np.flatnonzero(mask.fill_null(False).to_numpy() if isinstance(mask, pl.Series) else mask)
    return int(places[0]) if places.size else None


def words(text: str) -> list[str]:
    """The words of a header, whatever its case, accents, spacing and punctuation."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text[:1000]) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+|%", plain.casefold())


def key(text: str) -> str:
    return "".join(words(text))


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column else ""


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
        return pl.Series([f"<{column.dtype}>"] * len(column), dtype=pl.String)
    return column.cast(pl.String)
