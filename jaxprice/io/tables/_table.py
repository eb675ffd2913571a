"""A grid of cells that know their place in a file."""

import dataclasses
import os
import re
import unicodedata
from collections.abc import Sequence
from typing import Self

import numpy as np
import polars as pl

from jaxprice.io.tables._errors import NEVER_CALCULATED, UNCALCULATED, FileError, check_size, column_letters, shown

FilePath = str | os.PathLike[str]

# How far down a header is looked for.
HEADER_ROWS = 200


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
    others: tuple[str, ...] = ()  # The names of the workbook's other sheets.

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

    def across(self, columns: slice) -> Self:
        stored = None if self.stored is None else self.stored[:, columns]
        return dataclasses.replace(
            self, cells=self.cells[:, columns], columns=self.columns[columns], names=self.names[columns], stored=stored
        )

    def named(self, names: Sequence[str]) -> Self:
        return dataclasses.replace(self, names=tuple(names))

    def below(self, header: int) -> Self:
        self.check_calculated(header)
        return self.take(slice(header + 1, None)).named(self.line(header))

    def noting(self, *notes: str) -> Self:
        return dataclasses.replace(self, notes=(*self.notes, *notes))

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
            parts.append(f"column {column_letters(across) if self.sheet else across}")
        name = self.names[column] if self.names and column is not None else ""
        return ", ".join(parts) + (f" ({shown(name, 40)})" if name else "")

    def uncalculated(self) -> str:
        """What to say of the first formula in a sheet that has no result, if there is one."""
        for column in range(self.width if self.sheet else 0):
            if (row := first(self.cells.to_series(column) == UNCALCULATED)) is not None:
                return f"in {self.position(row, column)}, {NEVER_CALCULATED}"
        return ""

    def check_calculated(self, row: int) -> None:
        if self.sheet and UNCALCULATED in (line := self.line(row)):
            raise FileError(self.place(row, line.index(UNCALCULATED)), NEVER_CALCULATED)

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


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
        return pl.Series([f"<{column.dtype}>"] * len(column), dtype=pl.String)
    return column.cast(pl.String)
