"""From the cells of a file to the fields of its model points."""

import dataclasses
import math
from collections.abc import Callable, Mapping

import numpy as np
import polars as pl

from jaxprice.io.books._basis import BasisFile
from jaxprice.io.books._layout import Layout
from jaxprice.io.books._vocabulary import DATES, DEFAULTS
from jaxprice.io.tables import FileError, Table, date_like, first, read_dates, read_numbers, shown

Tally = Callable[[np.ndarray, str], None]
"""Takes some rows, and what is to be said of them."""

_FOR_LIFE, _LONGEST_TERM = 999, 130
_LIFE = dict.fromkeys(["life", "whole life", "whole of life", "for life", "lifetime", "wl"], str(_FOR_LIFE))
_FREQUENCIES = {
    "1": "a y annual annually yearly",
    "2": "h half-yearly semiannual semiannually semi-annual semi-annually",
    "4": "q quarterly",
    "12": "m monthly",
}
_WORDS = {
    "term": _LIFE,
    "premium_term": _LIFE,
    "premium_frequency": {word: number for number, words in _FREQUENCIES.items() for word in words.split()},
}
# A book of several products leaves empty what does not apply.
_WHEN_EMPTY = dict.fromkeys(["death_benefit", "maturity_benefit", "premium", "instalment", "annuity"], (0, "0")) | {
    "annuity_start": (0, "0"),
    "term": (_FOR_LIFE, "for life"),
    "premium_term": (_FOR_LIFE, "the whole term"),
}


def model_points(table: Table, layout: Layout, basis: BasisFile, tally: Tally) -> dict[str, np.ndarray]:
    """Every field of a case but its basis, with a value for each row."""
    columns = layout.fields
    found = {name: np.full(table.height, value) for name, value in layout.constants.items()}
    found |= _numbers(table, {n: j for n, j in columns.items() if n not in DATES}, basis.options.get("decimal"), tally)
    for name in found.keys() & {"term", "premium_term"}:
        if (row := first((found[name] > _LONGEST_TERM) & (found[name] < _FOR_LIFE))) is not None:
            problem = f"{name} is in years, or {_FOR_LIFE} for life, got {found[name][row]:g}"
            raise FileError(table.place(row, columns.get(name)), problem)
        found[name] = np.where(found[name] >= _FOR_LIFE, math.inf, found[name])
    if "years_in_force" in found:
        found["months_in_force"] = np.floor(12 * found["years_in_force"] + 0.06)  # As when 1/12 is written 0.08.
    if columns.keys() & DATES:
        found |= _from_dates(table, columns, found, basis)
    points = {name: found[name] if name in found else np.full(table.height, value) for name, value in DEFAULTS.items()}
    if "instalment" in found:
        points["premium"] = found["instalment"] * points["premium_frequency"]
    # How often nothing is paid does not matter, and files put 0 there.
    points["premium_frequency"] = np.where(points["premium"] == 0, 12.0, points["premium_frequency"])
    return points


def _numbers(table: Table, columns: Mapping[str, int], decimal: str | None, tally: Tally) -> dict[str, np.ndarray]:
    cells = table.cells.get_columns()
    for name, column in columns.items():
        numeric = cells[column].dtype.is_numeric()
        text = cells[column] if numeric else table.text(column)
        if name in _WORDS and not numeric:
            text = text.str.to_lowercase().replace_strict(_WORDS[name], default=text)
        empty = text.is_null() if numeric else text == ""
        if (name in _WHEN_EMPTY or name == "premium_frequency") and empty.any():
            value, meaning = _WHEN_EMPTY.get(name, (0, ""))
            text = text.cast(pl.Float64).fill_null(value) if numeric else text.replace("", str(value))
            if meaning:
                tally(empty.to_numpy(), f"an empty {name} is taken as {meaning}.")
        cells[column] = text.alias(cells[column].name)
    filled = dataclasses.replace(table, cells=pl.DataFrame(cells))
    numbers = read_numbers(filled, list(columns.values()), decimal)
    return {name: column.values for name, column in zip(columns, numbers, strict=True)}


def _from_dates(
    table: Table, columns: Mapping[str, int], found: Mapping[str, np.ndarray], basis: BasisFile
) -> dict[str, np.ndarray]:
    if (today := basis.valuation_date) is None:
        place = table.place(column=next(columns[name] for name in DATES if name in columns))
        raise FileError(place, f"dates need valuation_date = YYYY-MM-DD under [projection] in {basis.name}")
    dates = {name: _dates(table, columns[name], basis.options.get("date_order")) for name in DATES if name in columns}
    worked = {}
    if (issue := dates.get("issue_date")) is not None:
        months = np.where(issue < today, np.maximum(_months(issue, today), 1), -_months(today, issue))
        # A term that ended earlier in the last month has been paid for.
        ended = (months == 12 * found.get("term", math.inf)) & (_later(issue, months) < today)
        worked["months_in_force"] = (months + ended).astype(float)
    else:
        issue = _later(today, -np.clip(found.get("months_in_force", 0), -1e4, 1e4).astype(int))
    if (birth := dates.get("date_of_birth")) is not None:
        if (row := first(birth > issue)) is not None:
            problem = f"the birth, on {birth[row]}, is after the issue; correct it, or write its year in full"
            raise FileError(table.place(row, columns["date_of_birth"]), problem)
        worked["entry_age"] = (_months(birth, issue) // 12).astype(float)
    return worked


def _dates(table: Table, column: int, order: str | None) -> np.ndarray:
    cells = table.cells.to_series(column)
    if cells.dtype in (pl.Date, pl.Datetime) and not cells.has_nulls():
        return cells.dt.date().to_numpy()
    # A book has few different dates, and each is spelt out in Python.
    text = table.text(column)
    rows = text.arg_unique().to_numpy()
    distinct = table.take(rows)
    if (row := first(~date_like(distinct.text(column)))) is not None:
        cell = distinct.text(column)[row]
        raise FileError(distinct.place(row, column), f"{shown(cell)} is not a date" if cell else "the cell is empty")
    dates = read_dates(distinct, column, order)  # type: ignore[arg-type]
    return dates[text.replace_strict(distinct.text(column), np.arange(len(rows))).to_numpy()]


def _later(day: np.ndarray | np.datetime64, months: np.ndarray) -> np.ndarray:
    """The same day of a later month, or that month's last."""
    month = day.astype("M8[M]")
    target, one = month + months.astype("m8[M]"), np.timedelta64(1, "M")
    return np.minimum(target + (day - month), (target + one) - np.timedelta64(1, "D"))


def _months(start: np.ndarray | np.datetime64, end: np.ndarray | np.datetime64) -> np.ndarray:
    """Completed months."""
    months = (end.astype("M8[M]") - start.astype("M8[M]")).astype(int)
    return months - (_later(start, months) > end)
