"""What tables of cases and books share: columns that are named after fields, and their numbers."""

import difflib
import re
from collections.abc import Iterable, Mapping

import numpy as np
import polars as pl

from jaxprice.io.tables import (
    PERCENT,
    FileError,
    Questions,
    Table,
    check_one_unit,
    implausible,
    key,
    phrase,
    read_numbers,
    shown,
)
from jaxprice.records import Unit

LABELS = ("policy", "id", "name", "product", "sex", "smoker")
"""The columns that need no listing."""

LIKELY = {
    "liabilities": "technicalprovisions provisions reserves bestestimate",
    "capital_requirement": "scr",
    "stock_weight": "equityshare equityweight stockshare",
    "bond_weight": "bondshare",
    "death_benefit": "sumassured suminsured face facevalue cover sa db",
    "maturity_benefit": "maturityvalue endowment survivalbenefit",
    "cash_value": "surrendervalue",
    "premium": "prem contribution",
    "account": "fundvalue accountvalue av",
    "minimum_rate": "guaranteedrate",
    "guaranteed_rate": "technicalrate",
}
"""Other names for some fields. They serve only to suggest."""

_NEUTRAL = r"\b(?:total|basic|gross|annual|ann|yearly|amount|amt|pp|eur|usd|gbp)\b|%"
_OTHER_UNITS = {
    "years": (r"\b(?:months?|mths?|quarters|weeks|days)\b", "in years"),
    "count": (r"\b(?:years?|yrs?|quarters|days)\b", "not in years or days"),
    "money": (r"^(?!.*(?:annual|year)).*\b(?:monthly|mthly|month|pm|quarterly|modal|single)\b", "an amount a year"),
}


def by_name(table: Table, names: Iterable[str]) -> dict[str, int]:
    """The column that is named after each of some fields. A class of assets needs no `asset_classes.` in front."""
    names = list(names)
    known = {key(name.removeprefix("asset_classes.")): name for name in names} | {key(name): name for name in names}
    columns: dict[str, int] = {}
    for column, header in enumerate(table.names):
        name = header if header in names else known.get(key(header))
        if name is not None and columns.setdefault(name, column) != column:
            raise FileError(table.place(column=column), f"an earlier column is also {shown(name)}")
    return columns


def suggestions(headers: Iterable[str], names: Iterable[str], likely: Mapping[str, str] = LIKELY) -> dict[str, str]:
    """A header that each of some fields may have been meant by."""
    names = list(names)
    known = {key(name.rpartition(".")[2]): name for name in names} | {key(name): name for name in names}
    known |= {other: name for name in names for other in likely.get(name, "").split()}
    suggested: dict[str, str] = {}
    for header in headers:
        core = key(re.sub(_NEUTRAL, "", phrase(header)))
        if close := difflib.get_close_matches(core, known, 1, cutoff=0.85):
            suggested.setdefault(known[close[0]], header)
    return suggested


def is_row_number(table: Table, column: int) -> bool:
    """Whether this is the index that a data frame writes, with no header, in front of its columns."""
    if column or table.names[0] not in ("column_1", "Unnamed: 0"):
        return False
    numbers = table.text(0).cast(pl.Int64, strict=False).fill_null(-1).to_numpy()
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def read_fields(
    table: Table,
    columns: Mapping[str, int],
    units: Mapping[str, Unit | None],
    decimal: str | None,
    spellings: Mapping[int, Mapping[str, float]] | None = None,
) -> dict[str, np.ndarray]:
    """The numbers of each field. They must be plausible, and their header must not name another unit.

    `spellings` are as in `read_numbers`, and may be codes such as `999` too.
    """
    amounts = [column for name, column in columns.items() if units[name] in ("money", "count")]
    read = read_numbers(table, list(dict.fromkeys(columns.values())), decimal, amounts=amounts, spellings=spellings)
    numbers = dict(zip(dict.fromkeys(columns.values()), read, strict=True))
    for column, meanings in (spellings or {}).items():
        for code in filter(str.isdecimal, meanings):
            if (is_code := numbers[column].values == int(code)).any():
                numbers[column] = numbers[column]._replace(
                    values=np.where(is_code, meanings[code], numbers[column].values)
                )

    values, questions = {}, Questions()
    for name, column in columns.items():
        with questions.gathering():
            values[name] = _in_unit(table, column, name, units[name], *numbers[column])

    with questions.gathering():
        check_one_unit(table.source, (table.heading(j) for name, j in columns.items() if units[name] == "money"))
    questions.check()
    return values


def _in_unit(
    table: Table, column: int, name: str, unit: Unit | None, values: np.ndarray, percent: np.ndarray
) -> np.ndarray:
    header, place = phrase(table.heading(column)), table.place(column=column)
    pattern, meaning = _OTHER_UNITS.get(unit or "", ("(?!)", ""))
    if re.search(pattern, header) and name != "instalment" and (unit != "count" or name == "months_in_force"):
        raise FileError(place, f"{name} is {meaning}, and the header says otherwise; convert the column and rename it")

    if unit not in ("money", "count", "years") and re.search(PERCENT, header) and not percent.all():
        if abs(values[~percent]).max() <= (0.25 if unit == "rate" else 1):
            raise FileError(
                place, "the header says percent, and the cells look like decimals; write % in each or in neither"
            )
        return np.where(percent, values, values / 100)

    if fault := implausible(values, percent, unit):
        raise FileError(table.place(fault[0], column), f"as {name}, {fault[1]}")
    return values
