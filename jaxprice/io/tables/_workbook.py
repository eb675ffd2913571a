"""The sheets of an xlsx workbook, as grids of cells."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import fastexcel
import polars as pl

from jaxprice.io.tables._errors import FileError, check_size, listed, shown

_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, fastexcel.FastExcelError)


class Workbook:
    def __init__(self, data: bytes, source: str) -> None:
        self.source = source
        try:
            _check_unpacked_size(data, source)
            self._reader = fastexcel.read_excel(data)
        except FileError:
            raise
        except (*_DAMAGED, ValueError) as error:
            raise self._damaged(error) from None
        self.names = self._reader.sheet_names

    def find(self, sheet: str) -> str:
        for name in self.names:
            if name.strip().casefold() == str(sheet).strip().casefold():
                return name
        raise FileError(self.source, f"there is no sheet {shown(sheet)}; choose one of {listed(self.names)}", "sheet")

    def grids(self, sheet: str | None) -> Iterator[tuple[str, pl.DataFrame, pl.DataFrame, list[int]]]:
        """The named sheet, or else each visible one: its name, its text, its true numbers and its column numbers."""
        for name in self.names if sheet is None else [self.find(sheet)]:
            try:
                page = self._load(name, "string")
                if page.width and (sheet is not None or page.visible == "visible"):
                    columns = [column.absolute_index + 1 for column in page.selected_columns]
                    yield name, *self._cells(name, page.to_polars()), columns
            except _DAMAGED as error:
                raise self._damaged(error) from None

    def _load(self, name: str, dtype: Any) -> fastexcel.ExcelSheet:
        return self._reader.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)

    def _cells(self, name: str, text: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        # As text, numbers are rounded to nine decimals, and as floats, the text 1.234 passes for a number.
        # Only true numbers and truth values survive as booleans.
        floats, truths = (self._load(name, dtype).to_polars() for dtype in ("float", "boolean"))
        cells, stored = {}, {}
        for j, (words, values, truth) in enumerate(zip(text, floats, truths, strict=True)):
            is_number = truth.is_not_null() & ~words.is_in(["true", "false"]).fill_null(False)
            stored[str(j)] = pl.select(pl.when(is_number).then(values)).to_series()
            exact = stored[str(j)].cast(pl.String).str.strip_suffix(".0")
            cells[str(j)] = exact.fill_null(words.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}"))
        return pl.DataFrame(cells), pl.DataFrame(stored)

    def _damaged(self, error: Exception) -> FileError:
        return FileError(
            self.source, f"this is not a readable xlsx workbook ({shown(str(error).partition(chr(10))[0])})"
        )


def _check_unpacked_size(data: bytes, source: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(source, size=sum(member.file_size for member in archive.infolist()))
        if not any(name.lower().endswith("workbook.xml") for name in archive.namelist()):
            raise FileError(source, "this archive is not an xlsx workbook; unpack it, or save it as xlsx or CSV")
        for member in archive.infolist():
            if re.search(r"worksheets/[^/]+\.xml$", member.filename):
                rows, columns = _extent(archive.read(member))
                check_size(source, rows=rows, columns=columns)


def _extent(sheet: bytes) -> tuple[int, int]:
    """A bound on the rectangle that holds a sheet's values, all of which is allocated however empty it is."""
    end = max(sheet.rfind(b"</c>"), sheet.rfind(b":c>"), 0)
    last = re.match(rb" r=.[A-Z]*(\d+)", sheet[max(sheet.rfind(b" r=", 0, end), 0) :][:30])
    far = set(re.findall(rb""" r=["']([A-Z]{2,3})\d[^>/]*>""", sheet))
    letters = max(far, key=lambda name: (len(name), name), default=b"Z")
    return int(last[1]) if last else 0, sum((code - 64) * 26**power for power, code in enumerate(reversed(letters)))
