"""Life tables laid out as columns by age: plain ones, select ones, and those of national offices."""

import dataclasses
import functools
import itertools
import re

import numpy as np
import polars as pl

from jaxprice.io.mortality import _labels
from jaxprice.io.mortality._death_rates import (
    DIVISORS,
    DeathRates,
    Options,
    look_like_survivors,
    other_sex,
    yearly_probabilities,
)
from jaxprice.io.mortality._labels import KINDS, SEX_HEADERS, YEAR_HEADERS, ages_in, is_age_header, kind_in, years_in
from jaxprice.io.mortality._select import durations_in, meaning_of_ages, select_table
from jaxprice.io.tables import (
    ERRORS,
    Column,
    FileError,
    NoTableError,
    Table,
    WrongTableError,
    columns_beside,
    key,
    listed,
    matching,
    phrase,
    read_numbers,
    shown,
    stated,
    the_one,
    with_own_names,
)
from jaxprice.models import LifeTable


def death_rates(table: Table, file_name: str, sheet_sex: str | None, options: Options) -> DeathRates:
    by_age = _by_age(table)
    # A select table may give the ultimate age again, as x+2.
    columns = [column for column in by_age if not re.fullmatch(r"x ?\+ ?\d+", column.header)]
    columns, year = _of_year(columns or by_age, options.year)
    sexes = _sexes(columns, sheet_sex, file_name)
    columns = _of_sex(columns, sexes, options)
    is_select = options.column is None and len({column.rows[0] for column in columns}) == 1
    chosen = columns if is_select and durations_in([column.header for column in columns]) else [_one(columns, options)]

    last = chosen[-1]
    body, ages, is_open = _from_the_youngest(last)
    positions = [column.position for column in chosen]
    numbers = read_numbers(body, positions, options.decimal, gaps=True, spellings=dict.fromkeys(positions, ERRORS))
    kind = options.kind or _kind(last, numbers[-1].values, options)
    unit = options.unit or stated(_labels.UNITS, last.texts) or "decimal"
    unit = "decimal" if kind == "survivors" or numbers[-1].percent[~np.isnan(numbers[-1].values)].all() else unit
    values = [np.where(percent, DIVISORS[unit] * values, values) for values, percent in numbers]

    place = functools.partial(body.place, column=last.position)
    first_age, ultimate = yearly_probabilities(
        ages, values[-1], kind, unit, place, insisted=bool(options.unit), open_ended=is_open
    )
    life_table, name = LifeTable(first_age=first_age, probabilities=ultimate), last.name
    if len(chosen) > 1:
        life_table = _select(chosen, ages, [column / DIVISORS[unit] for column in values[:-1]], life_table, options)
        name = f"{chosen[0].name} to {last.name}"
    notes = (*[f"Year: {shown(year)[1:-1]}."] * bool(year), *body.notes)
    return DeathRates(life_table, name, body.sheet, sexes[last], kind, unit, notes, _labels.age_basis_in(last.texts))


def _by_age(table: Table) -> list[Column]:
    """Every column of numbers, in tables that may stand side by side, or have their ages across a row."""
    lines = table.top()
    for row, line in enumerate(lines):
        if (is_age_header(line[0]) or key(line[0]) in YEAR_HEADERS) and _count_up(line):
            if line[1] in ("0", "1") and _count_up([below[0] for below in lines[row + 1 :]], 2):
                break  # Ages run down, so these are durations.
            titles = tuple(" ".join(title) for title in lines[:row])
            return _beside(table.take(slice(row, None)).turn(), 0, titles)

    axes = _age_columns(table, lines)
    if len(axes) == 1:
        return _beside(table, axes[0], ())
    ages_are_last = axes[0] > 0 and not any(any(line[axes[-1] + 1 :]) for line in lines)
    edges = [0, *(axis + 1 for axis in axes)] if ages_are_last else [0, *axes[1:], table.width]
    # A title that stands over the first table only is the whole sheet's.
    titles = tuple(line[0] for line in lines if not any(line[1:]))
    blocks = zip(axes, itertools.pairwise(edges), strict=True)
    return with_own_names(
        [one for axis, ends in blocks for one in _beside(table.across(range(*ends)), axis - ends[0], titles)]
    )


