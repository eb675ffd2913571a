"""The columns of numbers in a table, and the choice of one by name."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxprice.io.tables._errors import FileError, shown
from jaxprice.io.tables._table import Table, key, words

_LONGEST_NAME = 80
_MOST_OFFERED = 15


class Column(NamedTuple):
    """One series of numbers."""

    position: int
    name: str
    labels: tuple[str, ...]  # The name, and all else that is written above the numbers.
    rows: np.ndarray | None = None  # Where several series share the column.
    alias: str = ""  # A name that no other has, such as `column 3`.


def value_columns(table: Table, columns: list[Column], wanted: str | None) -> list[Column]:
    """The columns less those that only count the rows or repeat a code, unless one of those is `wanted`."""

    def is_bookkeeping(column: Column) -> bool:
        counts = table.text(column.position).cast(pl.Int64, strict=False)
        steps = counts.diff().drop_nulls().unique().to_list()
        return table.height > 2 and not counts.has_nulls() and steps in ([0], [1])

    if len(columns) < 2 or (wanted is not None and matching(columns, str(wanted))):
        return columns
    observed = [column for column in columns if key(column.name) == "obsvalue"]  # As statistical offices call it.
    return observed or [column for column in columns if not is_bookkeeping(column)] or columns


def unstacked(table: Table, axis: np.ndarray, columns: list[Column], keys: Sequence[int]) -> list[Column]:
    """Where the axis repeats because series lie one below another, the series that the columns `keys` tell apart."""
    if pl.Series(axis).n_unique() > 0.75 * table.height:
        return columns
    frame = pl.DataFrame({"axis": axis} | {str(j): table.text(j) for j in keys})

    def distinct(names: list[str]) -> int:
        return frame.select("axis", *names).n_unique()

    chosen: list[str] = []
    while (count := distinct(chosen)) < table.height:
        others = [name for name in frame.columns[1:] if name not in chosen]
        best = max(others, key=lambda name: distinct([*chosen, name]), default=None)
        if best is None or distinct([*chosen, best]) == count:
            break  # What still repeats is reported for the series that is read.
        chosen.append(best)
    if not chosen or count < 0.95 * table.height:
        return columns
    found = []
    for *parts, rows in (
        frame.with_row_index().group_by(sorted(chosen, key=int), maintain_order=True).agg("index").rows()
    ):
        label = " ".join(parts)
        for column in columns:
            name = label if len(columns) == 1 else f"{label} {column.name}"
            alias = f"{column.alias} from row {table.rows[rows[0]]}"
            found.append(Column(column.position, name, (label, *parts, *column.labels), np.array(rows), alias))
    return found


def matching(columns: list[Column], wanted: str) -> list[Column]:
    """The columns that have this name, or failing that, have these words in one of their labels."""
    joined, phrase = key(wanted), f" {' '.join(words(wanted))} "
    tests: list[Callable[[Column], bool]] = [
        lambda column: column.name == wanted,
        lambda column: wanted in (" ".join(column.name.split()), column.alias),
        lambda column: key(column.name) == joined,
        lambda column: joined in map(key, column.labels),
        lambda column: phrase in f" {' '.join(words(column.name))} ",
        lambda column: any(phrase in f" {' '.join(words(label))} " for label in column.labels),
        lambda column: bool(joined) and set(phrase.split()) <= set(words(" ".join(column.labels))),
    ]
    return next((found for test in tests if (found := list(filter(test, columns)))), [])


def choose(source: str, columns: list[Column], wanted: str | None, what: str) -> Column:
    found = columns if wanted is None else matching(columns, str(wanted))
    if len(found) == 1:
        return found[0]
    if not found:
        problem = f"no {what} is called {shown(wanted)}"
    else:
        problem = f"there are {len(found)} to choose from" + ("" if wanted is None else f" that match {shown(wanted)}")
    raise FileError(source, f"{problem}; name the {what}, one of {offered(found or columns, columns)},", "column")


def offered(some: list[Column], columns: list[Column]) -> str:
    """A name for each of `some` that picks it out of `columns` when it is typed as it is shown."""

    def name(column: Column) -> str:
        spaced = " ".join(column.name.split())
        # A long description often ends with the series' code.
        for text in spaced, spaced.rpartition(" ")[2].strip("()"), *column.labels:
            is_plain = key(text) and len(text) <= _LONGEST_NAME and repr(text)[1:-1] == text
            if is_plain and text != column.alias and [id(c) for c in matching(columns, text)] == [id(column)]:
                return repr(text)
        gist = " ".join(dict.fromkeys(words(" ".join(label for label in column.labels if label != column.alias))))
        return repr(column.alias) + (f" ({gist[:_LONGEST_NAME]})" if gist else "")

    more = f" and {len(some) - _MOST_OFFERED} more" if len(some) > _MOST_OFFERED else ""
    return ", ".join(map(name, some[:_MOST_OFFERED])) + more
