"""A file of model points on a basis, whole or in parts."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from jaxprice.book import PRODUCTS, SEXES, Basis, Case, example
from jaxprice.io.books._basis import read_basis
from jaxprice.io.books._fields import BENEFITS, DATES, DEFAULTS, STANDS_FOR
from jaxprice.io.books._files import answered_under
from jaxprice.io.books._kinds import UserProducts, user_kinds
from jaxprice.io.books._layout import Layout, with_header
from jaxprice.io.books._points import model_points
from jaxprice.io.books._products import Products, is_conventional, only_used
from jaxprice.io.books._quotes import Quotes
from jaxprice.io.books._rows import Rows, check_sexes, split_by_sex
from jaxprice.io.tables import (
    File,
    FileError,
    FilePath,
    Questions,
    Table,
    labels_in,
    parquet_parts,
    source_name,
    without_total,
)
from jaxprice.records import InputError, check, replace
from jaxprice.runtime import warn

_ROWS_IN_A_PART = 2**19


@dataclasses.dataclass(frozen=True)
class Book:
    """What `read_book` found.

    Attributes:
        case: A `book.Case`, with one value a row in every field of the model points.
        table: The file's columns as it gives them, in the rows that `[file] where` picks.
        notes: What was read, such as how many rows have matured or were left out.
        quotes: Those behind any curve that the basis builds, for `book.risk_report`.
    """

    case: Case
    table: pl.DataFrame
    notes: tuple[str, ...]
    _cells: Table = dataclasses.field(repr=False)
    quotes: dict[str, Quotes] = dataclasses.field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return self.table.height

    def labels(self, column: str) -> np.ndarray:
        """A column as text, for the `by` of `jaxprice.total`."""
        return self._labels([column]).to_series().to_numpy().astype(str)

    def _labels(self, headers: Iterable[str]) -> pl.DataFrame:
        return labels_in(self._cells, headers)


def read_book(path: FilePath, basis: FilePath, *, products: UserProducts = ()) -> Book:
    """Read model points from a CSV, xlsx or Parquet table, and their assumptions from a TOML file.

    Every column is a field, decides a class or is listed in the basis. A row whose term has ended stays in the book,
    and is worth nothing.

    Args:
        path: The model points. Columns are named after the fields of `book.Case`, or under `[columns]` in the basis.
        basis: The assumptions. The files that it names are found beside it.
        products: Your own classes of product, or a Python file that defines them, which is run.

    Raises:
        ValueError: With every open question and the lines of the basis that would settle it, or with the row and
            column of a bad cell.

    Warns:
        UserWarning: For rows that pay no benefit.

    >>> import jaxprice as jp
    >>> from jaxprice import book
    >>> found = jp.io.read_book("examples/book.csv", "examples/basis.toml")
    >>> print(jp.total(book.value, found.case, by=found.labels("product")).groups)
    ['annuity' 'endowment' 'term' 'whole life']
    """
    return with_warnings(BookReader(path, basis, products=products).whole())


def with_warnings(book: Book) -> Book:
    for text in book.notes:
        if text.startswith("Warning: "):
            warn(UserWarning(text.removeprefix("Warning: ")))
    return book


def example_book() -> Book:
    """`book.example()`, as if it came from a file."""
    case, rows = example(), len(PRODUCTS)
    points = {name: np.broadcast_to(getattr(case, name), rows) for name in DEFAULTS}
    table = pl.DataFrame({"product": PRODUCTS, "sex": SEXES, **points})
    cells = Table("the example", table, np.arange(rows) + 1, np.arange(table.width) + 1).named(table.columns)
    return Book(replace(case, points), table, ("There is no file, so this is a small made-up book.",), cells)


class BookReader:
    """A book in parts of bounded size, whose cases differ only in their rows. Only a long Parquet file has several.

    Attributes:
        questions: What is open so far. It is refused together with what the model points raise.
        rows: In all, once the first part has been read.
    """

    def __init__(self, path: FilePath, basis: FilePath, by: Sequence[str] = (), products: UserProducts = ()) -> None:
        """`by` has the headers of further columns that are accounted for."""
        self.path, self.questions, self.rows, self._by = path, Questions(), 0, by
        kinds = user_kinds(products)
        self.basis = self.questions.provisional(lambda: read_basis(basis, kinds))
        self._products = Products(self.basis.products, kinds, self.basis.source)
        self.notes: list[str] = []

    def whole(self) -> Book:
        """All the rows in one part, within the limits on the size of a table."""
        (book,) = self._books(in_parts=False)
        return dataclasses.replace(book, notes=tuple(self.notes))

    def __iter__(self) -> Iterator[Book]:
        return self._books(in_parts=True)

    def _books(self, *, in_parts: bool) -> Iterator[Book]:
        options, questions = self.basis["file"], self.questions

        def sheets() -> Iterator[Table]:
            if in_parts and (parts := parquet_parts(self.path, _ROWS_IN_A_PART)):
                self.rows = parts[0]
                yield from (with_header(part, self.basis) for part in parts[1])
                return
            with answered_under("file"):
                found = File.read(self.path).find(
                    lambda x: with_header(x, self.basis), options.get("sheet"), options.get("encoding")
                )
            self.rows = found.height
            yield found

        tables = sheets()
        table = questions.provisional(lambda: next(tables))
        layout, is_whole = Layout.of(table, self.basis, self._by, questions), table.height == self.rows
        with questions.gathering():
            self._products.check_columns(table, layout.unread)
        split_by_sex(questions, table, layout)
        rows = Rows(layout, self.basis, lambda: [table] if is_whole else sheets(), is_whole=is_whole)
        with questions.gathering(), answered_under("file"):
            table = without_total(
                table, [j for name, j in layout.fields.items() if name not in DATES], options.get("decimal")
            )

        part: Table | None = table
        while part is not None:
            book = None
            with questions.gathering(), answered_under("file"):
                book = self._book(rows.picked(part), layout, rows, is_whole=is_whole)
            if (part := next(tables, None)) is None:
                rows.check(table, questions)
                questions.check()
                self._products.check()
                self.rows = rows.count
                self.notes = [*self.basis.notes, *table.notes, self._summary(layout), *rows.notes()]
                self.notes += self._products.notes(layout.product_fields)
            questions.check()
            if book is not None:
                yield book

    def _summary(self, layout: Layout) -> str:
        given = {STANDS_FOR.get(name, name) for name in (*layout.fields, *layout.constants)}
        words = {"term": "life", "premium_term": "term"}
        left = ", ".join(f"{n}={words.get(n) or f'{value:g}'}" for n, value in DEFAULTS.items() if n not in given)
        count = f"{self.rows:,} model point{'s' * (self.rows != 1)}"
        yearly = " The premium is the amount a year." * ({"premium", "premium_frequency"} <= layout.fields.keys())
        return f"From {source_name(self.path)}: {count}{left and f', with no column for {left}'}.{yearly}"

    def _book(self, table: Table, layout: Layout, rows: Rows, *, is_whole: bool) -> Book | None:
        if not table.height or not layout.is_complete:
            return None
        basis, questions = self.basis, self.questions
        indices = {name: np.zeros(1, int) for name in basis.assumptions}
        for name, classes in basis.assumptions.items():
            with questions.gathering():
                indices[name] = classes.index(table, layout.classes)
        lives = [basis.lives.get(label) for label in basis.assumptions["mortality"].choices]
        with questions.gathering():
            check_sexes(table, layout, basis, lives, indices["mortality"])
        ages = [one.age_basis if one else "last" for one in lives], indices["mortality"]
        points = model_points(table, layout, basis, rows, ages, questions)
        with questions.gathering(), answered_under("file"):
            role, decimal = layout.roles.get("product"), basis["file"].get("decimal")
            products = self._products.of_rows(table, role, layout.product_fields, layout.may_be_empty, decimal)
        if questions:
            return None

        chosen = {name: classes.for_rows(indices[name]) for name, classes in basis.assumptions.items()}
        try:
            assumptions = Basis(**chosen, timing=basis["projection"].get("timing", "end"))
            product: Any = only_used(products) if products and is_whole else products
            check(case := Case(**points, product=product, basis=assumptions))
        except TypeError as error:
            raise FileError(basis.source, str(error)) from None
        except InputError as error:
            columns = {STANDS_FOR.get(name, name): column for name, column in layout.fields.items()}
            name = error.name.rpartition(".")[2] if error.name.startswith("product.") else error.name
            column = (columns | layout.product_fields).get(name)
            place = table.place(error.row[0], column) if error.row else table.source
            remedy = f"; correct the row, or its table in {basis.name}" if "table" in error.requirement else ""
            raise FileError(place, f"{name} must be {error.requirement}, got {error.value:g}{remedy}") from None

        running = points["months_in_force"] <= 12 * points["term"]
        rows.tally(table, ~running, "In {}: the policy has matured, and is worth nothing.")
        is_unpaid = np.logical_and.reduce([points[name] == 0 for name in BENEFITS])
        rows.tally(table, running & is_unpaid & is_conventional(products), "Warning: In {}: there is no benefit.")
        cells = table.cells.rename(dict(zip(table.cells.columns, table.names, strict=True)))
        return Book(case, cells, (), table, basis.quotes)
