"""What is asked of a book's rows as a whole: which are picked, that none is there twice, and which cells are empty."""

import collections
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import polars as pl

from jaxprice.io.books._basis import BasisFile, Lives
from jaxprice.io.books._layout import Layout
from jaxprice.io.mortality import sexes_of
from jaxprice.io.tables import FileError, Questions, Table, first, for_toml, shown


class Rows:
    """Give it each part of a file, and then `check` them. `again` reads the parts once more."""

    def __init__(
        self, layout: Layout, basis: BasisFile, again: Callable[[], Iterable[Table]], *, is_whole: bool
    ) -> None:
        self.count, self._layout, self._basis, self._again, self._is_whole = 0, layout, basis, again, is_whole
        self._hashes: list[np.ndarray] = []
        self._left_out: collections.Counter[tuple[str, str]] = collections.Counter()
        self._findings: dict[str, tuple[str, int]] = {}
        # By column: the place of each product's first empty cell, and the products that have a filled one.
        self._empty: dict[int, dict[str, str]] = collections.defaultdict(dict)
        self._filled: dict[int, set[str]] = collections.defaultdict(set)

    def picked(self, table: Table) -> Table:
        table = self._where(table, self._left_out)
        self.count += table.height
        if "policy" in self._layout.roles:
            self._hashes.append(_hashed(self._policies(table).drop_nulls()))
        return table

    def _where(self, table: Table, left_out: collections.Counter[tuple[str, str]]) -> Table:
        for column, wanted in self._layout.where.items():
            cells = table.labels(column)
            table.refuse(
                (cells == "") & ("" not in wanted), column, "the cell is empty, so [file] where cannot tell the row"
            )
            others = {
                label: n for label, n in cells.value_counts(name=" ").rows() if _plain(label) not in map(_plain, wanted)
            }
            left_out.update({(cells.name, label): count for label, count in others.items()})
            table = table.take(np.flatnonzero(~cells.is_in(list(others)))) if others else table
        return table

    def _policies(self, table: Table) -> pl.Series:
        cells = table.cells.to_series(self._layout.roles["policy"])
        return cells if cells.dtype.is_numeric() else table.text(self._layout.roles["policy"]).replace("", None)

    def add_empty(self, table: Table, column: int, is_empty: np.ndarray) -> None:
        if column in self._layout.may_be_empty or (self._is_whole and not is_empty.any()):
            return
        role = self._layout.roles.get("product")
        products = pl.repeat("", table.height, eager=True) if role is None else table.labels(role)
        self._filled[column].update(products.filter(~is_empty).unique())
        for row in np.flatnonzero(is_empty)[products.filter(is_empty).arg_unique()]:
            self._empty[column].setdefault(products[int(row)], table.place(int(row), column))

    def tally(self, table: Table, rows: np.ndarray, text: str) -> None:
        """`{}` in the text stands for these rows."""
        if (row := first(rows)) is not None:
            place, count = self._findings.get(text, (table.place(row), 0))
            self._findings[text] = place, count + int(rows.sum())

    def notes(self) -> list[str]:
        notes = [f"Left out by [file] where: {self._left_out.total():,}. {self._others()}."] * bool(self._left_out)
        for text, (place, count) in self._findings.items():
            notes.append(text.format(f"{count:,} rows, the first at {place}" if count > 1 else f"1 row, at {place}"))
        return notes

    def _others(self) -> str:
        return ", ".join(
            f"{count:,} with {shown(name)} {shown(label)}" for (name, label), count in self._left_out.most_common(10)
        )

    def check(self, table: Table, questions: Questions) -> None:
        """The `table` is any part, for its header."""
        if self._left_out and not self.count:
            questions.append(FileError(table.source, f"[file] where leaves no rows: there are {self._others()}"))

        names, role, doubted = table.names, self._layout.roles.get("product"), {}
        for column, places in self._empty.items():
            filled = self._filled[column]
            if doubts := [place for product, place in places.items() if product in filled or not filled or not product]:
                doubted[names[column]] = doubts[0]
        lines = {"file": [f"empty = {for_toml([*self._basis['file'].get('empty', ()), *doubted])}"]}
        rule = f"a whole {shown('product' if role is None else names[role])} leaves it empty and another fills it"
        problem = f"the cell is empty, which means none only where {rule}; fill it, or list the column"
        questions.extend(FileError(place, problem, lines=lines) for place in doubted.values())

        hashes = np.concatenate(self._hashes or [np.zeros(0)])
        hashes = hashes if (hashes[1:] >= hashes[:-1]).all() else np.sort(hashes)
        if (twice := hashes[1:][hashes[1:] == hashes[:-1]]).size:
            with questions.gathering():
                self._find_twice(twice)

    def _find_twice(self, hashes: np.ndarray) -> None:
        column, seen = self._layout.roles["policy"], dict[str, int]()
        for table in (self._where(part, collections.Counter()) for part in self._again()):
            cells = table.labels(column)
            for row in map(int, np.flatnonzero(np.isin(_hashed(self._policies(table)), hashes))):
                if (earlier := seen.setdefault(cells[row], table.rows[row])) != table.rows[row]:
                    remedy = "remove one, or if a policy has several rows, list the column in [file] keep"
                    raise FileError(
                        table.place(row, column), f"policy {shown(cells[row])[1:-1]} is also in row {earlier}; {remedy}"
                    )


def _hashed(policies: pl.Series) -> np.ndarray:
    """Whole numbers stand for themselves, since they often come in order."""
    return (policies.fill_null(0) if policies.dtype.is_integer() else policies.hash()).to_numpy()


def _plain(label: str) -> str:
    return re.sub(r"(?<=\w)[\s_-]+(?=\w)", "", label.strip().casefold())


def _sexes(table: Table, layout: Layout) -> dict[str, str]:
    return sexes_of(table.labels(layout.roles["sex"])) if "sex" in layout.roles else {}


def split_by_sex(questions: Questions, table: Table, layout: Layout) -> None:
    """Where a life table asks which sex is meant, answer with each row's own."""
    for question in questions:
        if "".join(question.lines.get("mortality", ())).startswith("sex =") and (sexes := _sexes(table, layout)):
            classes = ", ".join(f"{for_toml(label)} = {for_toml(sex)}" for label, sex in sexes.items())
            question.lines = {
                "mortality": [f"sex = {{ by = {for_toml(table.names[layout.roles['sex']])}, {classes} }}"]
            }


def check_sexes(
    table: Table, layout: Layout, basis: BasisFile, lives: Sequence[Lives | None], index: np.ndarray
) -> None:
    """Refuse a row whose life table is for the other sex, unless the basis chose that."""
    own = np.array([one and one.sex if one and one.sex != "total" else None for one in lives], object)
    is_split = layout.roles.get("sex") in map(layout.classes.get, basis.assumptions["mortality"].columns)
    for label, sex in _sexes(table, layout).items() if own.any() and not is_split else ():
        other = "male" if sex == "female" else "female"
        if (row := first((table.labels(layout.roles["sex"]) == label).to_numpy() & (own == other)[index])) is not None:
            problem = (
                f"the life table is for {other} lives. Split [mortality] by sex, or say that it is for all the rows"
            )
            raise FileError(
                table.place(row, layout.roles["sex"]),
                problem,
                lines={"mortality": [f'sex = "{other}"  # This values every row on {other} rates.']},
            )
