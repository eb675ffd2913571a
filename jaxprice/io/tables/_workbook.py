"""The sheets of an xlsx workbook, as grids of cells. Only the sheets that are asked for are unpacked."""

import contextlib
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Literal, NamedTuple
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from jaxprice.io.tables._errors import FileError, check_size, listed, shown
from jaxprice.io.tables._sheet_xml import packed, with_errors_as_text, with_uncalculated_marked

_DAMAGED = (
    *(zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError),
    *(ElementTree.ParseError, fastexcel.FastExcelError),
)
# The parts that every sheet needs.
_COMMON = re.compile(r"(?:^|/)(?:\.rels|(?:workbook|sharedstrings|styles)\.xml(?:\.rels)?)$", re.IGNORECASE)


class Grid(NamedTuple):
    cells: pl.DataFrame  # As text.
    stored: pl.DataFrame  # The true numbers.
    rows: np.ndarray  # The sheet's number for each.
    columns: np.ndarray


class Workbook:
    def __init__(self, data: bytes, source: str) -> None:
        self.source = source
        with self._unless_damaged():
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            self._members = {_path(member.filename): member for member in self._archive.infolist()}
            main = next((name for name in self._members if name.rpartition("/")[2] == "workbook.xml"), None)
            if main is None:
                raise FileError(source, "this archive is not an xlsx workbook; unpack it, or save it as xlsx or CSV")
            self._common = [member for name, member in self._members.items() if _COMMON.search(name)]
            check_size(source, size=sum(member.file_size for member in self._common))
            self._read_contents(main)
            self._reader = fastexcel.read_excel(data)

    def _read_contents(self, main: str) -> None:
        folder = main.removesuffix("workbook.xml")
        book, links = (
            ElementTree.fromstring(self._archive.read(self._members[name]))
            for name in (main, f"{folder}_rels/workbook.xml.rels")
        )
        targets = {link.get("Id"): _path(link.get("Target", "")) for link in links}
        self._parts: dict[str, str] = {}
        self.visible: list[str] = []
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            name = sheet.attrib["name"]
            target = targets[next((value for tag, value in sheet.items() if tag.endswith("}id")), None)]
            self._parts[name] = target if target.startswith(folder) else folder + target
            if sheet.get("state", "visible") == "visible":
                self.visible.append(name)
        self._awaits_calculation = any(
            setting.get("fullCalcOnLoad") in ("1", "true") or setting.get("calcOnSave") in ("0", "false")
            for setting in book.iterfind("{*}calcPr")
        )

    @property
    def names(self) -> list[str]:
        return list(self._parts)

    def find(self, sheet: str) -> str:
        wanted = str(sheet)
        loosely = (name for name in self.names if wanted.strip().casefold() in _spellings(name))
        if (name := wanted if wanted in self._parts else next(loosely, None)) is None:
            problem = f"there is no sheet {shown(sheet)}; choose one of {listed(self.names)}"
            raise FileError(self.source, problem, "sheet")
        return name

    def grid(self, name: str, place: str) -> Grid | None:
        """The cells of a sheet, if it has any."""
        with self._unless_damaged():
            member = self._members.get(self._parts[name])
            if member is None or "chartsheets/" in self._parts[name]:
                return None
            check_size(place, size=sum(part.file_size for part in (member, *self._common)))
            original = self._archive.read(member)
            sheet = packed(with_errors_as_text(with_uncalculated_marked(original, self._awaits_calculation)), place)
            reader = self._reader if sheet.xml == original else self._reader_with(member, sheet.xml)

            def load(dtype: Literal["string", "float", "boolean"]) -> fastexcel.ExcelSheet:
                return reader.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)

            page = load("string")
            if not page.width:
                return None
            columns = np.array([column.absolute_index for column in page.selected_columns])
            cells, stored = _cells(page.to_polars(), load("float").to_polars(), load("boolean").to_polars())
        if sheet.rows is None or sheet.columns is None:
            return Grid(cells, stored, np.arange(1, cells.height + 1), columns + 1)
        return Grid(cells, stored, sheet.rows[: cells.height], sheet.columns[columns])

    def _reader_with(self, member: zipfile.ZipInfo, xml: bytes) -> fastexcel.ExcelReader:
        """A reader of the workbook with only one sheet's part in it, which holds `xml`."""
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w") as archive:
            for part in self._common:
                archive.writestr(part.filename, self._archive.read(part))
            archive.writestr(member.filename, xml)
        return fastexcel.read_excel(stream.getvalue())

    @contextlib.contextmanager
    def _unless_damaged(self) -> Iterator[None]:
        try:
            yield
        except FileError:
            raise
        except _DAMAGED as error:
            cause = shown(str(error).partition("\n")[0])
            raise FileError(self.source, f"this is not a readable xlsx workbook ({cause})") from None


def _path(name: str) -> str:
    return name.replace("\\", "/").lstrip("/").lower()


def _spellings(name: str) -> tuple[str, str]:
    """A sheet's name as it is, and as a message shows it."""
    return name.strip().casefold(), shown(name)[1:-1].strip().casefold()


def _cells(text: pl.DataFrame, floats: pl.DataFrame, truths: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    # As text, numbers are rounded to nine decimals, and as floats, the text 1.234 passes for a number.
    # Only true numbers and truth values survive as booleans.
    cells, stored = {}, {}
    for j, (words, values, truth) in enumerate(zip(text, floats, truths, strict=True)):
        is_number = truth.is_not_null() & ~words.is_in(["true", "false"]).fill_null(False)
        stored[str(j)] = pl.select(pl.when(is_number).then(values)).to_series()
        exact = stored[str(j)].cast(pl.String).str.strip_suffix(".0")
        cells[str(j)] = exact.fill_null(words.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}"))
    return pl.DataFrame(cells), pl.DataFrame(stored)