def _count_up(cells: list[str], least: int = 3) -> bool:
    ages = ages_in(pl.Series(cells, dtype=pl.String))[0]
    return bool((ages >= 0).sum() >= least and (np.diff(ages[ages >= 0]) == 1).all())


def _age_columns(table: Table, lines: list[list[str]]) -> list[int]:
    # A title split on blanks may hold the word, so the header is the last row that does.
    for line in reversed(lines):
        headed = [j for j, cell in enumerate(line) if is_age_header(cell)]
        if axes := [j for j in headed if (ages_in(table.text(j))[0] >= 0).any()]:
            return axes

    # With no header, numbers from 0 or 1 may only count the rows, unless they run to the end of life.
    ages = ages_in(table.text(0))[0]
    start = int(np.argmax(ages >= 0))
    is_unnamed = not start or not table.line(start - 1)[0] or table.line(start)[0][-1:].isalpha()
    if is_unnamed and _count_up(table.text(0).slice(start, 3).to_list()) and (ages[start] > 1 or ages.max() >= 99):
        return [0]
    raise NoTableError(table.source, "no column of whole ages is headed 'age' or 'x'")


def _beside(table: Table, axis: int, titles: tuple[str, ...]) -> list[Column]:
    ages, spans = ages_in(table.text(axis))
    table.refuse(np.isfinite(spans) & (spans > 1), axis, "{} is a group of ages; the table must not be abridged")
    start = int(np.argmax(ages >= 0))
    if start > 1 and not table.line(start - 1)[axis] and durations_in(list(filter(None, table.line(start - 1)))):
        # Durations stand in a row of their own, which then is the header.
        moved = table.cells.to_series(axis).clone().scatter(start - 1, table.line(start - 2)[axis])
        table = dataclasses.replace(table, cells=table.cells.with_columns(moved))

    columns = columns_beside(table, axis, ages >= 0, is_age_header, "whole age", (*SEX_HEADERS, *YEAR_HEADERS))
    return [dataclasses.replace(column, titles=(*column.titles, *titles)) for column in columns]


def _of_year(columns: list[Column], year: int | None) -> tuple[list[Column], str]:
    """The columns of one year, and its label."""

    def label(column: Column) -> str:
        own = [text for name, text in column.facts.items() if name in YEAR_HEADERS]
        own += re.findall(r"^[12]\d{3}(?:[-–/]\d\d+)?$", column.header)
        return next((text for text in (*own, *(column.texts if year else ())) if years_in(text)), "")

    labels = {column: label(column) for column in columns}
    source, different = columns[0].whole.source, sorted(set(labels.values()) - {""})
    if year is None and len(different) < 2:
        return columns, "".join(different)
    # Of ranges the latest counts, and after a change of borders, 1990+ stands for 1990.
    fitting = [text for text in different if year in years_in(text)]
    if not fitting:
        years = sorted({years_in(text)[0] for text in different}, reverse=True)
        problem = f"the table is for {years[-1]} to {years[0]}" if years else "the table has no years to choose from"
        raise WrongTableError(source, problem, "year" if years else "", years)
    best = max(fitting, key=lambda text: (years_in(text)[0], -len(years_in(text)), not text.endswith("-")))
    chosen = with_own_names([column for column in columns if labels[column] in (best, "")])
    return chosen, best if len(best) < 12 else str(year)


def _sexes(columns: list[Column], sheet_sex: str | None, file_name: str) -> dict[Column, str | None]:
    """The sex that the nearest words give each column. Beside `qy`, `qx` is the men's."""
    labels = list({label for column in columns for label in column.labels if len(label) < 40})
    by_label = dict(zip(labels, _labels.sexes_among(labels), strict=True))
    has_y = any(re.search(r"\b[ql] ?y\b", phrase(column.header)) for column in columns)

    def sex(column: Column) -> str | None:
        own = next(filter(None, map(by_label.get, column.labels)), None)
        by_symbol = "male" if has_y and re.search(r"\b[ql] ?x\b", phrase(column.header)) else None
        short = [title for title in column.titles if len(title.split()) < 3]
        return own or by_symbol or _labels.sex_in(short) or sheet_sex or _labels.sex_in([*column.texts, file_name])

    return {column: sex(column) for column in columns}


