"""The tables `[products.NAME]` of a basis, and the product of each row.

A field of a product comes from its table, or else from a column of its name, or else from its default.
"""

import dataclasses
import difflib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from jaxprice import book
from jaxprice.io._toml import Checker, type_of
from jaxprice.io.books._kinds import BUILT_IN
from jaxprice.io.cases import by_name, read_fields
from jaxprice.io.tables import FileError, Table, first, for_toml, key, listed, shown
from jaxprice.records import InputError, Spec, check_field, specs

_CONVENTIONAL = "(conventional)"
_ALIKE = 0.8  # A label this much like a table's name is not taken to be conventional.
_EMPTY = dict.fromkeys(["", "-"], np.nan)


class Terms(NamedTuple):
    """One table: a product's class, and the fields that all its rows share."""

    kind: Any
    stated: dict[str, Any]

    @classmethod
    def of(cls, name: str, values: Mapping[str, Any], kinds: Mapping[str, type], source: str) -> Self:
        section = Checker({}, source, f"products.{name}")
        wanted = str(values.get("kind", name))
        if (kind := (BUILT_IN | dict(kinds)).get(key(wanted))) is None:
            known = listed(one.__name__ for one in (*kinds.values(), *BUILT_IN.values()))
            remedy = "" if kinds else "; give your own with --products FILE.py (products= in Python)"
            raise section.error("kind", f"there is no product {shown(wanted)}, only {known}{remedy}")

        schema = {field: Any if spec.static else type_of(spec) for field, spec in specs(kind).items()}
        stated = dataclasses.replace(section, schema=schema | {"kind": str})(values)
        stated.pop("kind", None)
        for field, value in stated.items():
            if specs(kind)[field].static:
                stated[field] = _hashable(value)
                continue
            try:
                check_field(field, value, specs(kind)[field])
            except InputError as error:
                raise section.error(field, f"this must be {error.requirement}, got {error.value:g}") from None
        return cls(kind, stated)

    @property
    def open_fields(self) -> dict[str, Spec]:
        """Those that a column may give."""
        return {
            name: spec
            for name, spec in specs(self.kind).items()
            if not (name in self.stated or spec.static or spec.rank)
        }

    @property
    def defaults(self) -> dict[str, Any]:
        return {
            one.name: one.default for one in dataclasses.fields(self.kind) if one.default is not dataclasses.MISSING
        }


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


