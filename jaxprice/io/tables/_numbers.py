"""Numbers as people write them, and whether they are plausible for what they measure."""

import dataclasses
import math
import re
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxprice.io.tables._errors import FileError, Questions, check_choice, shown
from jaxprice.io.tables._table import NEVER_CALCULATED, UNCALCULATED, Table, first
from jaxprice.records import Unit

ERRORS = dict.fromkeys(["#div/0!", "#name?", "#null!", "#num!", "#ref!", "#value!"], math.nan)
"""As `spellings`, for a reader that takes a spreadsheet's errors for missing values."""

_LOOKALIKES = (
    dict(zip("０１２３４５６７８９．，％＋－−–’", "0123456789.,%+---'", strict=True))
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("$€£¥\u200b\u200e\u200f\ufeff\x00", "")
)
_NUMBER_LIKE = r"^[-+−–－(]?[$€£¥]?\s?[.,]?\d[\d.,'’\s．，]*(?:[eE][-+]?\d+)?\s?[%％)€]?(?:\s?\(?[A-Za-z*]{1,3}\)?)?$"
_FLAG = r"([0-9%])(?:\s+[A-Za-z]{1,3}|\s*\([A-Za-z]{1,3}\)|\s*\*+|[bprBPR])$"
_MISSING = r"(?i)^(?:[-–—.…_?x*]*|:(?:\s*[a-z@]{1,3})?|n\.?[/ ]?[acd]\.?|nan|null|none|missing|#n/a(?: n/a)?|#nv)$"
_SAMPLE, _MOST_FAULTS = 1000, 10

# Beyond these, a number is likelier a percentage that lacks its sign, a date or a slip.
_LARGEST = {"money": 1e18, "count": 1e12, "years": 150, "rate": 0.25, "share": 1.5, "ratio": 5}
_FRACTIONS = ("rate", "share", "ratio")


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


def read_numbers(
    table: Table,
    columns: Sequence[int],
    decimal: str | None,
    *,
    gaps: bool = False,
    amounts: Collection[int] = (),
    spellings: Mapping[int, Mapping[str, float]] | None = None,
) -> list[Numbers]:
    """Some columns as floats. Anything else in them is an error that names the cell.

    Args:
        table: The rows of data.
        columns: Which to read.
        decimal: The decimal mark. Without it, each column goes by its own cells, and failing that by the others.
        gaps: Whether cells may be marked as missing, and numbers be followed by a flag.
        amounts: The columns of money or counts, which do not have three decimals.
        spellings: For some columns, the value of some words in lower case.
    """
    check_choice("decimal", decimal, (".", ","))
    table = _with_integers(table, columns) if table.separator else table
    texts = {column: _typed_text(table, column) for column in columns}
    marks = {column: decimal or _decimal_mark(text) for column, text in texts.items()}
    in_use = set(marks.values()) & {".", ","}

    for column, text in texts.items():
        mark = marks[column]
        if mark == "?" and len(in_use) == 1:
            (mark,) = in_use
        elif mark == "?":
            # Where commas or blanks part the cells, a point is what a program wrote, and a quoted comma groups digits.
            is_plain = not in_use and table.separator in (",", " ")
            doubtful = text.str.contains(r"\d,\d" if is_plain else r"\d[.,]\d")
            if (row := first(doubtful)) is not None and not (is_plain and table.separator == "," and column in amounts):
                is_comma = (column in amounts) == ("." in text[row])  # The likelier answer comes first.
                problem = f"{shown(text[row])} has either a decimal mark or a thousands separator"
                raise FileError(table.place(row, column), problem, "decimal", ",." if is_comma else ".,")
        marks[column] = "," if mark == "," else "."

    def parse(column: int) -> Numbers | FileError:
        try:
            return _parse(table, column, texts[column], marks[column], gaps, (spellings or {}).get(column, {}))
        except FileError as error:
            return error

    with ThreadPoolExecutor() as pool:
        results = list((pool.map if table.height > 100 * _SAMPLE else map)(parse, columns))
    Questions([result for result in results if isinstance(result, FileError)][:_MOST_FAULTS]).check()
    return [result for result in results if isinstance(result, Numbers)]


def _with_integers(table: Table, columns: Sequence[int]) -> Table:
    """Columns of plain integers have no decimal mark to be searched for, so they are converted at once."""
    names = [table.cells.columns[column] for column in set(columns)]
    top = table.cells.head(_SAMPLE).select(pl.col(names).cast(pl.Int64, strict=False))
    likely = [column.name for column in top if not column.has_nulls()]
    whole = table.cells.select(pl.col(likely).cast(pl.Int64, strict=False))
    return dataclasses.replace(table, cells=table.cells.with_columns(x for x in whole if not x.has_nulls()))


def _typed_text(table: Table, column: int) -> pl.Series:
    """The cells that are spelt out, with nulls for those that are stored as numbers."""
    cells = table.cells.to_series(column)
    if cells.dtype.is_numeric():
        return pl.Series(dtype=pl.String)
    text = cells if cells.dtype == pl.String else table.text(column)
    return text if table.stored is None else text.set(table.stored.to_series(column).is_not_null(), None)


