"""The quoted volatilities of swaptions."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

import numpy as np

from jaxprice.io.rates._conventions import DIVISORS, UNIT_WORDS, Unit, to_decimal
from jaxprice.io.rates._volatility_layouts import Cells, Options, Rows, locate
from jaxprice.io.tables import (
    Choice,
    Column,
    FileError,
    FilePath,
    check_choice,
    find_table,
    first,
    named,
    no_effect,
    phrase,
    read_numbers,
    shown,
    stated,
)
from jaxprice.market import Kind

_KIND_WORDS = {
    "normal": r"(?<!log )\bnormal(?:i[sz]ed|vol\w*)?\b|\bbachelier\b|\b(?:n|bp) ?vols?\b",
    "lognormal": r"\blog ?normal|\bblack\b|\bs?ln ?vols?\b|\bsln\b|\bshifted\b|\bdisplaced\b",
}
_UNIT_WORDS = UNIT_WORDS | {"basis-points": UNIT_WORDS["basis-points"] + r"|\bbpvols?\b"}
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
        unit: The unit that they were taken to have.
        notes: How those were chosen, and other remarks.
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
        """What was read and what was assumed, as lines for the user."""
        which = (f" of {shown(self.name)}" if self.name else "") + (
            f" in sheet {shown(self.sheet)}" if self.sheet else ""
        )
        expiries, tenors = (f"{years.min():.3g} to {years.max():.3g}" for years in (self.expiries, self.tenors))
        where = "at the money" if self.strikes is None else "with their strikes"
        spans = f"expiries of {expiries} years, and tenors of {tenors}"
        return [f"Read {len(self.volatilities):,} volatilities{which}, {where}: {spans}.", *self.notes]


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
        unit: `"percent"`, `"decimal"` or `"basis-points"`, where the file does not say.
        shift: The shift of lognormal quotes as a decimal, where the file does not give it.
        column: Which quotes of a list, where there are several: their name, or some words of it.
        rows: Whether `"expiries"` or `"tenors"` run down a matrix, where the file leaves that in doubt.
        sheet: The sheet of a workbook. By default, the first with such quotes.
        decimal: The decimal mark, `"."` or `","`, where the file does not show it.
        encoding: The encoding of a text file that is not Unicode or cp1252.

    Raises:
        ValueError: With the row and column of a bad cell, or with the option that settles an ambiguity.
    """
    for name, value, choices in ("kind", kind, Kind), ("unit", unit, Unit), ("rows", rows, Rows):
        check_choice(name, value, get_args(choices))
    if shift is not None and not 0 <= shift <= 0.2:
        raise ValueError(f"shift must be a decimal from 0 to 0.2, such as 0.02 for 2%, got {shift}")
    options = Options(None if column is None else str(column), rows, decimal)
    cells = find_table(
        path,
        lambda table: locate(table.as_text(), options),
        sheet=sheet,
        encoding=encoding,
        prefer=lambda table: kind is None or named(_KIND_WORDS, [table.sheet]) in ([], [kind]),
    )
    quoted = _quoted(cells)
    texts = [cells.labels, cells.remarks, [cells.table.sheet], [Path(path).stem]]
    said = stated(_KIND_WORDS, *texts)
    if (sort := Choice(kind, "as given") if kind else said) is None:
        raise FileError(
            _place(cells), "the file does not say which kind of volatility this is; say normal or lognormal", "kind"
        )
    volatilities, quoted_in, notes = _to_decimal(cells, quoted, sort.value, unit, texts)
    if said and said.value != sort.value:
        notes.append(f"Warning: the file says {said.value}, and --kind read the volatilities as {kind}.")
    shifts, about_shift = _shifts(cells, quoted, sort.value, shift, decimal, texts)
    strikes = None if cells.strike is None else _strikes(cells, cells.strike, quoted, decimal)

    terms = np.stack([cells.expiries[quoted], cells.tenors[quoted], 0 * volatilities if strikes is None else strikes])
    order = np.lexsort(terms[::-1])
    if (twice := first(np.count_nonzero(np.diff(terms[:, order]), axis=0) == 0)) is not None:
        expiry, tenor, _ = terms[:, order[twice]]
        problem = f"the expiry of {expiry:.3g} years with the tenor of {tenor:.3g} appears twice; keep one"
        raise FileError(cells.place(quoted[order[twice + 1]]), problem)
    if (odd := first(abs(np.log(volatilities / np.median(volatilities))) > np.log(_ODD))) is not None:
        position = cells.table.position(*map(int, cells.places[quoted[odd]]))
        notes.append(f"Warning: the quote in {position} is far from the others; check it.")
    if empty := len(cells.expiries) - len(quoted):
        notes.append(f"Swaptions with no quote: {empty:,}.")
    return VolatilityQuotes(
        expiries=terms[0, order],
        tenors=terms[1, order],
        volatilities=volatilities[order],
        kind="normal" if sort.value == "normal" else "lognormal",
        shift=shifts[order],
        strikes=None if strikes is None else strikes[order],
        name=cells.name,
        unit=quoted_in.value,
        notes=(sort.line("kind"), quoted_in.line("unit"), *about_shift, *notes, *cells.table.notes),
        sheet=cells.table.sheet,
    )