@dataclasses.dataclass
class Products:
    """Give it each part of a file.

    Attributes:
        tables: By their names.
        kinds: The user's own classes.
        source: The basis.
        labels: Each label in the file so far, and the name of its table if it has one.
    """

    tables: dict[str, Terms]
    kinds: Mapping[str, type]
    source: str
    labels: dict[str, str | None] = dataclasses.field(default_factory=dict)

    def check_columns(self, table: Table, unread: Collection[int]) -> None:
        """Say why a column that is named after a field of a user's product is not read."""
        for kind in self.kinds.values():
            for field in (name for name, column in by_name(table, list(specs(kind))).items() if column in unread):
                for name, terms in self.tables.items():
                    if terms.kind is kind and field in terms.stated:
                        raise FileError(f"{self.source}, products.{name}", f"{field} is both here and in a column")
                if all(terms.kind is not kind for terms in self.tables.values()):
                    problem = f"{field} is a field of {kind.__name__}, which needs a table, named after its rows' label"
                    raise FileError(
                        self.source, problem, lines={"products.LABEL": [f"kind = {for_toml(kind.__name__)}"]}
                    )

    def of_rows(
        self, table: Table, role: int | None, columns: Mapping[str, int], may_be_empty: Collection[int], decimal: Any
    ) -> book.ByClass | None:
        """`role` is the column of the products' names, and `columns` are those of their fields."""
        if not self.tables:
            return None
        names = self._names(table, role)
        units = {name: spec.unit for terms in self.tables.values() for name, spec in terms.open_fields.items()}
        cells = read_fields(table, columns, units, decimal, dict.fromkeys(columns.values(), _EMPTY))

        for field, values in cells.items():
            readers = [name for name, terms in self.tables.items() if field in terms.open_fields]
            is_read = np.isin(names, readers)
            problem = (
                f"this row's product does not read {field} from the file, so the cell must be empty or 0, got {{}}"
            )
            table.refuse(~is_read & (np.nan_to_num(values) != 0), columns[field], problem)
            if columns[field] not in may_be_empty:
                problem = f"the cell is empty, and this row's product needs its {field}"
                table.refuse(is_read & np.isnan(values), columns[field], problem)

        choices = {name: self._product(name, cells, names == name) for name in self.tables}
        return book.ByClass.of(names, choices | {_CONVENTIONAL: book.products.Conventional()})

    def _names(self, table: Table, role: int | None) -> np.ndarray:
        """That of each row's table."""
        if role is None:
            if len(self.tables) > 1:
                problem = "the basis has several products, and no column says which a row has"
                raise FileError(table.source, problem, lines={"columns": ['product = "HEADER"']})
            self.labels[""] = next(iter(self.tables))
            return np.full(table.height, self.labels[""])

        labels = table.labels(role)
        table.refuse(labels == "", role, "the cell is empty, and the basis has terms for each product")
        by_key = {key(name): name for name in self.tables}
        for label in labels.unique(maintain_order=True):
            self.labels[label] = label if label in self.tables else by_key.get(key(label))
            if self.labels[label] is not None:
                continue

            place, own_table = table.place(first(labels == label), role), f"products.{for_toml(label)}"
            if key(label) in self.kinds:
                raise FileError(place, "this product needs a table", lines={own_table: []})
            if close := difflib.get_close_matches(key(label), by_key, 1, _ALIKE):
                problem = f"is {shown(label)} a slip for {shown(by_key[close[0]])}? If not, give it a table"
                raise FileError(place, problem, lines={own_table: ['kind = "Conventional"']})
        return (
            labels.replace_strict({k: name or _CONVENTIONAL for k, name in self.labels.items()}).to_numpy().astype(str)
        )

    def _product(self, name: str, cells: Mapping[str, np.ndarray], is_own: np.ndarray) -> book.Product:
        terms = self.tables[name]
        values = dict(terms.stated)
        for field in terms.open_fields.keys() & cells.keys():
            own = np.where(np.isnan(cells[field]), terms.defaults.get(field) or 0, cells[field])
            # The rows of other products must be valid too.
            values[field] = np.where(is_own, own, own[is_own][0] if is_own.any() else _any_valid(terms, field))

        missing = [field for field in specs(terms.kind) if field not in values | terms.defaults]
        if missing and is_own.any():
            problem = f"nothing gives {listed(missing)}; state each here, or add a column of its name"
            lines = [f"{field} = ...  # {specs(terms.kind)[field].doc}".removesuffix("  # ") for field in missing]
            raise FileError(f"{self.source}, products.{name}", problem, lines={f"products.{for_toml(name)}": lines})
        return terms.kind(**values, **{field: _any_valid(terms, field) for field in missing})

    def notes(self, columns: Collection[str]) -> list[str]:
        notes = []
        for name in dict.fromkeys(filter(None, self.labels.values())):
            terms = self.tables[name]
            given = {*terms.stated, *columns}
            left = ", ".join(f"{field}={value}" for field, value in terms.defaults.items() if field not in given)
            notes.append(
                f"The product {shown(name)} is a {terms.kind.__name__}{left and f', with the defaults {left}'}."
            )
        if self.tables and (others := [label for label, name in self.labels.items() if name is None]):
            notes.append(f"With no table under [products], these are conventional: {listed(others)}.")
        return notes

    def check(self) -> None:
        """Once all the parts have been given."""
        used = {self.tables[name].kind for name in self.labels.values() if name}
        if self.kinds and used.isdisjoint(self.kinds.values()):
            kind = next(iter(self.kinds.values())).__name__
            problem = "no row has one of your products; name a table after a label of the column product"
            raise FileError(self.source, problem, lines={"products.LABEL": [f"kind = {for_toml(kind)}"]})


def _any_valid(terms: Terms, field: str) -> np.ndarray:
    """For a product that no row has."""
    spec = specs(terms.kind)[field]
    limits = [
        limit for limit in (spec.above, spec.at_least, spec.below, spec.at_most) if isinstance(limit, int | float)
    ]
    value = np.mean(limits) if len(limits) > 1 else sum(limits) + (1 if spec.below is spec.at_most is None else -1)
    return np.full((1,) * spec.rank, value, float)


def only_used(products: book.ByClass) -> book.ByClass:
    """Each product is compiled, so a book in one part drops those that it lacks."""
    used, index = np.unique(products.index, return_inverse=True)
    choices = list(book.choices_of(products).items())
    return book.ByClass(index=index, choices=dict(choices[int(place)] for place in used))


def is_conventional(products: book.ByClass | None) -> Any:
    """For each row."""
    return True if products is None else products.index == sorted(products.choices).index(_CONVENTIONAL)
