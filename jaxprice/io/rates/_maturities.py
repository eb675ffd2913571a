"""Maturities as they are written: `10`, `3 Mo`, `1Y6M`, or within a description."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from jaxprice.io.tables import Column, FileError, NoTableError, Table, columns_beside, phrase, read_numbers

# In English, German, French, Spanish, Italian, Dutch, Portuguese and Japanese.
_UNITS = {
    1.0: "y yr yrs year years jahr jahre jahren an ans annee annees ano anos anno anni jaar jaren 年",
    12.0: "m mo mos mth mths month months monat monate monaten mois mes meses mese mesi maand maanden ヶ月 か月 カ月",
    365 / 7: "w wk wks week weeks woche wochen semaine semaines semana semanas 週",
    365.0: "d day days tag tage tagen jour jours dia dias giorni dagen",
}
_PER_YEAR = {name: count for count, names in _UNITS.items() for name in names.split()}
_HEADER_WORDS = {
    *("maturity", "maturities", "tenor", "tenors", "term", "time", "times", "t", "horizon", "ttm"),
    *("laufzeit", "restlaufzeit", "maturite", "echeance", "plazo", "vencimiento", "scadenza", "looptijd", "prazo"),
}
_PART = rf"(\d+(?:[.,]\d+)?)[-\s_]*({'|'.join(_PER_YEAR)})(?![a-z])"
_RUN = re.compile(rf"(?:{_PART} ?)+")
_PLAIN = re.compile(r"\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?")
LONGEST = 200


def _lower(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:1000]).strip().lower().replace("ñ", "n").replace("é", "e")


def parse_maturity(text: str) -> float | None:
    """The years in a maturity that states its unit."""
    text = _lower(text)
    if text in ("on", "o/n", "overnight"):
        return 1 / 365
    if code := re.fullmatch(r"(?:y(\d\d?))?_?(?:m(\d\d?))?", text):  # As Eurostat writes Y1_M6.
        return int(code[1] or 0) + int(code[2] or 0) / 12 or None
    return _years(text) if len(text) <= 40 and re.fullmatch(rf"(?:{_PART}\.?\s*)+", text) else None


def _years(text: str) -> float | None:
    """The sum of parts such as 1Y6M. 5Y5Y and 3M10Y are forward terms or spreads, and 025Y may be a quarter."""
    parts = re.findall(_PART, text)
    units = [_PER_YEAR[unit] for _, unit in parts]
    if units != sorted(set(units)) or re.fullmatch(r"0(?:25|50|75)", parts[0][0]):
        return None
    return sum(float(count.replace(",", ".")) / _PER_YEAR[unit] for count, unit in parts)


def maturity_in(labels: Iterable[str]) -> float | None:
    """The maturity in the first label that mentions exactly one, such as `Yield at 10-year constant maturity`."""
    for label in labels:
        if (years := parse_maturity(label)) is not None:
            return years
        found = {_years(match[0]) for match in _RUN.finditer(_lower(label))}
        if len(found) == 1 and None not in found:
            return found.pop()
    return None


def without_maturity(label: str) -> str:
    """The other words of a label."""
    rest = "" if is_maturity(label) else re.sub(_RUN.pattern, " ", label[:1000], flags=re.IGNORECASE)
    return " ".join(re.findall(r"[^\W_]+", rest))


def is_maturity(text: str) -> bool:
    return _PLAIN.fullmatch(text) is not None or parse_maturity(text) is not None


def is_maturity_header(text: str) -> bool:
    said = set(phrase(text).split()) - {"in", "en", "to", "residual", "remaining", "residuelle"}
    return bool(said) and said <= _HEADER_WORDS | _PER_YEAR.keys() and not said <= {"y", "m", "d", "w", "年"}


def beside_maturities(table: Table) -> list[Column]:
    """The columns beside one of maturities, which is known by its header, its units or its round, rising numbers."""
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
    return columns_beside(table, axis, on_axis, is_maturity_header, "maturity")


def _is_ladder(cells: tuple[str, ...]) -> bool:
    years = np.array([float(cell.replace(",", ".")) for cell in cells if _PLAIN.fullmatch(cell)])
    if len(years) < 3 or years.max() > LONGEST:
        return False
    return bool((np.diff(years) > 0).all() and (abs(years * 12 - (years * 12).round()) < 0.05).all())


def read_maturities(table: Table, column: int, decimal: str | None, titles: Sequence[str]) -> np.ndarray:
    text = table.text(column)
    table.refuse(np.array([not is_maturity(cell) for cell in text]), column, "{} is not a maturity")
    plain = np.flatnonzero([parse_maturity(cell) is None for cell in text])
    counts = read_numbers(table.take(plain), [column], decimal)[0].values
    cells = text.scatter(plain, list(map(str, counts))).to_list() if plain.size else text.to_list()
    return to_years(cells, [table.names[column], *titles], table.place(column=column))


def to_years(cells: Sequence[str], texts: Sequence[str], place: str) -> np.ndarray:
    """The unit of plain numbers is in their header, which is the first text, or in one about maturities."""
    years = np.array([parse_maturity(cell) for cell in cells], float)
    counts = np.array([float(cells[at].replace(",", ".")) for at in np.flatnonzero(np.isnan(years)).tolist()])
    nouns = "|".join(sorted(_HEADER_WORDS - {"t", "time", "term"}))
    about = rf"\b(?:{nouns})(?: are| is)?(?: given| expressed)? (?:in|en) (\w+)"
    said = [word for word in phrase(texts[0]).split() if word in _PER_YEAR]
    for text in texts[1:]:
        said += phrase(text).split() if is_maturity_header(text) else re.findall(about, phrase(text))
    per_year = next((_PER_YEAR[word] for word in said if word in _PER_YEAR), None)
    like_months = np.isin([12, 24], counts).all() and not (counts[counts > 12] % 6).any()
    years[np.isnan(years)] = counts / (per_year or 1)
    if (per_year is None and like_months) or years.max() > LONGEST:
        problem = "these maturities do not look like years; give their unit, as in '3M' or under 'Maturity (months)'"
        raise FileError(place, problem)
    return years
