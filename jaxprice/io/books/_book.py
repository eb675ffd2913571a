"""A file of model points on a basis, whole or in parts."""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from jaxprice.book import PRODUCTS, SEXES, ByClass, Case, Lapses, choices_of, example
from jaxprice.io.books._basis import BasisFile, read_basis
from jaxprice.io.books._files import as_keys, reworded
from jaxprice.io.books._layout import Layout, quoted
from jaxprice.io.books._points import Tally, model_points
from jaxprice.io.books._vocabulary import DATES, DEFAULTS, STANDS_FOR, says_yearly
from jaxprice.io.tables import (
    FileError,
    FilePath,
    Table,
    find_table,
    first,
    labels_in,
    parquet_parts,
    source_name,
    without_total,
)
from jaxprice.records import InputError, check
from jaxprice.runtime import warn

_ROWS_IN_A_PART = 2**19


@dataclasses.dataclass(frozen=True)
class Book:
    """What `read_book` found.

    Attributes:
        case: A `book.Case`, with one value a row in every field of the model points.
        table: The file's columns, as it gives them.
        notes: What was read and assumed, such as how many rows have matured. Some start with "Warning:".
    """

    case: Case
    table: pl.DataFrame
    notes: tuple[str, ...]
    _cells: Table = dataclasses.field(repr=False)

    def __len__(self) -> int:
        return self.table.height

    def labels(self, column: str) -> np.ndarray:
        """A column as text, for the `by` of `jaxprice.total`."""
        return self._labels([column]).to_series().to_numpy().astype(str)

    def _labels(self, headers: Iterable[str]) -> pl.DataFrame:
        return labels_in(self._cells, headers)


def read_book(path: FilePath, basis: FilePath) -> Book:
    """Read model points from a CSV, xlsx or Parquet table, and their assumptions from a TOML file.

    A field with no column gets its default, and nothing comes from an example. A row whose term has ended stays in
    the book, and is worth nothing.

    Args:
        path: The model points. Columns are named after the fields of `book.Case`, or under `[columns]` in the basis.
        basis: The assumptions. The files that it names are found beside it.

    Raises:
        ValueError: With the row and column or with the key, for a bad cell, a class that has no assumption, an age
            outside its table or an unknown key.

    Warns:
        UserWarning: For a column that looks like a field and is not read, for rows that pay no benefit, and for
            annuities in payment that the basis lets lapse.

    >>> import jaxprice as jp
    >>> from jaxprice import book
    >>> found = jp.io.read_book("examples/book.csv", "examples/basis.toml")
    >>> print(jp.total(book.value, found.case, by=found.labels("product")).groups)
    ['annuity' 'endowment' 'term' 'whole life']
    """
    reader = BookReader(path, read_basis(basis))
    found = reader.whole()
    for text in found.notes:
        if text.startswith("Warning: "):
            warn(UserWarning(text.removeprefix("Warning: ")))
    return found


def example_book() -> Book:
    """`book.example()`, as if it came from a file."""
    case, rows = example(), len(PRODUCTS)
    points = {name: np.broadcast_to(getattr(case, name), rows) for name in DEFAULTS}
    table = pl.DataFrame({"product": PRODUCTS, "sex": SEXES, **points})
    cells = Table("the example", table, np.arange(rows) + 1, np.arange(table.width) + 1).named(table.columns)
    return Book(Case(**points, basis=case.basis), table, ("There is no file, so this is a small made-up book.",), cells)


