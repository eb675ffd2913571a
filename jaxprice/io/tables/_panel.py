"""The shape that files of rates share: an axis, such as dates or ages, and columns of numbers beside it.

Every column comes with the words that belong to it, which the readers search for its unit, kind and sex.
"""

import collections
import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from jaxprice.io.tables._errors import FileError, NoTableError, one_line, shown
from jaxprice.io.tables._numbers import ERRORS, is_number_like, missing_like, number_like
from jaxprice.io.tables._table import HEADER_ROWS, NEVER_CALCULATED, UNCALCULATED, Table, key, words

_MOST_SERIES = 20_000


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """One series of numbers. Several may lie one below another in a column of the file.

    Attributes:
        rows: Its own, among those of `whole`.
        name: A name that no other has.
        labels: Its header, the other cells above it, and the cells that say the same in all its rows.
        titles: What is written above and below the table, nearest first.
        facts: Those of the labels that have a name, such as a year or a parameter, by the `key` of that name.
    """

    whole: Table
    rows: np.ndarray
    axis: int
    position: int
    name: str
    labels: tuple[str, ...]
    titles: tuple[str, ...]
    facts: dict[str, str]

    @functools.cached_property
    def table(self) -> Table:
        return self.whole.take(self.rows)

    @property
    def header(self) -> str:
        return self.whole.names[self.position]

    @property
    def place(self) -> str:
        return self.whole.place(column=self.position)

    @property
    def texts(self) -> tuple[str, ...]:
        """All that may speak of it, nearest first."""
        return *self.labels, *self.titles, self.whole.sheet


def columns_beside(
    table: Table, axis: int, on_axis: np.ndarray, is_header: Callable[[str], bool], what: str, keys: Iterable[str] = ()
) -> list[Column]:
    """The series in the rows that are `on_axis`, such as those with a date.

    Args:
        table: A whole sheet, as text.
        axis: The column of the dates, ages or maturities.
        on_axis: Which rows have one.
        is_header: Whether a cell is a header of the axis.
        what: The word for one of them, for messages.
        keys: Columns of numbers that tell series apart and are none themselves, such as the year.
    """
    has_number = np.any([number_like(table.text(j)) & (j != axis) for j in range(table.width)], axis=0)
    data = np.flatnonzero(on_axis & has_number)
    if not data.size:
        raise NoTableError(table.source, f"there are no numbers beside any {what}")
    breaks = np.flatnonzero(~on_axis)
    start = int(breaks[breaks < data[0]].max(initial=-1)) + 1
    stop = int(breaks[breaks > data[-1]].min(initial=table.height))

    above, below = list(range(start))[-HEADER_ROWS:], list(range(stop, table.height))[:HEADER_ROWS]
    if table.turned and not above:
        above, below = below, []  # The names are to the right of the numbers.
    header = _header(table, above, axis, is_header)
    table = table.named([""] * table.width) if header is None else table.with_header(header)
    for row in map(int, breaks[(breaks >= start - 1) & (breaks <= stop)]):
        line = table.line(row)
        # Numbers that only touch the data may be a total or a parameter, if their label is a word.
        is_stray = has_number[row] and row != header and not is_header(line[axis]) and tuple(line) != table.names
        is_word = not (re.search(r"(?i)\d|^inf", line[axis]) or missing_like(pl.Series([line[axis]]))[0])
        if line[axis] == UNCALCULATED:
            raise FileError(table.place(row, axis), NEVER_CALCULATED)
        if line[axis].lower() in ERRORS or (is_stray and (start < row < stop or not is_word)):
            problem = f"{shown(line[axis])} is not a {what}" if line[axis] else f"the {what} is missing"
            raise FileError(table.place(row, axis), problem)
        if is_stray and not (0 < row < start and has_number[row - 1]):  # Several rows above are parameters.
            table = table.noting(f"Passed over {table.position(row)}, where {shown(line[axis])} is not a {what}.")

    columns: list[Column] = []
    blocks = list(_blocks(table.text(axis), start + np.flatnonzero(on_axis[start:stop])))
    for index, rows in enumerate(blocks):
        own = list(range(blocks[index - 1][-1] + 1, rows[0])) if index else above
        own_header = _header(table, own, axis, is_header, at_least=True) if index else header
        block = table if own_header is None else table.with_header(own_header)
        columns += _in_block(block, rows, axis, own, [*below, *([] if own is above else above[:1])], set(keys))
    if not columns:
        raise NoTableError(table.source, f"no column of numbers is beside the {what}s")
    return with_own_names(columns)


