"""Dates in their many spellings. A month, a quarter or a year stands for its first day."""

import datetime
import re
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from jaxprice.io.tables._errors import FileError, check_choice, shown
from jaxprice.io.tables._table import Table, key

DateOrder = Literal["day-first", "month-first"]
DateLike = str | int | datetime.date | np.datetime64

# In English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_YEAR = r"(?P<y>1[6-9]\d\d|2[01]\d\d)"
_ANY_YEAR = r"'?(?P<y>1[6-9]\d\d|2[01]\d\d|\d\d)"
_NAME = r"(?P<name>[^\W\d_]{3,10})"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th|er)?"
_GAP = r"[-/.,\s]*"
_CLOCK = re.compile(
    r"[T,\s]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|gmt|[-+]\d\d:?\d\d)?$", re.IGNORECASE
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,\s]+", re.IGNORECASE)
_BARE = re.compile(rf"(?:{_YEAR}(?:(?P<m>[01]\d)(?P<d>[0-3]\d)?)?|(?P<serial>[1-6]\d{{4}}))(?:\.0+)?")
# Japan's eras, by initial and by name, with the year before the first of each.
_ERAS = {"M": 1867, "T": 1911, "S": 1925, "H": 1988, "R": 2018}
_ERAS |= dict(zip(("明治", "大正", "昭和", "平成", "令和"), _ERAS.values(), strict=True))
_ERA_DATE = re.compile(
    rf"(?P<era>{'|'.join(_ERAS)})\s?(?P<y>\d\d?|元)(?:[./](?=\d+[./]\d)|年)\s?(?P<m>\d\d?)[./月]\s?(?:(?P<d>\d\d?)日?)?"
)
_SPELLINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}[-/.年]\s?(?P<m>\d\d?)[-/.月]\s?(?P<d>\d\d?)[日.]?",
        rf"(?P<a>\d\d?)(?P<mark>[-/.])\s?(?P<b>\d\d?)(?P=mark)\s?{_ANY_YEAR}",
        rf"{_DAY}{_GAP}(?:de )?{_NAME}{_GAP}(?:de )?{_ANY_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}[-/.,\s]+{_ANY_YEAR}",
        rf"{_NAME}{_GAP}{_ANY_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
        rf"{_YEAR}(?:[-/ 年]|[-\s]?M)(?P<m>\d\d?)月?",
        rf"(?P<m>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}[-/:\s]?[QT](?P<q>[1-4])",
        rf"[QT](?P<q>[1-4])[-/\s]?{_ANY_YEAR}",
        rf"(?P<q>[1-4])Q[-\s]?{_ANY_YEAR}",
        rf"{_YEAR}[-\s]?[SH](?P<half>[12])",
        rf"{_YEAR}-?W(?P<week>\d\d)",
        rf"{_YEAR} \[YR\d+\]",
    )
]


class Spelling(NamedTuple):
    year: int
    month: int
    day: int
    months: int = 0  # The length of the period, or 0 for a day.
    mark: str = ""  # The separator, where the day and the month may be the other way round.
    bare: bool = False  # Only digits, so perhaps not a date at all.


def spelling(text: str) -> Spelling | None:
    """The parts of a date, which need not exist in the calendar."""
    if match := _BARE.fullmatch(text):
        return _from_groups(match.groupdict())._replace(bare=True)
    if not 4 <= len(text) <= 50 or re.fullmatch(r"[-+]?\d*[.,]?\d*", text):
        return None
    if match := _ERA_DATE.fullmatch(text):
        year = _ERAS[match["era"]] + int(match["y"].replace("元", "1"))
        return _from_groups(match.groupdict() | {"y": str(year)})
    text = _WEEKDAY.sub("", _CLOCK.sub("", text))
    for pattern in _SPELLINGS:
        if match := pattern.fullmatch(text):
            groups = match.groupdict()
            if "name" not in groups or month_number(groups["name"]):
                return _from_groups(groups)
    return None


