"""From the tables in a Society of Actuaries document to one life table, or to the reason why they are not one."""

import re

import numpy as np

from jaxprice.io.mortality._death_rates import DIVISORS, Options, check_sex, yearly_probabilities
from jaxprice.io.mortality._soa import Block, Document
from jaxprice.io.tables import FileError, key, shown
from jaxprice.models import LifeTable

_MORTALITY = re.compile(r"mortality|csocet|grouplife|lifetable|^$")
_FACTORS = re.compile(r"\b(?:adjustment factors|factoring out|improvement scale)\b", re.IGNORECASE)
_OLDEST = 200


def life_table(document: Document, options: Options) -> LifeTable:
    source = document.source
    if not _MORTALITY.search(key(document.content)):
        raise FileError(source, f"this table holds {shown(document.content)}, not mortality from all causes")
    if _FACTORS.search(document.name):
        raise FileError(source, f"{shown(document.name)} holds factors, not mortality")
    if options.column is not None:
        raise FileError(source, "this format has no named columns; choose among its tables by number", "table")
    check_sex(source, [document.name], options.sex)
    blocks = [_checked(block, source, options) for block in _choose(document, options.table)]
    kind = options.kind or ("survivors" if key(document.content) == "lifetable" else "probability")
    values = _by_age(blocks[-1], source, options.year)
    ages = np.array(sorted(values))
    rates = np.array([values[age] for age in ages]) / DIVISORS[options.unit or "decimal"]
    first_age, ultimate = yearly_probabilities(ages, rates, kind, lambda _: source)
    if len(blocks) == 1:
        return LifeTable(first_age=first_age, probabilities=ultimate)
    if kind != "probability":
        raise FileError(source, "a select table must hold probabilities")
    first_select_age, select = _select(blocks[0], first_age, ultimate, source, DIVISORS[options.unit or "decimal"])
    return LifeTable(
        first_age=first_age, probabilities=ultimate, first_select_age=first_select_age, select_probabilities=select
    )


def _axes(block: Block) -> tuple[str, ...]:
    return tuple("duration" if key(axis).startswith("du") else key(axis) for axis in block.axes)


def _is_by_age(block: Block) -> bool:
    """An ultimate table may have a duration axis, with the one value at which selection has worn off."""
    is_one_duration = _axes(block) == ("age", "duration") and len({index[1:] for index in block.values}) == 1
    return _axes(block) == ("age",) or is_one_duration


def _choose(document: Document, number: int | None) -> list[Block]:
    """One table, or a select table and its ultimate one."""
    blocks = document.blocks
    if not blocks:
        raise FileError(document.source, "the document holds no table")
    if number is not None:
        if number not in range(1, len(blocks) + 1):
            raise FileError(document.source, f"there is no table {number}; choose from 1 to {len(blocks)}", "table")
        return [blocks[number - 1]]
    if len(blocks) == 1 or (len(blocks) == 2 and _axes(blocks[0]) == ("age", "duration") and _is_by_age(blocks[1])):
        return blocks
    for block in blocks:
        ages = sorted({index[0] for index in block.values})
        if _axes(block)[:1] == ("age",) and ages and ages[-1] - ages[0] >= len(ages):
            raise FileError(document.source, "this table is abridged, and a life table must have every age")
    # Descriptions share a long beginning, and often an ending, so show where they part.
    shared = next(
        (i for i, letters in enumerate(zip(*(b.description for b in blocks), strict=False)) if len(set(letters)) > 1), 0
    )
    start = blocks[0].description.rfind(" ", 0, shared) + 1
    tables = ", ".join(f"{i} for {shown(block.description[start:])}" for i, block in enumerate(blocks[:10], 1))
    raise FileError(document.source, f"there are {len(blocks)} tables; choose {tables}", "table")


def _checked(block: Block, source: str, options: Options) -> Block:
    if not block.values:
        raise FileError(source, "the table has no values")
    if block.scaling.strip("0.") and options.unit is None:
        raise FileError(source, f"the values have a scaling factor of {shown(block.scaling)}; give their unit", "unit")
    if len({len(index) for index in block.values}) > 1:
        raise FileError(source, "the values do not all have the same axes")
    return block


def _by_age(block: Block, source: str, year: int | None) -> dict[int, float]:
    axes = _axes(block)
    if sorted(axes) == ["age", "year"] and len(next(iter(block.values))) == 2:
        # The order of the values is not always that of the axes.
        at = int(np.argmax(max(block.values)))
        years = {index[at] for index in block.values}
        if min(years) > 1000:  # Not the years since some event.
            if year not in years:
                problem = f"the table has the years {min(years)} to {max(years)}; choose one"
                raise FileError(source, problem, "year")
            return {index[1 - at]: value for index, value in block.values.items() if index[at] == year}
    if axes == ("age", "duration") and not _is_by_age(block):
        raise FileError(source, "these are select rates, with no ultimate rates to follow them")
    if not _is_by_age(block):
        raise FileError(source, f"this table is by {shown(' and '.join(block.axes))}, not by age")
    if year is not None:
        raise FileError(source, "the table has no years to choose from")
    return {index[0]: value for index, value in block.values.items()}


def _select(block: Block, first_age: int, ultimate: np.ndarray, source: str, divisor: int) -> tuple[int, np.ndarray]:
    """The first age at selection, and the rates by that age and by the years since."""
    # The first year is numbered 1 in most tables and 0 in some, and a one-year table may not number it.
    cells = {(index[0], index[1] if index[1:] else 0): value / divisor for index, value in block.values.items()}
    base = min(duration for _, duration in cells)
    if base not in (0, 1) or not all(0 <= age <= _OLDEST and duration <= _OLDEST for age, duration in cells):
        raise FileError(source, "the select rates must be by age at selection, and start in the first year after it")
    by_attained_age = "q[x-t]+t" in block.description.replace(" ", "")
    select = np.full((_OLDEST + 1, max(duration for _, duration in cells) - base + 1), np.nan)
    for (age, duration), value in cells.items():
        if not 0 <= value <= 1:
            raise FileError(source, f"{value:g}, at age {age} and duration {duration}, is not a probability")
        if (selected := age - (duration - base) * by_attained_age) >= 0:
            select[selected, duration - base] = value

    # Rows that begin with blanks are for ages at which the class of risk is not yet told apart.
    ages = np.flatnonzero(~np.isnan(select[:, 0]))
    ages = ages[ages + select.shape[1] >= first_age]
    if not ages.size:
        raise FileError(source, f"the select rates end before the ultimate rates start, at age {first_age}")
    if (np.diff(ages) != 1).any():
        raise FileError(source, "the select rates are abridged; for the ultimate rates alone, choose the last", "table")
    select = select[ages]
    blank = np.isnan(select)
    attained = ages[:, None] + np.arange(select.shape[1])
    holes = blank & ((attained < first_age) | np.pad(~blank[:, 1:], ((0, 0), (0, 1))))
    if holes.any():
        row, duration = np.argwhere(holes)[0]
        raise FileError(source, f"the select rate for age {ages[row]} and duration {duration + base} is missing")
    # Where a row ends early, selection has worn off or the table has ended.
    return int(ages[0]), np.where(
        blank, np.append(ultimate, 1)[np.clip(attained - first_age, 0, len(ultimate))], select
    )
