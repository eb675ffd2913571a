"""Assumptions that are split by the columns of a book, and the class that each row falls in.

The classes come from the basis and not from the rows, so that every book on one basis has the same shape.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxprice.book import ByClass
from jaxprice.io.books._toml import Entry
from jaxprice.io.tables import FileError, Table, as_labels, first, key, listed, shown

_MOST_CLASSES = 200


class _Fork(NamedTuple):
    """What each label of a column leads to."""

    column: str
    entry: Entry
    ways: dict[str, Any]


def _forks(entry: Entry, by: Sequence[str]) -> Entry | _Fork:
    """A table is by class, one level for each column, unless it names a file. It may have a `by` of its own."""
    if not isinstance(entry.value, dict) or "file" in entry.value:
        return entry
    by = entry.child("by").texts() if "by" in entry.value else by
    if not by:
        remedy = 'add by = "COLUMN" for a value for each class, or file = "NAME" for a file with options'
        raise entry.error(f"this is a table, but no column is left to split it by; {remedy}")
    ways = {label.strip(): _forks(entry.child(label), by[1:]) for label in entry.value if label != "by"}
    if not ways:
        raise entry.error(f"this needs a value for each class of {shown(by[0])}")
    return _Fork(by[0], entry, ways)


@dataclasses.dataclass(frozen=True)
class Classes:
    """One table of the basis.

    Attributes:
        choices: The assumption of each class. Its label joins those of the columns with `/`, and is empty if all rows
            share it.
        columns: Those that decide the class.
    """

    choices: dict[str, Any]
    columns: tuple[str, ...]
    _tree: str | _Fork

    @classmethod
    def of(cls, section: Entry, known: Sequence[str], build: Callable[[dict[str, Entry], str], Any]) -> Self:
        """`build` makes one class's assumption from its values and its label."""
        entries = section.table(["by", *known], f". Classes go inside a key, as {known[0]} = {{ A = ..., B = ... }}")
        by = entries.pop("by").texts() if "by" in entries else []
        choices: dict[str, Any] = {}
        columns: dict[str, str] = {}

        def grow(values: Mapping[str, Entry | _Fork], chosen: dict[str, str]) -> str | _Fork:
            settled = {}
            for name, value in values.items():
                while isinstance(value, _Fork) and chosen.get(key(value.column)) in value.ways:
                    value = value.ways[chosen[key(value.column)]]
                if isinstance(value, _Fork):
                    columns[column := key(value.column)] = value.column
                    # This key lacks a class that another has, which matters only if a row is in it.
                    if column in chosen:
                        return value._replace(ways=dict.fromkeys(value.ways))
                    return value._replace(ways={way: grow(values, chosen | {column: way}) for way in value.ways})
                settled[name] = value
            if (label := "/".join(chosen.values())) in choices or len(choices) == _MOST_CLASSES:
                raise section.error(f"there can be at most {_MOST_CLASSES} classes, each with a label of its own")
            choices[label] = build(settled, label)
            return label

        tree = grow({name: _forks(entry, by) for name, entry in entries.items()}, {})
        if not choices:
            raise section.error("no class has a value for every key; give each key the same labels")
        if idle := [column for column in by if key(column) not in columns]:
            form = f"{known[0]} = {{ A = ..., B = ... }}"
            raise section.child("by").error(f"nothing is split by {shown(idle[0])}; give its classes, as {form}")
        return cls(choices, tuple(columns.values()), tree)

    def for_rows(self, table: Table, columns: Mapping[str, int]) -> Any:
        """The assumption itself if all rows share it, and otherwise a `ByClass`. `columns` go by their `key`."""
        if isinstance(self._tree, str):
            return self.choices[self._tree]
        places = {label: place for place, label in enumerate(sorted(self.choices))}
        cells = {key(name): as_labels(table, columns[key(name)]) for name in self.columns}
        index = np.zeros(table.height)

        def sort(node: str | _Fork, rows: np.ndarray) -> None:
            if isinstance(node, str):
                index[rows] = places[node]
                return
            own, left = cells[key(node.column)].gather(rows), np.ones(len(rows), bool)
            for way, spellings in _spellings(node.ways, own.unique().to_list()):
                if node.ways[way] is not None:
                    left &= ~(taken := own.is_in(spellings).to_numpy())
                    sort(node.ways[way], rows[taken])
            if (row := first(left)) is not None:
                where = f"{node.entry.name} in {node.entry.file.name}"
                problem = f"the class {shown(own[row])} is not in {where}, which has {listed(node.ways)}"
                place = table.place(int(rows[row]), columns[key(node.column)])
                raise FileError(place, f"{problem}; add it there, or correct the cell")

        sort(self._tree, np.arange(table.height))
        return ByClass(index=index, choices=self.choices)


def _spellings(ways: Mapping[str, Any], cells: list[str]) -> Iterator[tuple[str, list[str]]]:
    """The cells that mean each label. Case matters only between labels that differ in nothing else."""
    folded = [way.casefold() for way in ways]
    for way, plain in zip(ways, folded, strict=True):
        alone = folded.count(plain) == 1
        if found := [cell for cell in cells if cell == way or (alone and cell.casefold() == plain)]:
            yield way, found
