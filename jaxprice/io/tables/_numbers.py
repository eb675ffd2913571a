"""Numbers as people write them: decimal commas, thousands separators, percent signs, flags and missing marks."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxprice.io.tables._errors import NEVER_CALCULATED, UNCALCULATED, FileError, check_choice, no_effect, shown
from jaxprice.io.tables._table import Table, first

_LOOKALIKES = (
    dict(zip("０１２３４５６７８９．，％＋－−–’", "0123456789.,%+---'", strict=True))
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("$€£¥\u200b\u200e\u200f\ufeff\x00", "")
)
_NUMBER_LIKE = r"^[-+−–－(]?[$€£¥]?\s?[.,]?\d[\d.,'’\s．，]*(?:[eE][-+]?\d+)?\s?[%％)€]?(?:\s?\(?[A-Za-z*]{1,3}\)?)?$"
_FLAG = r"([0-9%])(?:\s+[A-Za-z]{1,3}|\s*\([A-Za-z]{1,3}\)|\s*\*+|[bprBPR])$"
_MISSING = r"(?i)^(?:[-–—.…_?x*]*|:(?:\s*[a-z@]{1,3})?|n\.?[/ ]?[acd]\.?|nan|null|none|missing|#n/a(?: n/a)?|#nv)$"
_ERROR = r"^#(?:N/A|[A-Z/0_]{3,12}[!?]|GETTING_DATA)$"
_SAMPLE = 1000


class Numbers(NamedTuple):
    values: np.ndarray  # NaN where missing. Percent signs are already applied.
    percent: np.ndarray  # Which cells had a percent sign.


def is_number_like(text: str) -> bool:
    """A loose test, for telling data from headers before the decimal mark is known."""
    return text == UNCALCULATED or (len(text) < 100 and re.match(_NUMBER_LIKE, text) is not None)


def number_like(text: pl.Series) -> np.ndarray:
    return (text.str.contains(_NUMBER_LIKE) | (text == UNCALCULATED)).to_numpy()


def missing_like(text: pl.Series) -> np.ndarray:
    return text.str.contains(_MISSING).to_numpy()


def error_like(text: pl.Series) -> np.ndarray:
    """Which cells hold a spreadsheet's error, such as `#DIV/0!`."""
    return text.str.contains(_ERROR).to_numpy()


def notes_on_numbers(table: Table, columns: Sequence[int], decimal: str | None) -> list[str]:
    """What a reader with `gaps` should say of these columns: errors taken as missing, and an idle decimal mark."""
    notes = []
    errors = [(int(row), j) for j in columns if table.sheet for row in np.flatnonzero(error_like(table.text(j)))]
    if errors:
        notes.append(f"Errors taken as missing values: {len(errors):,}, the first in {table.position(*min(errors))}.")

    def has_mark(column: int) -> bool:
        marked = table.text(column).str.contains("[0-9][.,]|[.,][0-9]")
        return (marked if table.stored is None else marked & table.stored.to_series(column).is_null()).any()

    if decimal is not None and not any(map(has_mark, columns)):
        notes.append(no_effect("decimal", "no number is written as text with a point or a comma"))
    return notes


def read_numbers(table: Table, columns: Sequence[int], decimal: str | None, *, gaps: bool = False) -> list[Numbers]:
    """Some columns as floats. Anything else in them is an error that names the cell.

    Args:
        table: The rows of data.
        columns: Which to read.
        decimal: The decimal mark. Without it, each column goes by its own cells, and failing that by the others.
        gaps: Whether cells may be marked as missing or hold a workbook's error, and numbers be followed by a flag.
    """
    check_choice("decimal", decimal, (".", ","))
    readers = [_Column(table, column, decimal, gaps) for column in columns]
    marks = {reader.mark for reader in readers} - {None}
    # Where commas or blanks part the cells, a point is what a program wrote, unless other cells show otherwise.
    usual = "." if table.separator in (",", " ") else None
    return [
        reader.read(next(iter(marks)) if len(marks) == 1 else None, usual if not marks else None) for reader in readers
    ]


def _pattern(mark: str) -> str:
    point, group = (r"\.", ",") if mark == "." else (",", r"\.")
    whole = f"[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{group}[0-9]{{3}})+|(?:[ '][0-9]{{3}})+)"
    return f"^(?:[+-]?(?:(?:{whole})(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][+-]?[0-9]+| ?%)?|[+-]?(?i:inf|infinity))$"


