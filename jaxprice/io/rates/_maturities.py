"""Maturities as they are written: `10`, `3 Mo`, `1Y6M`, or within a description."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from jaxprice.io.tables import FileError, NoTableError, Panel, Table, first, read_numbers, shown, split_panel, words

_PER_YEAR = {
    **dict.fromkeys(("y", "yr", "yrs", "year", "years", "jahr", "jahre", "an", "ans"), 1.0),
    **dict.fromkeys(("m", "mo", "mos", "mth", "mths", "month", "months", "monat", "monate", "mois"), 12.0),
    **dict.fromkeys(("w", "wk", "wks", "week", "weeks"), 365 / 7),
    **dict.fromkeys(("d", "day", "days"), 365.0),
}
_HEADER_WORDS = {"maturity", "maturities", "tenor", "tenors", "term", "time", "times", "t", "laufzeit", "horizon"}
_PART = rf"(\d+(?:[.,]\d+)?)[-\s_]*({'|'.join(_PER_YEAR)})(?![a-z])"
_PLAIN = re.compile(r"\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?")
_LONGEST = 200


def parse_maturity(text: str) -> float | None:
    """The years in a maturity that states its unit."""
    text = text.strip().lower()
    if text in ("on", "o/n", "overnight"):
        return 1 / 365
    return _years(text) if re.fullmatch(rf"(?:{_PART}\.?\s*)+", text[:40]) else None


def _years(text: str) -> float:
    return sum(float(count.replace(",", ".")) / _PER_YEAR[unit] for count, unit in re.findall(_PART, text))


def maturity_in(labels: Iterable[str]) -> float | None:
    """The maturity in the first label that mentions exactly one, such as `Yield at 10-year constant maturity`."""
    for label in labels:
        if (years := parse_maturity(label)) is not None:
            return years
        found = {_years(match[0]) for match in re.finditer(rf"(?:{_PART})+", label[:1000].lower())}
        if len(found) == 1:
            return found.pop()
    return None


def is_maturity(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text)) or parse_maturity(text) is not None


def is_maturity_header(text: str) -> bool:
    said = set(words(text)) - {"in", "to", "residual", "remaining"}
    return bool(said) and said <= _HEADER_WORDS | _PER_YEAR.keys() and not said <= {"y", "m", "d", "w"}


def maturity_panel(table: Table) -> Panel:
    """The panel whose axis is a column of maturities, known by its header, its units or its round, rising numbers."""
    columns = list(zip(*table.top(), strict=True))
    tests: list[Callable[[tuple[str, ...]], bool]] = [
        lambda cells: any(is_maturity_header(a) and any(map(is_maturity, cells[i:])) for i, a in enumerate(cells)),
        lambda cells: sum(parse_maturity(cell) is not None for cell in cells) > 1,
        _is_ladder,
    ]
    axis = next((j for test in tests for j, cells in enumerate(columns) if test(cells)), None)
    if axis is None:
        raise NoTableError(table.source, "no column or row holds maturities, such as 0.5, 10 or 3M")
    on_axis = np.array([is_maturity(cell) for cell in table.text(axis)])
    return split_panel(table, axis, on_axis, is_maturity_header, "maturity")


def _is_ladder(cells: tuple[str, ...]) -> bool:
    years = np.array([float(cell.replace(",", ".")) for cell in cells if _PLAIN.fullmatch(cell)])
    if len(years) < 3 or years.max() > _LONGEST:
        return False
    return bool((np.diff(years) > 0).all() and (abs(years * 12 - (years * 12).round()) < 0.05).all())


def read_maturities(table: Table, column: int, decimal: str | None) -> np.ndarray:
    """A column of maturities in years. Plain numbers are in the unit that the header names, or else in years."""
    text = table.text(column)
    if (row := first(np.array([not is_maturity(cell) for cell in text]))) is not None:
        raise FileError(table.place(row, column), f"{shown(text[row])} is not a maturity")
    years = np.array([parse_maturity(cell) for cell in text], float)
    plain = np.flatnonzero(np.isnan(years))
    if plain.size:
        counts = read_numbers(table.take(plain), [column], decimal)[0].values
        years[plain] = in_years(counts, table.names[column], table.place(column=column))
    return years


def in_years(counts: np.ndarray, header: str, place: str) -> np.ndarray:
    per_year = next((_PER_YEAR[word] for word in words(header) if word in _PER_YEAR), None)
    like_months = np.isin([12, 24], counts).all() and not (counts[counts > 12] % 6).any()
    if (per_year is None and like_months) or counts.max() / (per_year or 1) > _LONGEST:
        problem = "these maturities do not look like years; put their unit in the header, as in 'Maturity (months)'"
        raise FileError(place, problem)
    return counts / (per_year or 1)
