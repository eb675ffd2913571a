"""Dates, which polars parses from a list of formats. A month, a quarter or a year stands for its first day."""

import datetime
from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np
import polars as pl

from jaxprice.io.tables._errors import FileError, check_choice, shown
from jaxprice.io.tables._table import Table, first

DateOrder = Literal["day-first", "month-first"]
DateLike = str | int | datetime.date | np.datetime64

# Each is rewritten in turn, to leave numbers and English months with one blank between them.
_TIDYING = {
    r"^(\d+)\.0+$|^[-+]?\d*[.,]\d*$": "${1}",  # A decimal is no date.
    r"\p{M}|^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|[t,\s]+\d\d?:\d\d.*|\[yr\d+\]": "",
    r"^(\d{4})(\d\d)(\d\d)?$": "${1} ${2} ${3}",
    r"(\d)(?:st|nd|rd|th|er)\b|\bde\b|[-/.,:'年月日]": "${1} ",
    r"(\d)(\pL)": "${1} ${2}",
    r"(\pL)(\d)": "${1} ${2}",
    r"\b(\d) q\b( \d{2,4})": "q ${1}${2}",
    r" +": " ",
}
# In English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = {
    "jan": "jan|ene|gen",
    "feb": "fe[bv]",
    "mar": "ma[ar]|mr[tz]",
    "apr": "a[bpv]r",
    "may": "ma[giy]|mei",
    "jun": "jui?n|giu",
    "jul": "jui?l|lug",
    "aug": "aug|aou|ago",
    "sep": "se[pt]",
    "oct": "o[cktu]t",
    "nov": "nov",
    "dec": "d[ei][cz]",
}
_TIDYING |= {rf"\b(?:{starts})[a-z]{{0,7}}\b": month for month, starts in _MONTHS.items()}
# The year before the first of each of Japan's eras.
_ERAS = {"s": 1925, "h": 1988, "r": 2018, "昭和": 1925, "平成": 1988, "令和": 2018}
_DAYS = ("%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d")
_PERIODS = {
    1: ("%Y %m", "%Y m %m", "%m %Y", "%b %Y", "%Y %b"),
    3: ("%Y q %m", "q %m %Y", "%Y t %m", "t %m %Y"),
    6: ("%Y s %m", "%Y h %m"),
}
_MAY_BE_A_DATE = r"^\d{4}|\d\D+\d+\D+\d|\pL.*\d\d|年|[^\d.]\d{4}$|\d\d\.\d{4}$"
_SPREADSHEETS_DAY_0 = datetime.date(1899, 12, 30)


class Dates(NamedTuple):
    """For each of some cells. What is not a date is `NaT`."""

    day_first: np.ndarray
    month_first: np.ndarray
    months: np.ndarray  # The length of the period, or 0 for a day.

    @property
    def valid(self) -> np.ndarray:
        return ~np.isnat(self.day_first) | ~np.isnat(self.month_first)


def parse_dates(text: pl.Series) -> Dates:
    distinct = text.drop_nulls().unique()
    # Trying every format is slow, so it is kept for the cells that may be dates and are not as ISO writes them.
    iso = distinct.str.extract(r"^((?:1[6-9]|2[01])\d\d-\d\d-\d\d)$").str.to_date("%Y-%m-%d", strict=False)
    others = distinct.filter(iso.is_null() & distinct.str.contains(_MAY_BE_A_DATE))
    days = iso.drop_nulls().append(pl.Series([None], dtype=pl.Date))
    frame = pl.DataFrame({"day_first": days, "month_first": days}).with_columns(months=0)
    frame = pl.concat([_in_any_format(others), frame]) if len(others) else frame

    known = pl.Enum(others.append(distinct.filter(iso.is_not_null())))
    places = text.cast(known, strict=False).to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
    return Dates(*(column.to_numpy()[places] for column in frame))


