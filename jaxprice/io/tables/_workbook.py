"""The sheets of an xlsx workbook, through openpyxl. Only those that are asked for are unpacked."""

import collections
import contextlib
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import openpyxl
import polars as pl

from jaxprice.io.tables import _errors
from jaxprice.io.tables._errors import FileError, check_size, shown
from jaxprice.io.tables._table import UNCALCULATED, Table

_Cell = tuple[str, float | None]  # Its text, and its value if it holds a number.
_Cells = dict[int, dict[int, _Cell]]  # By column, and then by row.
_EMPTY, _FORMULA = ("", None), (UNCALCULATED, None)


class Workbook:
    def __init__(self, data: bytes, source: str) -> None:
        self._data, self._source = data, source
        with self._unless_damaged(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise FileError(source, "this archive is not an xlsx workbook; unpack it, or save it as xlsx or CSV")
            check_size(source, size=sum(member.file_size for member in archive.infolist()))
            # openpyxl reports this setting as on where the file does not have it.
            self._awaits_calculation = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
            self._book = self._open(results=False)
        self.names = [sheet.title for sheet in self._book.worksheets]
        self.visible = [sheet.title for sheet in self._book.worksheets if sheet.sheet_state == "visible"]

    def table(self, name: str) -> Table:
        place = f"{self._source}, sheet {shown(name)}"
        with self._unless_damaged():
            cells = _cells(self._book[name], place)
            if any(_FORMULA in column.values() for column in cells.values()):
                self._put_results(cells, _cells(self._open(results=True)[name], place))

            rows = sorted({row for column in cells.values() for row in column})
            check_size(place, rows=len(rows), columns=len(cells))
            text, stored = {}, {}
            for j, column in sorted(cells.items()):
                text[str(j)], stored[str(j)] = zip(*(column.get(row, _EMPTY) for row in rows), strict=True)

        numbers = pl.DataFrame(stored, dict.fromkeys(stored, pl.Float64))
        frame = pl.DataFrame(text, dict.fromkeys(text, pl.String))
        table = Table(place, frame, np.array(rows), np.array(sorted(cells)), stored=numbers, sheet=name)
        return table.take(np.flatnonzero([any(line) for line in zip(*text.values(), strict=True)]))

    def _open(self, *, results: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(self._data), read_only=True, data_only=results, keep_links=False)

    def _put_results(self, cells: _Cells, results: _Cells) -> None:
        """A script that writes formulas gives them no result, or gives them all 0 and asks for a calculation."""
        for j, column in cells.items():
            own = {row: results.get(j, {}).get(row, _FORMULA) for row, cell in column.items() if cell is _FORMULA}
            if not (self._awaits_calculation and all(cell is _FORMULA or cell[1] == 0 for cell in own.values())):
                column.update(own)

    @contextlib.contextmanager
    def _unless_damaged(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions, not values.
                yield
        except FileError:
            raise
        except Exception as error:  # openpyxl lets through whatever a damaged part leads to.
            raise FileError(self._source, f"this is not a readable xlsx workbook ({shown(error)})") from None


def _cells(sheet: Any, place: str) -> _Cells:
    sheet.reset_dimensions()  # The size that a sheet states for itself may be wrong.
    cells: _Cells = collections.defaultdict(dict)
    count = 0
    for row in sheet.iter_rows():
        if (count := count + len(row)) > _errors.MAX_CELLS:
            raise FileError(place, f"its cells are over the limit of {_errors.MAX_CELLS:,}")
        for cell in row:
            if cell.value is not None or cell.data_type == "str":  # The latter is a formula's empty text.
                cells[cell.column][cell.row] = _contents(cell)
    return cells


def _contents(cell: Any) -> _Cell:
    value = cell.value
    if cell.data_type == "f":
        return _FORMULA
    if type(value) in (int, float):
        is_percent = cell.has_style and "%" in cell.number_format
        return f"{100 * value:.15g}%" if is_percent else str(value).removesuffix(".0"), value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00"), None
    return "" if value is None else str(value).strip(), None