def _of_sex(columns: list[Column], sexes: dict[Column, str | None], options: Options) -> list[Column]:
    source = columns[0].whole.source
    columns = matching(columns, options.column) or [the_one(columns, options.column, "column of death rates")]
    said = sorted({sex for column in columns if (sex := sexes[column])})
    if len(said) > 1 and options.sex not in said:
        raise WrongTableError(source, "the table has rates for each sex", "sex", said)
    if said and options.sex not in (None, *said):
        raise other_sex(source, said[0], str(options.sex))
    return [column for column in columns if options.sex is None or sexes[column] in (options.sex, None)]


def _one(columns: list[Column], options: Options) -> Column:
    """The column of the best kind, if all the others are known to follow from it."""
    kinds = {column: kind_in(column.labels) for column in columns}
    best = next((kind for kind in (options.kind, *KINDS) if kind and kind in kinds.values()), None)
    # Beside l(x), L(x) is the years lived.
    rates = [column for column in columns if kinds[column] == best and not re.match(r"n?L ?\(?x", column.header)]
    unknown = [
        column
        for column in columns
        if not kinds[column] and not any(re.search(_labels.FUNCTIONS, phrase(label)) for label in column.labels)
    ]
    choices = list(dict.fromkeys([*(rates if best else ()), *unknown])) or columns
    if len(choices) > 1:
        problem = f"only one column is read, and there are {listed(column.name for column in choices)}"
        raise FileError(columns[0].whole.source, problem, "column", [column.name for column in choices])
    return choices[0]


def _from_the_youngest(column: Column) -> tuple[Table, np.ndarray, bool]:
    """The rows, their ages, and whether the last stands for all later ones."""
    ages, spans = ages_in(column.table.text(column.axis))
    order = np.argsort(ages, kind="stable")
    body, ages = column.table.take(order), ages[order]
    problem = "age {} appears twice; give each table a title, or a column that names it"
    body.refuse(np.diff(ages, prepend=-1) == 0, column.axis, problem)
    return body, ages, bool(np.isinf(spans[order[-1]]))


def _kind(column: Column, values: np.ndarray, options: Options) -> str:
    if text := next((text for text in column.texts if re.search(_labels.NOT_YEARLY_DEATHS, phrase(text))), None):
        raise WrongTableError(
            column.place, f"by {shown(text)}, these are not yearly death rates; give those, or insist", "kind"
        )
    if kind := kind_in(column.labels):
        return kind
    titles = (*column.titles, column.whole.sheet)
    is_falling = look_like_survivors(values[~np.isnan(values)])
    if options.column is None and not _labels.is_general(column.header):
        problem = f"nothing says that {shown(column.header)} holds death rates"
    elif options.column is None and any(re.search(_labels.OTHER_SUBJECTS, phrase(text)) for text in column.texts):
        problem = "by the title, these do not seem to be death rates"
    elif (kind := kind_in(titles)) and is_falling == (kind == "survivors"):
        return kind
    elif is_falling:
        raise FileError(column.place, "the values fall with age, as a count of the living does", "kind", ["survivors"])
    elif "year" in column.facts or any(re.search(r"\bdeath rates?\b", phrase(text)) for text in column.texts):
        problem = "death rates may be central rates or probabilities"
    else:
        return "probability"
    raise WrongTableError(column.place, problem, "kind", ["probability", "central"])


def _select(
    chosen: list[Column], ages: np.ndarray, select: list[np.ndarray], ultimate: LifeTable, options: Options
) -> LifeTable:
    """The table whose last column holds the `ultimate` rates."""
    table, axis = chosen[0].whole, chosen[0].axis
    meaning = options.ages or meaning_of_ages([table.names[axis], *(column.header for column in chosen)])
    if meaning is None:
        problem = f"this is a select table, whose ages {ages[0]} to {ages[-1]} may be those at entry or those attained"
        raise FileError(table.source, problem, "ages", ["entry", "attained"])
    if options.kind not in (None, "probability"):
        raise FileError(table.source, "a select table must hold probabilities")

    cells = {
        (int(age), duration): float(value)
        for duration, column in enumerate(select)
        for age, value in zip(ages, column, strict=True)
        if not np.isnan(value)
    }
    first_age = ultimate.first_age + (0 if meaning == "attained" else len(select))
    return select_table(cells, meaning == "attained", first_age, np.asarray(ultimate.probabilities), table.source)