def month_number(name: str) -> int | None:
    return _MONTHS.get(key(name))


def _from_groups(groups: dict[str, str]) -> Spelling:
    found = {name: int(text) for name, text in groups.items() if text and text.isdecimal()}
    if "serial" in found:
        return Spelling(*(datetime.date(1899, 12, 30) + datetime.timedelta(found["serial"])).timetuple()[:3])
    year = found["y"]
    if year < 100:
        # Observations lie in the past.
        year += 2000 if 2000 + year <= datetime.date.today().year + 1 else 1900
    if "a" in found:
        return Spelling(year, found["b"], found["a"], mark=groups["mark"])
    if "week" in found:
        monday = datetime.date.fromisocalendar(year, 1, 1) + datetime.timedelta(weeks=found["week"] - 1)
        return Spelling(*monday.timetuple()[:3])
    for name, months in ("q", 3), ("half", 6):
        if name in found:
            return Spelling(year, (found[name] - 1) * months + 1, 1, months)
    month = month_number(groups["name"]) if "name" in groups else found.get("m")
    if month is None:
        return Spelling(year, 1, 1, 12)
    return Spelling(year, month, found.get("d", 1), 0 if "d" in found else 1)


def date_like(text: pl.Series) -> np.ndarray:
    found = _iso(text).is_not_null().to_numpy(writable=True)
    found[~found] = [spelling(cell) is not None for cell in text.filter(~found)]
    return found


def _iso(text: pl.Series) -> pl.Series:
    return text.str.extract(r"^([12][0-9]{3}-[0-9]{2}-[0-9]{2})(?:[T ][0-9:.]+)?$").str.to_date(
        "%Y-%m-%d", strict=False
    )


def read_dates(table: Table, column: int, order: DateOrder | None) -> np.ndarray:
    """A column in which every cell is `date_like`, as `datetime64[D]`."""
    check_choice("date_order", order, ("day-first", "month-first"))
    text = table.text(column)
    dates = _iso(text).to_numpy(writable=True)
    spelt = {int(row): parts for row in np.flatnonzero(np.isnat(dates)) if (parts := spelling(text[int(row)]))}
    doubtful = {row: parts for row, parts in spelt.items() if parts.mark}
    if doubtful and order is None:
        order = _order(table, column, doubtful)
    for row, (year, month, day, _, mark, _) in spelt.items():
        if mark and order == "month-first":
            month, day = day, month
        try:
            dates[row] = datetime.date(year, month, day)
        except ValueError:
            reading = f" when read {order}" if mark else ""
            raise FileError(table.place(row, column), f"{shown(text[row])} is not a date{reading}") from None
    return dates


def _order(table: Table, column: int, dates: dict[int, Spelling]) -> DateOrder:
    days, months = sum(date.day > 12 for date in dates.values()), sum(date.month > 12 for date in dates.values())
    if days or months:
        return "day-first" if days >= months else "month-first"
    # Nobody writes the month first with points.
    row = next((row for row, date in dates.items() if date.day != date.month and date.mark != "."), None)
    if row is None:
        return "day-first"
    problem = f"{shown(table.text(column)[row])} could have the day or the month first"
    raise FileError(table.place(row, column), f"{problem}; say day-first or month-first", "date_order")


def period(value: DateLike, name: str) -> tuple[np.datetime64, np.datetime64]:
    """The first and the last day of a date, month, quarter or year that is given as an option."""
    text = str(value).strip()
    parts = spelling(text)
    try:
        if parts is None or parts.mark:
            raise ValueError
        start = np.datetime64(datetime.date(*parts[:3]), "D")
    except ValueError:
        raise ValueError(f"{name} must be a date such as 1990, 1990-06 or 1990-06-30, got {shown(text)}") from None
    after = (start.astype("M8[M]") + np.timedelta64(parts.months, "M")).astype("M8[D]")
    return start, after - np.timedelta64(1, "D") if parts.months else start
