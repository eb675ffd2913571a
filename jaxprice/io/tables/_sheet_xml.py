"""What is mended in a sheet's XML before fastexcel reads it.

That library allocates the whole rectangle around a sheet's values, reads an error as an empty cell, and takes the
placeholder of a formula that was never calculated for its result.
"""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxprice.io.tables import _errors
from jaxprice.io.tables._errors import UNCALCULATED, FileError, check_size, column_letters

# A rectangle of this many cells is cheap, however empty.
_SMALL = 100_000
_LARGE = 5_000_000
_PLACE = r"""\sr=["']([A-Z]{1,3})([0-9]{1,7})["']([^>/]*>)"""
_ERROR = re.compile(rb"""(<(?:\w+:)?c\s[^>]*?\bt=["'])e(?=["'])""")
_NO_RESULT = re.compile(rb"(?:f>|<(?:\w+:)?f\b[^<>]*/>)\s*(?:<(?:\w+:)?v\s*(?:/>|></(?:\w+:)?v>)\s*)?</(?:\w+:)?c>")
_FORMULA = re.compile(
    rb"<(?P<ns>(?:\w+:)?)c(?P<attributes>\s[^<>]*|)>\s*<(?P=ns)f\b[^<>]*(?:/>|>[^<]*</(?P=ns)f>)\s*"
    rb"(?:<(?P=ns)v\b[^<>]*(?:/>|>(?P<result>[^<]*)</(?P=ns)v>)\s*)?</(?P=ns)c>"
)


class Packed(NamedTuple):
    xml: bytes
    rows: np.ndarray | None = None  # The sheet's own number for each row, if the empty ones were taken out.
    columns: np.ndarray | None = None


def with_errors_as_text(xml: bytes) -> bytes:
    return _ERROR.sub(rb"\1str", xml) if b't="e"' in xml or b"t='e'" in xml else xml


def with_uncalculated_marked(xml: bytes, awaits_calculation: bool) -> bytes:
    """Put `UNCALCULATED` in place of each formula that has no result.

    A program that writes formulas without calculating them leaves out the result, or else writes 0 and asks for a
    calculation on opening. There a 0 is believed only if another formula in its column has some other result.
    """
    if not (b"<f" in xml or b":f" in xml) or not (awaits_calculation or _NO_RESULT.search(xml)):
        return xml

    def column(cell: re.Match[bytes]) -> bytes:
        return match[1] if (match := re.search(rb"""\br=["']([A-Z]+)""", cell["attributes"])) else b""

    calculated = {column(cell) for cell in _FORMULA.finditer(xml) if cell["result"] not in (None, b"", b"0")}

    def marked(cell: re.Match[bytes]) -> bytes:
        is_placeholder = awaits_calculation and cell["result"] == b"0" and column(cell) not in calculated
        is_empty_text = re.search(rb"""\bt=["']str""", cell["attributes"])
        if not is_placeholder and (cell["result"] or is_empty_text):
            return cell[0]
        place = b"".join(re.findall(rb"""\sr=["']\w+["']""", cell["attributes"]))
        return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (
            (cell["ns"], place, cell["ns"], UNCALCULATED.encode(), cell["ns"], cell["ns"])
        )

    return _FORMULA.sub(marked, xml)


def packed(xml: bytes, source: str) -> Packed:
    """The sheet without its empty rows and columns, if they are most of it. One that is still too large is refused."""
    if _is_plainly_full(xml):
        return Packed(xml)
    places = pl.Series([xml.decode(errors="replace")]).str.extract_all(_PLACE)[0]
    if places.is_empty():
        return Packed(xml)
    rows = np.sort(places.str.extract(r"([0-9]+)").cast(pl.Int64).unique().to_numpy())
    letters = sorted(places.str.extract(r"([A-Z]+)").unique(), key=_column_number)
    columns = np.array([_column_number(name) for name in letters])
    check_size(source, rows=len(rows), columns=len(columns))
    if len(rows) * len(columns) > max(_LARGE, 100 * len(places)):
        spread = f"{len(places):,} cells are scattered over {len(rows):,} rows and {len(columns):,} columns"
        raise FileError(source, f"{spread}; copy the table to a sheet of its own")
    if rows[-1] * columns[-1] <= max(_SMALL, 2 * len(rows) * len(columns)):
        return Packed(xml)
    down = {int(row): b"%d" % i for i, row in enumerate(rows, 1)}
    across = {name.encode(): column_letters(j).encode() for j, name in enumerate(letters, 1)}
    moved = re.sub(_PLACE.encode(), lambda cell: b' r="%b%b"%b' % (across[cell[1]], down[int(cell[2])], cell[3]), xml)
    return Packed(moved, rows, columns)


def _is_plainly_full(xml: bytes) -> bool:
    """The quick way, for a table within columns A to Z that has two cells or more for each row down to its last."""
    last = re.match(rb' r="[A-Z](\d+)"', xml[max(xml.rfind(b' r="', 0, max(xml.rfind(b"</c>"), 0)), 0) :][:20])
    if last is None or re.search(rb""" r=(?:"[A-Z][A-Z]|')""", xml):
        return False
    return int(last[1]) <= xml.count(b"</c>") // 2 and 26 * int(last[1]) <= _errors.MAX_CELLS


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters)))