def _decimal_mark(text: pl.Series) -> str:
    """The mark that a column shows, `?` if it has only such cells as 1,234, or nothing if it has no mark at all."""

    def shows(mark: str, other: str) -> str:
        return (
            rf"[{mark}]\d\d?(?:\D|$)|[{mark}]\d{{4}}|(?:^\D*0?|\d{{4}}|[{other} ']\d+)[{mark}]\d|[{other}]\d+[{other}]"
        )

    for cells in (text.head(_SAMPLE), text) if len(text) else ():
        marked = cells.filter(cells.str.contains("[.,]"))
        points, commas = (marked.str.contains(shows(*pair)).sum() for pair in (".,", ",."))
        if points or commas:
            return "." if points >= commas else ","
    return "?" if len(text) and len(marked) else ""


def _parse(
    table: Table, column: int, text: pl.Series, mark: str, gaps: bool, spellings: Mapping[str, float]
) -> Numbers:
    cells = table.cells.to_series(column)
    if not cells.dtype.is_numeric():
        # Most cells are as a program writes them. With decimal commas, a point must not pass for one.
        cells = text if mark == "." else text.str.replace_many([".", ","], ["?", "."])
    plain = cells.cast(pl.Float64, strict=False)
    percent = np.zeros(table.height, bool)
    if table.stored is not None:
        plain = plain.fill_null(table.stored.to_series(column))
        percent = table.text(column).str.ends_with("%").to_numpy(writable=True)
    values = plain.to_numpy()
    rest = np.flatnonzero(~np.isfinite(values) if gaps else np.isnan(values))
    if not rest.size:
        return Numbers(values, percent)

    every = table.across([column]).take(rest).text(0)
    written = every.unique(maintain_order=True)  # Words and empty cells come many times over.
    places = every.cast(pl.Enum(written)).to_physical().to_numpy()
    tidy = written.str.replace_many(_LOOKALIKES).str.strip_chars().str.replace(r"^\(([0-9.,' ]+%?)\)$", "-${1}")
    tidy = tidy.str.replace(_FLAG, "${1}") if gaps else tidy
    group = "," if mark == "." else "."
    lakhs = f"[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    whole = f"[0-9]+|{lakhs}|[1-9][0-9]{{0,2}}(?:(?:[{group}][0-9]{{3}})+|(?:[ '][0-9]{{3}})+)"
    is_number = tidy.str.contains(f"^[+-]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+| ?%)?$")
    # An exponent, and not a division, so that 7.1% is exactly the float 0.071.
    numbers = tidy.str.replace_many({" ": "", "'": "", "%": "e-2", group: "", mark: "."}).cast(pl.Float64, strict=False)
    spelt = written.str.to_lowercase().replace_strict(spellings, default=None, return_dtype=pl.Float64)

    is_read = (is_number | spelt.is_not_null()).to_numpy() | (gaps & missing_like(written))
    if (row := first(~is_read)) is not None:
        raise FileError(table.place(int(rest[np.argmax(places == row)]), column), _problem(written[row], mark))
    if len(signs := written.str.extract("([$€£¥])").drop_nulls().unique(maintain_order=True)) > 1:
        raise FileError(table.place(column=column), f"there are amounts in {' and '.join(signs)}; give them in one")
    values = values.copy()
    values[rest] = numbers.zip_with(is_number, spelt).to_numpy()[places]
    percent[rest] = tidy.str.ends_with("%").to_numpy()[places]
    return Numbers(values, percent)


def _problem(text: str, mark: str) -> str:
    if not text:
        return "the cell is empty"
    if text == UNCALCULATED:
        return NEVER_CALCULATED
    if text.lower() in ERRORS:
        return f"the cell holds the error {text}"
    return f"{shown(text)} is not a number" + (
        f" if the decimal mark is {mark!r}" if re.search("[.,][0-9]", text) else ""
    )


def implausible(
    values: np.ndarray, percent: np.ndarray | bool, unit: Unit | None, largest: float | None = None
) -> tuple[int, str] | None:
    """The first value that cannot be meant, and why. A percent sign states the unit of a fraction, and so insists."""
    if unit is None:
        return None
    if unit not in _FRACTIONS and (at := first(np.broadcast_to(percent, values.shape))) is not None:
        return at, f"{100 * values[at]:g}% is a percentage, and this is {'a count' if unit == 'count' else unit}"

    largest = largest or _LARGEST[unit]
    if not values.size or (values.max() <= largest and values.min() >= -largest):
        return None
    if (at := first((abs(values) > largest) & np.isfinite(values) & np.logical_not(percent))) is None:
        return None
    value = values[at]
    if unit in _FRACTIONS:
        meant = f'write {value / 100:g} or "{value:g}%", or to insist, "{100 * value:g}%"'
        return at, f"{value:g} means {100 * value:g}%, which is not plausible; {meant}"
    return at, f"{value:g} is not plausible as {'a count' if unit == 'count' else unit}"


def neighbours(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the higher of the two values nearest in place to each of three or more."""
    before, after = np.append(values[2], values[:-1]), np.append(values[1:], values[-3])
    return np.minimum(before, after), np.maximum(before, after)