class BookReader:
    """A book in parts of bounded size, whose cases differ only in their rows. Only a long Parquet file has several.

    Attributes:
        rows: In all, once the first part has been read.
    """

    def __init__(self, path: FilePath, basis: BasisFile) -> None:
        self.path, self.basis, self.rows = path, basis, 0
        self._opening: list[str] = []
        self._findings: dict[str, tuple[str, int]] = {}

    @property
    def notes(self) -> list[str]:
        """On the rows so far, with the warnings last."""
        found = []
        for text, (place, count) in self._findings.items():
            mark = "Warning: " if text.startswith("Warning: ") else ""
            rows = f"{count:,} rows, the first at {place}" if count > 1 else f"1 row, at {place}"
            found.append(f"{mark}In {rows}: {text.removeprefix(mark)}")
        return sorted([*self.basis.notes, *self._opening, *found], key=lambda text: text.startswith("Warning:"))

    def whole(self) -> Book:
        """All the rows in one part, within the limits on the size of a table."""
        (book,) = self._books(None)
        return dataclasses.replace(book, notes=tuple(self.notes))

    def __iter__(self) -> Iterator[Book]:
        return self._books(parquet_parts(self.path, _ROWS_IN_A_PART))

    def _books(self, parts: tuple[int, Iterator[Table]] | None) -> Iterator[Book]:
        options = self.basis.options
        self._findings.clear()
        with self._naming_keys():
            if parts is None:
                form = {name: options.get(name) for name in ("sheet", "encoding")}
                table, layout = find_table(self.path, lambda sheet: Layout.find(sheet, self.basis), **form)  # type: ignore[arg-type]
                if not table.height:
                    raise FileError(table.source, "there are no rows below the header")
                table.check_alignment()
                numbers = [column for name, column in layout.fields.items() if name not in DATES]
                table = without_total(table, numbers, options.get("decimal"))
                self.rows, others = table.height, iter(list[Table]())
            else:
                self.rows, others = parts
                table, layout = Layout.find(next(others), self.basis)
            self._opening = [*map(as_keys, table.notes), *layout.notes, self._summary(layout)]
            yield self._book(table, layout)
            for table in others:
                yield self._book(table, layout)

    @contextlib.contextmanager
    def _naming_keys(self) -> Iterator[None]:
        try:
            yield
        except FileError as error:
            raise reworded(error, f"under [file] in {self.basis.name}") from None

    def _summary(self, layout: Layout) -> str:
        given = {STANDS_FOR.get(name, name) for name in (*layout.fields, *layout.constants)}
        words = {"term": "life", "premium_term": "term"}
        left = ", ".join(f"{n}={words.get(n) or f'{value:g}'}" for n, value in DEFAULTS.items() if n not in given)
        count = f"{self.rows:,} model point{'s' * (self.rows != 1)}"
        return f"From {source_name(self.path)}: {count}{left and f', with no column for {left}'}."

    def _book(self, table: Table, layout: Layout) -> Book:
        def tally(rows: np.ndarray, text: str) -> None:
            if (row := first(rows)) is not None:
                place, count = self._findings.get(text, (table.place(row), 0))
                self._findings[text] = place, count + int(rows.sum())

        points = model_points(table, layout, self.basis, tally)
        case = Case(**points, basis=self.basis.for_rows(table, layout.classes))
        try:
            check(case)
        except InputError as error:
            columns = {STANDS_FOR.get(name, name): column for name, column in layout.fields.items()}
            place = table.place(error.row[0], columns.get(error.name)) if error.row else table.source
            remedy = f"; correct the row, or its table in {self.basis.name}" if "table" in error.requirement else ""
            raise FileError(place, f"{error.name} must be {error.requirement}, got {error.value:g}{remedy}") from None
        _look_over(points, case.basis.lapse, tally)
        if {"premium", "premium_frequency"} <= layout.fields.keys() and "premium" not in self.basis.columns:
            _doubt_premium(table.names[layout.fields["premium"]], points, tally)
        return Book(case, _as_given(table), (), table)


def _look_over(points: Mapping[str, np.ndarray], lapse: Lapses | ByClass, tally: Tally) -> None:
    months = points["months_in_force"]
    running = months <= 12 * points["term"]
    tally(~running, "the policy has matured, and is worth nothing.")
    benefits = points["death_benefit"] + points["maturity_benefit"] + points["annuity"]
    unpaid = "Warning: there is no benefit; give death_benefit, maturity_benefit or annuity a column."
    tally(running & (benefits == 0), unpaid)

    def lapses_from(one: Any, year: np.ndarray) -> np.ndarray:
        later = np.maximum.accumulate(np.asarray(one.rates)[::-1])[::-1] > 0
        return later[np.minimum(year, len(later) - 1)] | bool(one.sensitivity)

    paid = running & (points["annuity"] > 0) & (points["annuity_start"] < points["term"])
    if paid.any():
        year = np.maximum(months // 12, points["annuity_start"]).astype(int)
        lapsing = np.zeros_like(paid)
        for place, one in enumerate(choices_of(lapse).values()):
            lapsing |= (getattr(lapse, "index", 0) == place) & lapses_from(one, year)
        remedy = "split [lapse] by product, with rates of 0 from the first payment"
        tally(paid & lapsing, f"Warning: the basis lets an annuity lapse while it is in payment; {remedy}.")


def _doubt_premium(header: str, points: Mapping[str, np.ndarray], tally: Tally) -> None:
    if not says_yearly(header):
        choice = f"instalment = {quoted(header)} if it is each payment, or premium = {quoted(header)} if all is well"
        several = (points["premium_frequency"] > 1) & (points["premium"] > 0)
        tally(several, f"Warning: the premium is read as the amount a year. Under [columns], put {choice}.")


def _as_given(table: Table) -> pl.DataFrame:
    named = {name or f"column_{table.columns[j]}": j for j, name in enumerate(table.names)}
    filled = {name: j for name, j in named.items() if table.names[j] or (table.text(j) != "").any()}
    return pl.DataFrame([table.cells.to_series(j).alias(name) for name, j in filled.items()])
