"""The tables by age in a sheet, which may stand side by side or one below another, and the words that each owns."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxprice.io.mortality._labels import SEX_HEADERS, YEAR_HEADERS, ages_in, is_age_header, sexes_in, spans_in
from jaxprice.io.tables import FileError, NoTableError, Panel, Table, first, key, shown, split_panel

_ROW_LABELS = SEX_HEADERS | {"unit", "units", "einheit"}


class Section(NamedTuple):
    panel: Panel
    axis: int
    heads: list[list[str]]  # The rows that label the columns one by one.
    titles: list[str]  # What is written above this table alone, where there are several.
    shared: list[str]  # The titles of the whole sheet.


def sections(table: Table) -> list[Section]:
    lines = table.top()
    for row, line in enumerate(lines):
        if (is_age_header(line[0]) or key(line[0]) in YEAR_HEADERS) and _counts_up(line):
            if line[1].removesuffix(".0") in ("0", "1") and _counts_up([below[0] for below in lines[row + 1 :]], 2):
                break  # Ages run down, so these are durations.
            across = _section(table.take(slice(row, None)).turn(), 0, [])
            return [across._replace(shared=[" ".join(title).strip() for title in lines[:row]] + across.shared)]
    axes = _age_columns(table, lines)
    headers = {text for line in lines if (text := line[axes[0]]) == line[axes[-1]] and is_age_header(text)}
    ages_are_last = axes[0] > 0 and axes[-1] == table.width - 1 and headers
    edges = [0, *(axis + 1 for axis in axes)] if ages_are_last else [0, *axes[1:], table.width]
    found, misses = [], []
    for axis, (left, right) in zip(axes, itertools.pairwise(edges), strict=True):
        block = table.across(slice(left, right))
        # A title that stands over the first table only is the whole sheet's.
        top = lines[: first(ages_in(table.text(axis))[0] >= 0)]
        common = [" ".join(line).strip() for line in top if len(axes) > 1 and not any(line[edges[1] :])]
        parts = list(_stacked(block, axis - left))
        for part in parts:
            try:
                section = _section(part, axis - left, common)
            except NoTableError as miss:
                misses.append(miss)
                continue
            if len(axes) > 1 or len(parts) > 1:
                section = section._replace(titles=section.shared, shared=common)
            found.append(section)
    if not found:
        raise misses[0]
    return found if len(found) > 1 else [found[0]._replace(titles=[], shared=found[0].shared + found[0].titles)]


def _counts_up(cells: list[str], least: int = 3) -> bool:
    ages = ages_in(pl.Series(cells, dtype=pl.String))[0]
    return bool((ages >= 0).sum() >= least and (np.diff(ages[ages >= 0]) == 1).all())


def _age_columns(table: Table, lines: list[list[str]]) -> list[int]:
    # A title split on blanks may hold the word, so the header is the last row that does.
    for line in reversed(lines):
        headed = [j for j, cell in enumerate(line) if cell[:1].isalpha() or cell[:1] == "[" if is_age_header(cell)]
        if axes := [j for j in headed if _has_ages(table.text(j))]:
            return axes
    cells = [line[0] for line in lines]
    is_bare = table.width == 2 and _counts_up(cells[:3])
    if _counts_up(cells) and (is_bare or _counts_up([cell for cell in cells if cell[-1:].isalpha()])):
        return [0]  # With no header, or spelt out as in "40 Jahre".
    raise NoTableError(table.source, "no column of whole ages is headed 'age' or 'x'")


def _has_ages(text: pl.Series) -> bool:
    return bool((ages_in(text)[0] >= 0).any() or (spans_in(text)[0] >= 0).any())


def _stacked(table: Table, axis: int) -> Iterator[Table]:
    """The parts between the titles at which the ages start again. One with no header of its own takes the first."""
    ages = ages_in(table.text(axis))[0]
    rows = np.flatnonzero(ages >= 0)
    ends = [rows[at - 1] + 1 for at in np.flatnonzero(np.diff(rows) > 1) + 1 if ages[rows[at]] in ages[rows[:at]]]
    header = [row for row in range(rows[0] if ends else 0) if is_age_header(table.line(row)[axis])][-1:]
    for start, stop in itertools.pairwise([0, *ends, table.height]):
        part = np.arange(start, stop)
        top = part[: first(ages[part] >= 0)]
        if start and not any(is_age_header(table.line(int(row))[axis]) for row in top):
            part = np.concatenate([top, np.array(header, int), part[len(top) :]])
        yield table.take(part)


def _section(table: Table, axis: int, common: list[str]) -> Section:
    text = table.text(axis)
    ages, (start, end) = ages_in(text)[0], spans_in(text)
    if (row := first(end - start > 1)) is not None:
        problem = f"{shown(text[row])} is a group of ages; the table must have every age, not be abridged"
        raise FileError(table.place(row, axis), problem)
    table = _with_numbered_header(table, axis, first(ages >= 0) or 0)
    panel = split_panel(table, axis, ages >= 0, is_age_header, "whole age")
    above = table.take(slice(int(np.flatnonzero(table.rows == panel.table.rows[0])[0]))).top()
    header = next((row for row, line in enumerate(above) if tuple(line) == panel.table.names), len(above))
    heads, titles = [], []
    for row, line in enumerate(above):
        starts_left = any(line[: axis + 1]) and not is_age_header(line[axis]) and key(line[axis]) not in _ROW_LABELS
        by_column = sum(bool(sexes_in([cell])) for cell in line) > 1
        is_title = (
            (table.separator == " " or starts_left) if row < header else starts_left and not any(line[axis + 1 :])
        )
        if is_title and row != header and (table.separator == " " or not by_column):
            titles.append(" ".join(filter(None, line)))
        else:
            heads.append(line)
    return Section(panel, axis, heads, [], [title for title in titles if title not in common])


def _with_numbered_header(table: Table, axis: int, start: int) -> Table:
    """Where durations or years stand in a row of their own below the header, that row as the header."""
    if start < 2 or not is_age_header(name := table.line(start - 2)[axis]):
        return table
    line = table.line(start - 1)
    numbers = [int(cell) for cell in line if cell.isdecimal()]
    if line[axis] or len(numbers) < 2 or (np.diff(numbers) <= 0).any():
        return table
    column = table.cells.to_series(axis).clone().scatter(start - 1, name)
    return dataclasses.replace(table, cells=table.cells.with_columns(column))
