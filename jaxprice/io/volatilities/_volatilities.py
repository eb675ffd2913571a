"""The quoted volatilities of swaptions."""

import contextlib
import dataclasses
import functools
import re
from typing import Any, get_args

import numpy as np

from jaxprice.io.rates import DIVISORS, UNIT_WORDS, Unit, to_decimal
from jaxprice.io.tables import (
    File,
    FileError,
    FilePath,
    asking_all,
    check_choice,
    first,
    named,
    phrase,
    read_numbers,
    shown,
    stated,
)
from jaxprice.io.volatilities._layouts import Cells, Options, Rows, locate
from jaxprice.market import Kind

_KIND_WORDS = {
    "normal": r"(?<!log )\bnormal(?:i[sz]ed|vol\w*)?\b|\bbachelier\b|\b(?:n|bp) ?vols?\b",
    "lognormal": r"\blog ?normal|\bblack\b|\bs?ln ?vols?\b|\bsln\b|\bshifted\b|\bdisplaced\b",
}
_AMOUNT = r"(\d+(?:[.,]\d+)?) ?(%|bps?\b|basis points)?"
_SHIFT = re.compile(rf"(?:shift(?:ed)?|displacement)(?: by| of)?[\s:=(]*{_AMOUNT}|{_AMOUNT}[ -]shift", re.IGNORECASE)
# Where the middle quote lies. Each range spans under a factor of 100, so a wrong unit falls outside it.
_USUAL = {"normal": (0.0005, 0.049), "lognormal": (0.03, 2.9)}
_MOST_QUOTES = 5000
_LONGEST = 100
_ODD = 8  # A quote that is this many times the middle one, or as far below it.


@dataclasses.dataclass(frozen=True)
class VolatilityQuotes:
    """What `read_volatilities` found. Each array has an entry for each quote, in order of expiry and tenor.

    Attributes:
        expiries: In years.
        tenors: In years.
        volatilities: As decimals.
        kind: `"normal"` or `"lognormal"`.
        shift: That of each lognormal quote, and otherwise 0.
        strikes: None if the quotes are at the money.
        name: The name of their column, if the file is a list.
        unit: Their unit in the file.
        notes: Other remarks.
        sheet: The sheet that was read, if the file is a workbook.
    """

    expiries: np.ndarray
    tenors: np.ndarray
    volatilities: np.ndarray
    kind: Kind
    shift: np.ndarray
    strikes: np.ndarray | None
    name: str
    unit: str
    notes: tuple[str, ...]
    sheet: str

    def describe(self) -> list[str]:
        """What was read, as lines for the user."""
        which = f" of {shown(self.name)}" if self.name else ""
        expiries, tenors = (f"{years.min():.3g} to {years.max():.3g}" for years in (self.expiries, self.tenors))
        where = "at the money" if self.strikes is None else "with their strikes"
        spans = f"expiries of {expiries} years, and tenors of {tenors}"
        summary = f"Read {len(self.volatilities):,} {self.kind} volatilities{which}, {where}: {spans}."
        return [summary, f"Unit: {self.unit}.", *self.notes]


