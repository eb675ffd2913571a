"""From the cells of a file to the fields of its model points."""

import math
from collections.abc import Mapping, Sequence
from typing import get_args

import numpy as np
import polars as pl

from jaxprice.io.books._basis import BasisFile
from jaxprice.io.books._fields import BENEFITS, DATES, DEFAULTS, UNITS
from jaxprice.io.books._files import answered_under, line
from jaxprice.io.books._layout import Layout
from jaxprice.io.books._rows import Rows
from jaxprice.io.cases import read_fields
from jaxprice.io.mortality import AgeBasis
from jaxprice.io.tables import FileError, Questions, Table, first, read_dates

_LONGEST_TERM = 130
_LIFE = dict.fromkeys(["999", "9999", "life", "whole life", "whole of life", "for life", "lifetime", "wl"], math.inf)
_FREQUENCIES = {
    1: "a y annual annually yearly",
    2: "h half-yearly semiannual semiannually semi-annual semi-annually",
    4: "q quarterly",
    12: "m monthly",
}
_EMPTY = dict.fromkeys(["", "-"], math.nan)
# A book of several products leaves empty what does not apply. `Rows` sees whether it may.
_SPELLINGS: dict[str, dict[str, float]] = dict.fromkeys((*BENEFITS, "premium", "instalment", "annuity_start"), _EMPTY)
_SPELLINGS |= dict.fromkeys(["term", "premium_term"], _LIFE | _EMPTY)
_SPELLINGS["premium_frequency"] = {word: count for count, words in _FREQUENCIES.items() for word in words.split()} | {
    "": 0
}
_MONTHS_AHEAD = {"last": 0, "nearest": 6, "next": 12}


def model_points(
    table: Table,
    layout: Layout,
    basis: BasisFile,
    rows: Rows,
    ages: tuple[Sequence[str | None], np.ndarray],
    questions: Questions,
) -> dict[str, np.ndarray]:
    """Every field of a case but its basis. `ages` has each life table's basis of ages, and which table each row has."""
    columns = {name: column for name, column in layout.fields.items() if name not in DATES}
    constants = {name: _SPELLINGS.get(name, {}).get(f"{value:g}", value) for name, value in layout.constants.items()}
    found = {name: np.full(table.height, value) for name, value in constants.items()}
    with questions.gathering(), answered_under("file"):
        spellings = {column: _SPELLINGS.get(name, {}) for name, column in columns.items()}
        for name, values in read_fields(table, columns, UNITS, basis["file"].get("decimal"), spellings).items():
            is_empty = np.isnan(values)
            rows.add_empty(table, columns[name], is_empty)
            found[name] = np.where(is_empty, DEFAULTS.get(name) or 0, values) if is_empty.any() else values
    for name in found.keys() & {"term", "premium_term"}:
        if (row := first((found[name] > _LONGEST_TERM) & (found[name] < math.inf))) is not None:
            problem = f"{name} is in years, or 999 for life, got {found[name][row]:g}"
            questions.append(FileError(table.place(row, columns.get(name)), problem))

    if "years_in_force" in found:
        found["months_in_force"] = np.floor(12 * found["years_in_force"] + 0.06)  # As when 1/12 is written 0.08.
    if dated := {name: column for name, column in layout.fields.items() if name in DATES}:
        found |= _from_dates(table, dated, found, basis, ages, questions)
    points = {
        name: found[name] if name in found else np.broadcast_to(value or 0.0, table.height)
        for name, value in DEFAULTS.items()
    }
    if "instalment" in found:
        points["premium"] = found["instalment"] * points["premium_frequency"]
    if "premium_frequency" in found:
        # How often nothing is paid does not matter, and files put 0 there.
        is_free = found.get("instalment", points["premium"]) == 0
        points["premium_frequency"] = np.where(is_free, 12.0, points["premium_frequency"])
    return points


def _from_dates(
    table: Table,
    columns: Mapping[str, int],
    found: Mapping[str, np.ndarray],
    basis: BasisFile,
    ages: tuple[Sequence[str | None], np.ndarray],
    questions: Questions,
) -> dict[str, np.ndarray]:
    bases, index = ages
    if "date_of_birth" in columns and None in bases:
        problem = "the life table does not say at which birthday it counts ages"
        lines = {"mortality": [line("age_basis", get_args(AgeBasis))]}
        questions.append(FileError(table.place(column=columns["date_of_birth"]), problem, lines=lines))
    today = basis.valuation_date
    with questions.gathering():
        basis.today(table.place(column=min(columns.values())))
    dates = dict(zip(columns, days_in(table, list(columns.values()), basis["file"].get("date_order")), strict=True))
    if today is None:
        return {}

    worked = {}
    if (issue := dates.get("issue_date")) is not None:
        # The monthly due dates on or before today, the day of issue among them, so that none is projected again.
        worked["months_in_force"] = _months(issue, today) + 1.0
    else:
        issue = _later(today, -np.clip(found.get("months_in_force", 0), -1e4, 1e4).astype(int))
    if (birth := dates.get("date_of_birth")) is not None:
        table.refuse(
            birth > issue,
            columns["date_of_birth"],
            "the birth, on {}, is after the issue; correct it, or write its year in full",
        )
        ahead = np.array([_MONTHS_AHEAD[birthday or "last"] for birthday in bases])[index]
        worked["entry_age"] = ((_months(birth, issue) + ahead) // 12).astype(float)
    return worked


def days_in(table: Table, columns: list[int], order: str | None) -> list[np.ndarray]:
    cells = [table.cells.to_series(column) for column in columns]
    if all(column.dtype in (pl.Date, pl.Datetime) and not column.has_nulls() for column in cells):
        return [column.dt.date().to_numpy() for column in cells]
    return read_dates(table, columns, order, days=True)  # type: ignore[arg-type]


def _later(day: np.ndarray | np.datetime64, months: np.ndarray) -> np.ndarray:
    """The same day of a later month, or that month's last."""
    month = day.astype("M8[M]")
    target, one = month + months.astype("m8[M]"), np.timedelta64(1, "M")
    return np.minimum(target + (day - month), (target + one) - np.timedelta64(1, "D"))


def _months(start: np.ndarray | np.datetime64, end: np.ndarray | np.datetime64) -> np.ndarray:
    """Completed months."""
    months = (end.astype("M8[M]") - start.astype("M8[M]")).astype(int)
    return months - (_later(start, months) > end)