class _Column:
    """One column, read in two steps so that the evidence on the decimal mark can be pooled between them."""

    def __init__(self, table: Table, column: int, decimal: str | None, gaps: bool) -> None:
        self.table, self.column, self.gaps, self.mark = table, column, gaps, decimal
        cells = table.cells.to_series(column)
        self.ready: pl.Series | None = None
        if cells.dtype.is_numeric():
            self.ready = cells.cast(pl.Float64)
            return
        if table.stored is None and decimal != "," and self._read_plain(cells):
            return
        text = table.text(column)
        if table.stored is not None:
            text = pl.select(pl.when(table.stored.to_series(column).is_null()).then(text)).to_series()
        self.text = self._tidy(text)
        self.fits = {mark: self.text.str.contains(_pattern(mark)).fill_null(False).to_numpy() for mark in ".,"}
        point, comma = (self.fits["."] & ~self.fits[","]).sum(), (self.fits[","] & ~self.fits["."]).sum()
        if decimal is None and (point or comma):
            self.mark = "." if point >= comma else ","

    def _read_plain(self, cells: pl.Series) -> bool:
        """The fast way, for a column that is as a program writes it."""
        if cells.dtype != pl.String or (values := cells.cast(pl.Float64, strict=False)).has_nulls():
            return False
        for part in cells.head(_SAMPLE), cells:
            pointed = part.filter(part.str.contains(".", literal=True))
            if not pointed.str.contains(_pattern(",")).all():
                self.ready, self.mark = values, "."
                return True
        if pointed.is_empty():
            self.ready = values
        return pointed.is_empty()

    def _tidy(self, text: pl.Series) -> pl.Series:
        if not text.str.contains(r"[^0-9.,%+-]").any():
            return text
        text = text.str.replace_many(_LOOKALIKES).str.strip_chars().str.replace(r"^\(([0-9.,' ]+%?)\)$", "-${1}")
        return text.str.replace(_FLAG, "${1}") if self.gaps else text

    def read(self, others: str | None, usual: str | None) -> Numbers:
        percent = np.zeros(self.table.height, bool)
        parsed = self.ready
        if parsed is None:
            mark = self.mark or others or self._unmarked(usual)
            percent = self.text.str.ends_with("%").fill_null(False).to_numpy()
            # An exponent, and not a division, so that 7.1% is exactly the float 0.071.
            changes = {" ": "", "'": "", "%": "e-2"} | ({",": ""} if mark == "." else {".": "", ",": "."})
            parsed = self.text.str.replace_many(changes).cast(pl.Float64, strict=False)
            parsed = pl.select(pl.when(pl.Series(self.fits[mark])).then(parsed)).to_series()
            if self.table.stored is not None:
                parsed = self.table.stored.to_series(self.column).fill_null(parsed)
        values = parsed.to_numpy(writable=True)
        unread = ~np.isfinite(values) if self.gaps else np.isnan(values)
        if unread.any():
            text = self.table.text(self.column)
            if self.gaps:
                unread &= ~missing_like(text) & ~(error_like(text) & bool(self.table.sheet))
            if (row := first(unread)) is not None:
                raise FileError(self.table.place(row, self.column), self._problem(row, text[row]))
        return Numbers(values, percent)

    def _unmarked(self, usual: str | None) -> str:
        """The mark of a column that does not show its own, which matters only for cells such as 1,234."""
        doubtful = self.fits["."] & self.text.str.contains("," if usual else "[.,]").fill_null(False).to_numpy()
        if (row := first(doubtful)) is not None:
            problem = f"{shown(self.text[row])} has either a decimal mark or a thousands separator"
            raise FileError(
                self.table.place(row, self.column), f"{problem}; give the decimal mark, '.' or ',',", "decimal"
            )
        return "."

    def _problem(self, row: int, text: str) -> str:
        if not text:
            return "the cell is empty"
        if text == UNCALCULATED:
            return NEVER_CALCULATED
        if self.table.sheet and re.match(_ERROR, text):
            return f"the cell holds the error {text}"
        if self.ready is None and self.mark and (self.fits["."][row] or self.fits[","][row]):
            return f"{shown(text)} is not a number if the decimal mark is {self.mark!r}, as it is taken to be here"
        return f"{shown(text)} is not a number"
