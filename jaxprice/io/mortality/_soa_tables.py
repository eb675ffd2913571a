"""From the tables in a Society of Actuaries document to one life table, or to the reason why they are not one."""

import re

import numpy as np

from jaxprice.io.mortality._death_rates import (
    DIVISORS,
    DeathRates,
    Options,
    look_like_survivors,
    other_sex,
    yearly_probabilities,
)
from jaxprice.io.mortality._labels import age_basis_in, sex_in
from jaxprice.io.mortality._select import select_table
from jaxprice.io.mortality._soa import Block, Document
from jaxprice.io.tables import FileError, key, shown
from jaxprice.models import LifeTable

_MORTALITY = re.compile(r"mortality|csocet|grouplife|lifetable|^$")
_FACTORS = re.compile(r"\b(?:adjustment factors|factoring out|improvement scale)\b", re.IGNORECASE)


def death_rates(document: Document, options: Options) -> DeathRates:
    source = document.source
    if not _MORTALITY.search(key(document.content)):
        raise FileError(source, f"this table holds {shown(document.content)}, not mortality from all causes")
    if _FACTORS.search(document.name):
        raise FileError(source, f"{shown(document.name)} holds factors, not mortality")
    if options.column is not None:
        raise FileError(source, "this format has no named columns, so leave out the column")
    blocks = [_checked(block, source, options) for block in _choose(document, options)]
    texts = document.name, blocks[-1].description
    sex = sex_in(texts)
    if options.sex is not None and sex not in (None, options.sex):
        raise other_sex(source, str(sex), options.sex)

    ages, values = map(np.array, zip(*sorted(_by_age(blocks[-1], source, options.year).items()), strict=True))
    # Some generational tables hold survivors, and say so only in a comment.
    are_survivors = key(document.content) == "lifetable" or look_like_survivors(values)
    kind, unit = options.kind or ("survivors" if are_survivors else "probability"), options.unit or "decimal"
    first_age, ultimate = yearly_probabilities(ages, values, kind, unit, lambda _: source, insisted=bool(options.unit))
    table = LifeTable(first_age=first_age, probabilities=ultimate)

    number = next(i for i, block in enumerate(document.blocks, 1) if block is blocks[-1])
    if len(blocks) > 1:
        if kind != "probability":
            raise FileError(source, "a select table must hold probabilities")
        # A one-year table may not number its duration.
        cells = {(age, sum(duration)): value / DIVISORS[unit] for (age, *duration), value in blocks[0].values.items()}
        said = "attained" if "q[x-t]+t" in blocks[0].description.replace(" ", "") else "entry"
        table = select_table(cells, (options.ages or said) == "attained", first_age, ultimate, source, number)

    notes = [f"Year: {options.year}."] * bool(options.year)
    notes += [f"Read table {number + 1 - len(blocks)} of {len(document.blocks)}."] * (document.blocks != blocks)
    return DeathRates(table, document.name, "", sex, kind, unit, tuple(notes), age_basis_in(texts))


def _axes(block: Block) -> tuple[str, ...]:
    return tuple("duration" if key(axis).startswith("du") else key(axis) for axis in block.axes)


def _is_by_age(block: Block) -> bool:
    """An ultimate table may have a duration axis, with the one value at which selection has worn off."""
    is_one_duration = _axes(block) == ("age", "duration") and len({index[1:] for index in block.values}) == 1
    return _axes(block) == ("age",) or is_one_duration


def _choose(document: Document, options: Options) -> list[Block]:
    """One table, or a select table and its ultimate one."""
    blocks, number = document.blocks, options.table
    if not blocks:
        raise FileError(document.source, "the document holds no table")

    def is_pair(i: int) -> bool:
        return i < len(blocks) and _axes(blocks[i - 1]) == ("age", "duration") and _is_by_age(blocks[i])

    if number in range(1, len(blocks) + 1):
        assert number is not None
        return blocks[number - 1 : number + (is_pair(number) and not _is_by_age(blocks[number - 1]))]
    if number is None and (len(blocks) == 1 or (len(blocks) == 2 and is_pair(1))):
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
    usable = [i for i, b in enumerate(blocks, 1) if _is_by_age(b) or is_pair(i) or sorted(_axes(b)) == ["age", "year"]]
    if not usable:
        raise FileError(document.source, f"none of its {len(blocks)} tables is by age")
    tables = ", ".join(f"{i} for {shown(blocks[i - 1].description[start:])}" for i in usable[:10])
    problem = f"there are {len(blocks)} tables" if number is None else f"there is no table {number}"
    raise FileError(document.source, f"{problem}: {tables}", "table", usable)


def _checked(block: Block, source: str, options: Options) -> Block:
    if not block.values:
        raise FileError(source, "the table has no values")
    if block.scaling.strip("0.") and options.unit is None:
        raise FileError(source, f"the values have a scaling factor of {shown(block.scaling)}", "unit")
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
                problem = f"the table is for {min(years)} to {max(years)}"
                raise FileError(source, problem, "year", sorted(years, reverse=True))
            return {index[1 - at]: value for index, value in block.values.items() if index[at] == year}
    if axes == ("age", "duration") and not _is_by_age(block):
        raise FileError(source, "these are select rates, with no ultimate rates to follow them")
    if not _is_by_age(block):
        raise FileError(source, f"this table is by {shown(' and '.join(block.axes))}, not by age")
    if year is not None:
        raise FileError(source, "the table has no years to choose from")
    return {index[0]: value for index, value in block.values.items()}