def _header(
    table: Table, rows: list[int], axis: int, is_header: Callable[[str], bool], *, at_least: bool = False
) -> int | None:
    """Among the rows above the data, the last that names the axis, or else the first of the fullest."""
    filled = {row: sum(bool(cell) for j, cell in enumerate(table.line(row)) if j != axis) for row in rows}
    headed = [row for row in reversed(rows) if filled[row] and is_header(table.line(row)[axis])]
    others = [] if at_least else [row for row in rows if filled[row]]
    return max(headed or others, key=filled.__getitem__, default=None)


def _blocks(axis: pl.Series, rows: np.ndarray) -> Iterator[np.ndarray]:
    """The rows of each table. Another starts where the axis starts again after a heading."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    block = [runs[0]]
    seen = set(axis.gather(runs[0]))
    for run in runs[1:]:
        if axis[int(run[0])] in seen:
            yield np.concatenate(block)
            block, seen = [], set()
        block.append(run)
        seen.update(axis.gather(run))
    yield np.concatenate(block)


def _in_block(
    table: Table, rows: np.ndarray, axis: int, above: list[int], around: list[int], keys: set[str]
) -> Iterator[Column]:
    body, heads = table.take(rows), [table.line(row) for row in reversed(above)]
    if any(table.names):
        under_header = itertools.takewhile(lambda line: tuple(line) != table.names, heads)
        filled = np.any([[bool(cell) for cell in line] for line in (table.names, *under_header)], axis=0)
        body.named(["-" * bool(is_named or j == axis) for j, is_named in enumerate(filled)]).check_alignment(
            r"^\s*-?\d"
        )

    numeric, tags = list[int](), list[int]()
    for j in range(table.width):
        text = body.text(j)
        count, filled = number_like(text).sum(), (~missing_like(text) & ~text.str.starts_with("#").to_numpy()).sum()
        if j != axis and (count or filled):
            (numeric if 2 * count >= filled and key(table.names[j]) not in keys else tags).append(j)

    titles, own_heads = _titles(heads, table, axis, numeric)
    titles += [" ".join(filter(None, table.line(row))) for row in around]
    spans = [_spanning(line, numeric, table.names) for line in own_heads]
    for group, constants in _groups(body, axis, tags, keys):
        for place, j in enumerate(numeric):
            labels = [table.names[j], *(span[place] for span in spans), *constants.values()]
            facts = {key(line[axis]): line[j] for line in heads if line[axis] and tuple(line) != table.names}
            facts |= {key(table.names[tag]): text for tag, text in constants.items()}
            own = tuple(dict.fromkeys(filter(None, labels)))
            yield Column(table, rows[group], axis, j, table.names[j], own, _about(titles, table.names, j), facts)


def _titles(heads: list[list[str]], table: Table, axis: int, numeric: list[int]) -> tuple[list[str], list[list[str]]]:
    """The rows above the data that may speak of all the columns, and those that label them one by one."""
    titles, own = [], []
    for line in heads:
        cells = list(filter(None, line))
        over_numbers = [line[j] for j in numeric if line[j]]
        is_header = tuple(line) == table.names
        is_sentence = len(cells) == 1 and len(words(cells[0])) > 1
        if is_header:
            titles += [cell for j, cell in enumerate(line) if j == axis or (j not in numeric and cell.startswith("("))]
        elif not over_numbers or is_sentence or table.separator == " ":
            titles.append(" ".join(cells))
        else:
            own.append(line)
            # A title falls apart at its commas, but a parameter's name says nothing of the rates.
            if len(words(line[0])) > 4 or (line[0] and not any(map(is_number_like, over_numbers))):
                titles.append(" ".join(cells))
    return titles, own


def _about(titles: list[str], names: tuple[str, ...], column: int) -> tuple[str, ...]:
    """The titles less those that begin with the name of another column."""
    others = tuple(name.casefold() for name in names[1:HEADER_ROWS] if len(name) > 2 and name != names[column])
    return tuple(title for title in titles if title and not title.casefold().startswith(others))


def _spanning(line: list[str], numeric: list[int], names: tuple[str, ...]) -> list[str]:
    """The cell of a row that stands over each column. Where headers repeat in groups, it stands over its group."""
    groups: list[list[int]] = [[]]
    for j in numeric:
        if names[j] and names[j] in (names[other] for other in groups[-1][-20:]):
            groups.append([])
        groups[-1].append(j)
    cells = [[line[j] for j in group if line[j]] for group in groups]
    if len(groups) > 1 and all(len(filled) == 1 for filled in cells):
        return [filled[0] for filled, group in zip(cells, groups, strict=True) for _ in group]

    # A merged cell is written once, at its left. A number or a lone cell belongs to its own column.
    is_merged = sum(map(len, cells)) > 1 and not any(is_number_like(line[j]) for j in numeric)
    return list(itertools.accumulate((line[j] for j in numeric), lambda left, own: own or left * is_merged))


def _groups(body: Table, axis: int, tags: list[int], keys: set[str]) -> Iterator[tuple[np.ndarray, dict[int, str]]]:
    """The rows of each series, where the axis repeats, and the cells of `tags` that are the same throughout them."""
    frame = pl.DataFrame({str(j): body.text(j) for j in (axis, *tags)})
    # Such a label may be written once, at the top of its rows.
    chosen = [str(j) for j in tags if key(body.names[j]) in keys]
    frame = frame.with_columns(pl.col(chosen).replace("", None).forward_fill().fill_null(""))

    def distinct(names: list[str]) -> int:
        return frame.select(str(axis), *names).n_unique()

    chosen = chosen if distinct([]) < body.height else []
    while distinct(chosen) < 0.9 * body.height:
        best = max(
            set(frame.columns[1:]) - set(chosen), key=lambda name: (distinct([*chosen, name]), -int(name)), default=""
        )
        if not best or distinct([*chosen, best]) == distinct(chosen):
            break  # What still repeats is reported for the series that is read.
        chosen.append(best)

    same = [pl.when(pl.col(str(j)).n_unique() == 1).then(pl.col(str(j)).first()).alias(f"same {j}") for j in tags]
    groups = frame.with_row_index().group_by(chosen or pl.lit(0), maintain_order=True).agg("index", *same)
    if groups.height > _MOST_SERIES:
        raise FileError(body.source, f"the rows make {groups.height:,} series, over the limit of {_MOST_SERIES:,}")
    for rows, *texts in groups.select("index", *(f"same {j}" for j in tags)).rows():
        yield np.array(rows), {j: text for j, text in zip(tags, texts, strict=True) if text}


def with_own_names(columns: list[Column]) -> list[Column]:
    """Where headers repeat, a column is named by the words that set it apart, or else by its place."""
    namings: list[Callable[[Column], str]] = [
        lambda column: column.header,
        lambda column: " ".join(label for label in column.labels if label not in common),
        lambda column: " ".join(label for label in (*column.labels, *column.titles[:2]) if label not in common),
        lambda column: column.whole.named(()).position(int(column.rows[0]), column.position),
    ]
    common = set.intersection(*({*column.labels, *column.titles} for column in columns)) if columns[1:] else set()
    names = [""] * len(columns)
    for naming in namings:
        counts = collections.Counter(names)
        names = [name if name and counts[name] == 1 else naming(one) for name, one in zip(names, columns, strict=True)]
    return [dataclasses.replace(column, name=name) for column, name in zip(columns, names, strict=True)]


def matching(columns: Sequence[Column], wanted: str | None) -> list[Column]:
    """The columns that have this name, or failing that, have these words in their labels. `None` fits all."""
    if wanted is None:
        return list(columns)
    typed = f" {' '.join(words(str(wanted)))} "
    tests: list[Callable[[Column], bool]] = [
        lambda column: one_line(column.name) == one_line(str(wanted)),
        lambda column: key(str(wanted)) in map(key, (column.name, *column.labels)),
        lambda column: any(typed in f" {' '.join(words(label))} " for label in (column.name, *column.labels)),
        lambda column: bool(typed.split()) and set(typed.split()) <= set(words(" ".join(column.labels))),
    ]
    return next((fitting for test in tests if (fitting := list(filter(test, columns)))), [])


def the_one(columns: Sequence[Column], wanted: str | None, what: str) -> Column:
    fitting = matching(columns, wanted)
    if len(fitting) == 1:
        return fitting[0]
    problem = f"there is more than one {what}" if fitting else f"no {what} is called {shown(wanted)}"
    raise FileError(columns[0].whole.source, problem, "column", [column.name for column in fitting or columns])