def read_volatilities(
    path: FilePath,
    *,
    kind: Kind | None = None,
    unit: Unit | None = None,
    shift: float | None = None,
    column: str | None = None,
    rows: Rows | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> VolatilityQuotes:
    """Read the volatilities of swaptions from a CSV, xlsx or Parquet file. Their kind and unit are never guessed.

    Args:
        path: The file: a matrix of expiries by tenors, or a list with a column for each or one of names like `5Yx10Y`.
        kind: `"normal"` or `"lognormal"`, where the file does not say.
        unit: `"percent"`, `"decimal"` or `"basis-points"`. Stating it also insists on a quote far from the others.
        shift: The shift of lognormal quotes as a decimal, where the file does not give it.
        column: Which quotes of a list, where there are several: their name, or some words of it.
        rows: Whether `"expiries"` or `"tenors"` run down a matrix, where the file leaves that in doubt.
        sheet: The sheet of a workbook. Needed where several have such quotes.
        decimal: The decimal mark, `"."` or `","`, where the file does not show it.
        encoding: The encoding of a text file that is not Unicode or cp1252.

    Raises:
        ValueError: With the row and column of a bad cell, or with every option that is needed.
    """
    for name, value, choices in ("kind", kind, Kind), ("unit", unit, Unit), ("rows", rows, Rows):
        check_choice(name, value, get_args(choices))
    if shift is not None and not 0 <= shift <= 0.2:
        raise ValueError(f"shift must be a decimal from 0 to 0.2, such as 0.02 for 2%, got {shift}")
    options = {"kind": kind, "unit": unit, "column": column and str(column), "rows": rows, "decimal": decimal}
    return asking_all(
        functools.partial(_read, File.read(path), shift), options | {"sheet": sheet, "encoding": encoding}
    )


def _read(
    file: File, shift: float | None, *, kind: Any, unit: Unit | None, sheet: Any, encoding: Any, **others: Any
) -> VolatilityQuotes:
    options = Options(**others)

    def rank(name: str, _: list[str]) -> int:
        return kind is not None and named(_KIND_WORDS, name) not in ([], [kind])

    cells = file.find(lambda table: locate(table.as_text(), options), sheet, encoding, rank)
    quoted, texts = _quoted(cells), (*cells.column.texts, file.stem)
    if (kind := kind or stated(_KIND_WORDS, texts)) is None:
        raise FileError(_place(cells), "the file does not say which kind of volatility this is", "kind", get_args(Kind))
    volatilities, quoted_in = _to_decimal(cells, quoted, kind, unit, texts)
    shifts = np.zeros(len(quoted)) if kind == "normal" else _shifts(cells, quoted, shift, options.decimal, texts)
    strikes = None if cells.strike is None else _strikes(cells, cells.strike, quoted, options.decimal)

    terms = np.stack([cells.expiries[quoted], cells.tenors[quoted], 0 * volatilities if strikes is None else strikes])
    order = np.lexsort(terms[::-1])
    if (twice := first(np.count_nonzero(np.diff(terms[:, order]), axis=0) == 0)) is not None:
        expiry, tenor, _ = terms[:, order[twice]]
        problem = f"the expiry of {expiry:.3g} years with the tenor of {tenor:.3g} appears twice; keep one"
        raise FileError(cells.place(quoted[order[twice + 1]]), problem)
    if unit is None and (odd := first(abs(np.log(volatilities / np.median(volatilities))) > np.log(_ODD))) is not None:
        raise FileError(
            cells.place(quoted[odd]), "the quote is far from the others; correct it, or insist", "unit", [quoted_in]
        )

    empty, spread = (
        len(cells.expiries) - len(quoted),
        " to ".join(dict.fromkeys(f"{x:.2%}" for x in (shifts.min(), shifts.max()))),
    )
    notes = [f"Shift: {spread}."] * (kind != "normal") + [f"Swaptions with no quote: {empty:,}."] * bool(empty)
    return VolatilityQuotes(
        expiries=terms[0, order],
        tenors=terms[1, order],
        volatilities=volatilities[order],
        kind="normal" if kind == "normal" else "lognormal",
        shift=shifts[order],
        strikes=None if strikes is None else strikes[order],
        name=cells.name,
        unit=quoted_in,
        notes=(*notes, *cells.table.notes),
        sheet=cells.table.sheet,
    )


def _place(cells: Cells) -> str:
    return cells.column.place if cells.name else cells.table.source


def _quoted(cells: Cells) -> np.ndarray:
    """Which cells hold a quote."""
    values = cells.numbers.values
    quoted = np.flatnonzero(~np.isnan(values))
    if not 0 < quoted.size <= _MOST_QUOTES:
        raise FileError(_place(cells), f"there are {quoted.size:,} quotes, and there must be 1 to {_MOST_QUOTES:,}")
    if (bad := first(values <= 0)) is not None:
        raise FileError(cells.place(bad), f"{values[bad]:g} is not a volatility; empty the cell if there is no quote")
    for name, years in ("an expiry", cells.expiries[quoted]), ("a tenor", cells.tenors[quoted]):
        if (bad := first((years <= 0) | (years > _LONGEST))) is not None:
            problem = f"{name} of {years[bad]:g} years is not plausible; write it as in '6M' or '10Y'"
            raise FileError(cells.place(quoted[bad]), problem)
    return quoted


def _to_decimal(
    cells: Cells, quoted: np.ndarray, kind: str, unit: Unit | None, texts: tuple[str, ...]
) -> tuple[np.ndarray, str]:
    (values, signed), (low, high) = (part[quoted] for part in cells.numbers), _USUAL[kind]
    if any(
        re.search(r"\b(?:bps? (?:per |a )?day|per day|daily (?:bp|vol))", phrase(text)) for text in cells.column.texts
    ):
        raise FileError(_place(cells), "these are daily volatilities; give yearly ones")
    chosen = "percent" if signed.all() else unit or stated(UNIT_WORDS, texts)
    middle = float(np.median(values if signed.all() else values[~signed]))
    fitting = [name for name in get_args(Unit) if low <= middle / DIVISORS[name] <= high]
    if chosen is None:
        problem = f"the file does not state the unit of volatilities near {middle:g}"
        raise FileError(_place(cells), problem, "unit", fitting or get_args(Unit))
    if signed.any() and chosen != "percent":
        raise FileError(cells.place(quoted[signed.argmin()]), "other quotes have a percent sign, and this one has none")

    typical = middle if signed.all() else middle / DIVISORS[chosen]
    margin = 1.5 if unit else 1  # The user's word is believed further than the file's.
    if not low / margin**4 <= typical <= high * margin:
        problem = f"in {chosen}, {100 * typical:.3g}% is not a plausible {kind} volatility"
        if fitting and not signed.all():
            raise FileError(_place(cells), problem, "unit", fitting)
        raise FileError(_place(cells), f"{problem}; check the unit, or the kind", "kind", set(_USUAL) - {kind})
    return np.where(signed, values, values / DIVISORS[chosen]), chosen


def _shifts(
    cells: Cells, quoted: np.ndarray, given: float | None, decimal: str | None, texts: tuple[str, ...]
) -> np.ndarray:
    if given is None and cells.shift is not None:
        shifts = _rates(cells, cells.shift, quoted, decimal)
        cells.table.take(quoted).refuse(shifts < 0, cells.shift, "a shift cannot be negative")
        return shifts
    if given is None:
        found = {_amount(match) for text in texts for match in _SHIFT.finditer(text[:1000].replace("_", " "))}
        mentioned = any(re.search(r"\b(?:shift|displace|sln\b)", phrase(text)) for text in texts)
        if len(found) > 1 or max(found, default=0) > 0.1 or (mentioned and not found):
            raise FileError(_place(cells), "the volatilities are shifted, but by how much is not clear", "shift")
        given = max(found, default=0.0)
    return np.full(len(quoted), given)


def _amount(match: re.Match[str]) -> float:
    number, unit = match.group(1, 2) if match[1] else match.group(3, 4)
    return float(number.replace(",", ".")) / {None: 1, "%": 100}.get(unit, 10_000)


def _strikes(cells: Cells, column: int, quoted: np.ndarray, decimal: str | None) -> np.ndarray:
    strikes = _rates(cells, column, quoted, decimal)
    # Spreads from the money come in steps around 0, or all on one side of it.
    if (
        (strikes == 0).any()
        and abs(strikes.min()) in (0, strikes.max())
        and "absolute" not in phrase(cells.table.names[column])
    ):
        problem = "these may be spreads from the money; name the column 'strike spread' or 'absolute strike'"
        raise FileError(cells.table.place(column=column), problem)
    return strikes


def _rates(cells: Cells, position: int, quoted: np.ndarray, decimal: str | None) -> np.ndarray:
    """A column of strikes or shifts, which has a unit of its own."""
    (numbers,) = read_numbers(cells.table.take(quoted), [position], decimal)
    column = dataclasses.replace(cells.column, position=position, labels=(cells.table.names[position],), titles=())
    with contextlib.suppress(FileError):
        rates = to_decimal(numbers, None, column, years=10, curve=True)[0] if numbers.values.any() else numbers.values
        if abs(rates).max() <= 0.2:
            return rates
    raise FileError(
        cells.table.place(column=position), "the unit is not clear; put (%), (bp) or (decimal) in the header"
    )
