"""Assumptions that are split by the columns of a book, and the class that each row falls in.

The classes come from the basis and not from the rows, so that every book on one basis has the same shape.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from jaxprice.book import ByClass
from jaxprice.io._toml import Checker, one_or_more
from jaxprice.io.tables import FileError, Questions, Table, first, key, listed, shown

_MOST_CLASSES = 200


class _Leaf(NamedTuple):
    """A key's value for the rows that have some labels, which go by the `key` of their column."""

    labels: dict[str, str]
    value: Any


@dataclasses.dataclass(frozen=True)
class Classes:
    """One table of the basis.

    Attributes:
        choices: The assumption of each class, by its label. That joins those of the columns with `/`, and is empty if
            all rows share it.
        columns: The header of each column that decides the class, by its `key`.
    """

    choices: dict[str, Any]
    columns: dict[str, str]
    _labels: dict[str, dict[str, str]]
    _leaves: dict[str, list[_Leaf]]
    _section: Checker

    @classmethod
    def of(
        cls,
        section: Checker,
        table: Mapping[str, Any],
        build: Callable[[dict[str, Any], str], Any],
        questions: Questions,
    ) -> Self:
        """`build` makes one class's assumption from its values and its label. What it refuses joins the `questions`."""
        columns: dict[str, str] = {}

        def split_by(values: Mapping[str, Any], name: str) -> list[str]:
            own = Checker({"by": one_or_more(str)}, section.source, f"{section.name}.{name}")
            return own({"by": values["by"]})["by"] if "by" in values else []

        def leaves(value: Any, by: Sequence[str], name: str, labels: dict[str, str]) -> Iterator[_Leaf]:
            """A table is by class, one level for each column, unless it names a file. It may have a `by` of its own."""
            if not isinstance(value, dict) or "file" in value or name.partition(".")[0] not in section.schema:
                yield _Leaf(labels, value)
                return
            by = split_by(value, name) or by
            if not by or key(by[0]) in labels or not value.keys() - {"by"}:
                remedy = 'give by = "COLUMN" and a value for each class, or file = "NAME" for a file with options'
                raise section.error(name, f"this is a table, but it is split by no further column; {remedy}")
            columns[key(by[0])] = by[0]
            for label in (label for label in value if label != "by"):
                yield from leaves(value[label], by[1:], f"{name}.{label}", labels | {key(by[0]): label.strip()})

        by = split_by(table, "")
        by_key = {name: list(leaves(value, by, name, {})) for name, value in table.items() if name != "by"}
        classes = [_Leaf({}, {})]
        for name, own in by_key.items():
            classes = [
                _Leaf(one.labels | leaf.labels, one.value | {name: leaf.value})
                for one in classes
                for leaf in own
                if all(one.labels.get(column, label) == label for column, label in leaf.labels.items())
            ]
            if not 0 < len({"/".join(one.labels.values()) for one in classes}) == len(classes) <= _MOST_CLASSES:
                raise section.error("", f"give each key the same labels, for 1 to {_MOST_CLASSES} classes")
        if idle := [column for column in by if key(column) not in columns]:
            form = f"{next(iter(section.schema))} = {{ A = ..., B = ... }}"
            raise section.error("by", f"nothing is split by {shown(idle[0])}; give its classes, as {form}")

        named = dict(sorted(("/".join(one.labels.values()), one) for one in classes))
        choices = dict.fromkeys(named)
        for label, one in named.items():
            with questions.gathering():
                choices[label] = build(section(one.value), label)
        return cls(choices, columns, {label: one.labels for label, one in named.items()}, by_key, section)

    def index(self, table: Table, columns: Mapping[str, int]) -> np.ndarray:
        """The place of each row's class among the `choices`. `columns` go by their `key`."""
        if not self.columns:
            return np.zeros(1, int)
        cells = {name: self._spelt(name, table.labels(columns[name])) for name in self.columns}
        index = np.full(table.height, -1)
        for place, labels in enumerate(self._labels.values()):
            index[np.logical_and.reduce([(cells[name] == label).to_numpy() for name, label in labels.items()])] = place
        if (row := first(index < 0)) is None:
            return index

        for name, leaves in self._leaves.items():
            for column in self.columns:
                offered = dict.fromkeys(leaf.labels[column] for leaf in leaves if column in leaf.labels)
                own = cells[column][row]
                if not (leaves := [leaf for leaf in leaves if leaf.labels.get(column, own) == own]):
                    dotted = f"{self._section.name}.{name}"
                    problem = f"the class {shown(own)} is not in {dotted}, which has {listed(offered)}"
                    raise FileError(table.place(row, columns[column]), f"{problem}; add it there, or correct the cell")
        raise FileError(table.place(row), f"no class of {self._section.name} has this row's labels")

    def _spelt(self, column: str, cells: pl.Series) -> pl.Series:
        """The cells as the basis spells them. Case matters only between labels that differ in nothing else."""
        labels = {leaf.labels[column] for leaves in self._leaves.values() for leaf in leaves if column in leaf.labels}
        alike = {
            cell: [x for x in labels if x.casefold() == cell.casefold()]
            for cell in cells.unique()
            if cell not in labels
        }
        return cells.replace({cell: found[0] for cell, found in alike.items() if len(found) == 1}) if alike else cells

    def for_rows(self, index: np.ndarray) -> Any:
        """The assumption itself if all rows share it, and otherwise a `ByClass`."""
        return ByClass(index=index.astype(float), choices=self.choices) if self.columns else self.choices[""]