def _in_any_format(distinct: pl.Series) -> pl.DataFrame:
    cell = pl.col("cell")
    tidy = cell.str.normalize("NFKD").str.to_lowercase().str.replace("元", "1")
    for old, new in _TIDYING.items():
        tidy = tidy.str.replace_all(old, new)
    frame = pl.DataFrame({"cell": distinct}).select(tidy.str.strip_chars()).select(_with_full_year(cell).alias("cell"))

    def parsed(*formats: str, start: str = "", end: str = "") -> pl.Expr:
        dates = [(start + cell + end).str.to_date(form, strict=False) for form in formats]
        return pl.coalesce(pl.when(date.dt.year().is_between(1600, 2199)).then(date) for date in dates)

    # Quarters and half-years are numbered where the format has a month.
    periods = {length: parsed(*(f"%d {form}" for form in forms), start="1 ") for length, forms in _PERIODS.items()}
    periods[12] = parsed("%m %d %Y", start="1 1 ")
    serial = pl.lit(_SPREADSHEETS_DAY_0) + pl.duration(days=cell.str.extract(r"^([1-6]\d{4})$").cast(pl.Int64))
    certain = pl.coalesce(
        parsed(*_DAYS),
        parsed("%G w %V %u", end=" 1"),
        serial,
        *(pl.date(day.dt.year(), (day.dt.month() - 1) % (12 // n) * n + 1, 1) for n, day in periods.items()),
    )
    return frame.select(
        day_first=pl.coalesce(certain, parsed("%d %m %Y")),
        month_first=pl.coalesce(certain, parsed("%m %d %Y")),
        months=pl.coalesce(
            pl.when(serial.is_not_null()).then(0),
            *(pl.when(day.is_not_null()).then(length) for length, day in periods.items()),
            0,
        ),
    )


def _with_full_year(cell: pl.Expr) -> pl.Expr:
    """A year of two digits is the latest that is not after next year, as observations lie in the past."""
    short = cell.str.extract(r"^(?:\d\d? \w+|[a-z]{3} \d\d?|[a-z]{3}|[qt] \d) (\d\d)$").cast(pl.Int64)
    year = short + pl.when(short <= datetime.date.today().year - 1999).then(2000).otherwise(1900)
    era = cell.str.extract_groups(r"^(\pL+) (\d\d?)( \d\d?(?: \d\d?)?)$").struct
    western = era[0].replace_strict(_ERAS, default=None) + era[1].cast(pl.Int64)
    return pl.coalesce(western.cast(pl.String) + era[2], cell.str.head(-2) + year.cast(pl.String), cell)


def read_dates(
    table: Table, columns: Sequence[int], order: DateOrder | None, *, days: bool = False
) -> list[np.ndarray]:
    """Some columns as `datetime64[D]`, all in one order. With `days`, a month or a year will not do."""
    check_choice("date_order", order, get_args(DateOrder))
    parsed = {column: parse_dates(table.text(column)) for column in columns}
    for column, dates in parsed.items():
        table.refuse(~dates.valid | (days & (dates.months > 0)), column, f"{{}} is not a {'day' if days else 'date'}")

    if order is None:
        against_days = sum(np.isnat(dates.day_first).sum() for dates in parsed.values())
        against_months = sum(np.isnat(dates.month_first).sum() for dates in parsed.values())
        order = "month-first" if against_days > against_months else "day-first"
        for column, dates in parsed.items() if not against_days + against_months else ():
            # Nobody writes the month first with points.
            row = first(dates.day_first != dates.month_first)
            if row is not None and "." not in (cell := table.text(column)[row]):
                problem = f"{shown(cell)} could have the day or the month first"
                raise FileError(table.place(row, column), problem, "date_order", get_args(DateOrder))

    chosen = [dates.day_first if order == "day-first" else dates.month_first for dates in parsed.values()]
    for column, values in zip(columns, chosen, strict=True):
        table.refuse(np.isnat(values), column, f"{{}} is not a date when read {order}")
    return chosen


def period(value: DateLike, name: str) -> tuple[np.datetime64, np.datetime64]:
    """The first and the last day of a date, month, quarter or year that is given as an option."""
    (start,), (other,), (months,) = parse_dates(pl.Series([str(value)]))
    if start != other:
        raise ValueError(f"{name} must be a date such as 1990, 1990-06 or 1990-06-30, got {shown(value)}")
    after = (start.astype("M8[M]") + np.timedelta64(months, "M")).astype("M8[D]")
    return start, after - np.timedelta64(1, "D") if months else start