def _place(cells: Cells) -> str:
    return cells.table.place(column=int(cells.places[0, 1])) if cells.name else cells.table.source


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
    cells: Cells, quoted: np.ndarray, kind: str, unit: Unit | None, texts: list[Sequence[str]]
) -> tuple[np.ndarray, Choice, list[str]]:
    (values, signed), (low, high) = (part[quoted] for part in cells.numbers), _USUAL[kind]
    if any(
        re.search(r"\b(?:bps? (?:per |a )?day|per day|daily (?:bp|vol))", phrase(text))
        for text in (*texts[0], *texts[1])
    ):
        raise FileError(_place(cells), "these are daily volatilities; give yearly ones")
    said, notes = stated(_UNIT_WORDS, *texts), []
    choice = Choice("percent", "as the cells say") if signed.all() else Choice(unit, "as given") if unit else said
    middle = float(np.median(values if signed.all() else values[~signed]))
    fitting = [name for name in get_args(Unit) if low <= middle / DIVISORS[name] <= high]
    advice = f"say {fitting[0]}, if they are {kind}," if fitting else "say percent, decimal or basis-points"
    if choice is None:
        raise FileError(
            _place(cells), f"the file does not state the unit of volatilities near {middle:g}; {advice}", "unit"
        )
    if signed.any() and choice.value != "percent":
        raise FileError(cells.place(quoted[signed.argmin()]), "other quotes have a percent sign, and this one has none")
    typical = middle if signed.all() else middle / DIVISORS[choice.value]
    # The user's word is believed further than the file's.
    margin = 1.5 if choice.reason == "as given" else 1
    if not low / margin**4 <= typical <= high * margin:
        problem = f"{100 * typical:.3g}% is not a plausible {kind} volatility"
        if fitting and not signed.all():
            raise FileError(_place(cells), f"in {choice.value}, {problem}; {advice}", "unit")
        other = "lognormal" if kind == "normal" else "normal"
        raise FileError(_place(cells), f"{problem}; check the unit, or if they are {other}, say so", "kind")
    if unit and signed.all():
        notes.append(no_effect("unit", "every cell has a percent sign"))
    elif unit and said and said.value != unit:
        notes.append(f"The file says {said.value}, and --unit overruled it.")
    return np.where(signed, values, values / DIVISORS[choice.value]), choice, notes


def _shifts(
    cells: Cells,
    quoted: np.ndarray,
    kind: str,
    given: float | None,
    decimal: str | None,
    texts: list[Sequence[str]],
) -> tuple[np.ndarray, list[str]]:
    if kind == "normal":
        return np.zeros(len(quoted)), [] if given is None else [no_effect("shift", "the volatilities are normal")]
    if given is None and cells.shift is not None:
        shifts = _rates(cells, cells.shift, quoted, decimal)
        if shifts.min() < 0:
            raise FileError(cells.table.place(column=cells.shift.position), "a shift cannot be negative")
        return shifts, [
            f"Shift: {shifts.min():.2%} to {shifts.max():.2%}, from {shown(cells.shift.name)}; --shift changes it."
        ]
    reason, words = "as given", [text[:1000].replace("_", " ") for group in texts for text in group]
    if given is None:
        found = {_amount(match) for text in words for match in _SHIFT.finditer(text)}
        mentioned = any(re.search(r"\b(?:shift|displace|sln\b)", phrase(text)) for text in words)
        if len(found) > 1 or max(found, default=0) > 0.1 or (mentioned and not found):
            raise FileError(
                _place(cells), "the volatilities are shifted, but by how much is not clear; say it", "shift"
            )
        given, reason = (found.pop(), "as the file says") if found else (0.0, "since the file names none")
    return np.full(len(quoted), given), [Choice(f"{100 * given:g}%", reason).line("shift")]


def _amount(match: re.Match[str]) -> float:
    number, unit = match.group(1, 2) if match[1] else match.group(3, 4)
    return float(number.replace(",", ".")) / {None: 1, "%": 100}.get(unit, 10_000)


def _strikes(cells: Cells, column: Column, quoted: np.ndarray, decimal: str | None) -> np.ndarray:
    strikes = _rates(cells, column, quoted, decimal)
    # Spreads from the money come in steps around 0, or all on one side of it.
    if (strikes == 0).any() and abs(strikes.min()) in (0, strikes.max()) and "absolute" not in phrase(column.name):
        problem = "these may be spreads from the money; name the column 'strike spread' or 'absolute strike'"
        raise FileError(cells.table.place(column=column.position), problem)
    return strikes


def _rates(cells: Cells, column: Column, quoted: np.ndarray, decimal: str | None) -> np.ndarray:
    """A column of strikes or shifts, which has a unit of its own."""
    (numbers,) = read_numbers(cells.table.take(quoted), [column.position], decimal)
    place, unclear = (
        cells.table.place(column=column.position),
        "the unit is not clear; put (%), (bp) or (decimal) in the header",
    )
    if (bad := first(np.isinf(numbers.values))) is not None:
        raise FileError(cells.table.place(int(quoted[bad]), column.position), "the value is not finite")
    if not numbers.values.any():
        return numbers.values
    try:
        rates, _ = to_decimal(numbers, None, place, column.labels, years=10, stored=bool(cells.table.sheet), curve=True)
    except FileError:
        raise FileError(place, unclear) from None
    if abs(rates).max() > 0.2:
        raise FileError(place, unclear)
    return rates
