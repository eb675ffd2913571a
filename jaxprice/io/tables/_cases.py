"""A table with one case a row, read into a record."""

import contextlib
import dataclasses
from collections.abc import Collection, Iterator
from typing import Generic, TypeVar

import numpy as np
import polars as pl

from jaxprice.io.tables._errors import FileError, NoTableError, listed, shown
from jaxprice.io.tables._find import find_table
from jaxprice.io.tables._headers import fields, near_misses
from jaxprice.io.tables._numbers import is_number_like, read_numbers
from jaxprice.io.tables._table import FilePath, Table, key
from jaxprice.records import InputError, replace
from jaxprice.runtime import check_inputs_of

_T = TypeVar("_T")

_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "totaal", "totale"}


@dataclasses.dataclass(frozen=True)
class Cases(Generic[_T]):
    """What `read_cases` found.

    Attributes:
        case: The record. Each field that the file gives is an array with one value a row.
        table: Every column in the file's order, with the fields as floats under their dotted names.
        given: The fields that the file gives.
        defaults: The fields that keep the example's values.
        notes: Remarks for the user, such as which rows were passed over.
    """

    case: _T
    table: pl.DataFrame
    given: tuple[str, ...]
    defaults: tuple[str, ...]
    notes: tuple[str, ...]
    _places: Table = dataclasses.field(repr=False)
    _columns: dict[str, int] = dataclasses.field(repr=False)

    def __len__(self) -> int:
        return self.table.height

    @property
    def extra(self) -> pl.DataFrame:
        """The columns that are not fields, such as names."""
        return self.table.drop(pl.selectors.by_name(self.given))

    @contextlib.contextmanager
    def locate_errors(self) -> Iterator[None]:
        """Make an input rule that is broken inside the block name the file's row and column."""
        try:
            yield
        except InputError as error:
            if len(error.row) != 1 or error.row[0] >= len(self):
                raise
            place = self._places.place(error.row[0], self._columns.get(error.name))
            origin = "" if error.name in self.given else ", which is not from the file"
            raise FileError(place, f"{error.name} must be {error.requirement}, got {error.value}{origin}") from None


def read_cases(
    path: FilePath,
    example: _T,
    *,
    keep: Collection[str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    check: bool = True,
) -> Cases[_T]:
    """Read a CSV, xlsx or Parquet table whose columns are named after the fields of a record.

    Case, spacing and punctuation in headers do not matter: `Rates Volatility` sets `rates.volatility`.
    Other columns pass through, unless they look like a misspelt field.

    Args:
        path: The file.
        example: A record, which gives the fields and the values of those that the file leaves out.
        keep: Columns to pass through although they look like a field.
        sheet: The sheet of a workbook. By default, the first that names a field.
        decimal: The decimal mark, `"."` or `","`, where the file does not show it.
        encoding: The encoding of a text file that is not Unicode or cp1252.
        check: Whether to apply the record's input rules now. To change fields first, turn this off and price
            inside `Cases.locate_errors`.

    Raises:
        ValueError: With the row and the column, for a bad or empty cell, a repeated or misspelt header,
            or a value that breaks a rule.

    >>> import pathlib, tempfile
    >>> import jaxprice as jp
    >>> from jaxprice import guaranty
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.csv")
    ...     _ = path.write_text("id;Assets;Stock Weight\\n007;1.100,5;30%")
    ...     cases = jp.io.read_cases(path, guaranty.example())
    >>> print(cases.case.assets, cases.case.stock_weight, cases.extra.row(0))
    [1100.5] [0.3] ('007',)
    """
    settable, fixed = fields(example)
    kept = {key(name) for name in ([keep] if isinstance(keep, str) else keep)}
    table = find_table(path, lambda table: _below_header(table, settable), sheet=sheet, encoding=encoding)
    columns = _match(table, settable, fixed, kept)
    if not table.height:
        raise FileError(table.source, "there are no rows below the header")
    table.check_alignment()
    table = _without_total(table, list(columns.values()), decimal)
    numbers = read_numbers(table, list(columns.values()), decimal)
    values = {name: column.values for name, column in zip(columns, numbers, strict=True)}
    cases = Cases(
        case=replace(example, values),
        table=_output(table, {column: pl.Series(name, values[name]) for name, column in columns.items()}),
        given=tuple(columns),
        defaults=_defaults(settable, fixed, columns),
        notes=table.notes,
        _places=dataclasses.replace(table, cells=pl.DataFrame(), stored=None),
        _columns=columns,
    )
    if check:
        with cases.locate_errors():
            check_inputs_of(None, cases.case)
    return cases


def _below_header(table: Table, names: list[str]) -> Table:
    """The header is the row that names the most fields, or failing that, nearly names the most."""
    lines = [list(table.names)] if table.names else table.top()
    keys = set(map(key, names))
    for matches in (
        (lambda cell: key(cell) in keys),
        (lambda cell: not is_number_like(cell) and near_misses(cell, names)),
    ):
        found = [[j for j, cell in enumerate(line) if matches(cell)] for line in lines]
        if any(found):
            break
    else:
        raise NoTableError(table.source, f"no column is named after a field; the fields are {', '.join(names)}")
    if table.names:
        return table
    scores = [
        (len(columns), any(is_number_like(line[j]) for line in lines[i + 1 : i + 2] for j in columns))
        for i, columns in enumerate(found)
    ]
    header = scores.index(max(scores))
    body = table.below(header)
    return (
        body.noting(f"The header is in row {table.rows[header]}; the rows above it were not read.") if header else body
    )


def _match(table: Table, settable: list[str], fixed: list[str], kept: set[str]) -> dict[str, int]:
    """The column of each field that the file gives."""
    columns: dict[str, int] = {}
    others: dict[str, int] = {}
    for column, header in enumerate(table.names):
        # Exact names first, for records whose fields differ only by case or punctuation.
        names = [header] if header in settable else [name for name in settable if key(name) == key(header)]
        if len(names) > 1:
            raise FileError(table.place(column=column), f"the header could mean any of {listed(names)}")
        seen, name = (columns, names[0]) if names else (others, header)
        if name and seen.setdefault(name, column) != column:
            raise FileError(table.place(column=column), f"an earlier column is also {shown(name)}")
    for header, column in others.items():
        if key(header) in kept:
            continue
        if key(header) in map(key, fixed):
            problem = "this field is not one number a row, so a column cannot set it"
        elif close := near_misses(header, settable, columns):
            problem = f"there is no such field; did you mean {' or '.join(map(repr, close))}?"
        else:
            continue
        stop = "" if problem.endswith("?") else "."
        raise FileError(table.place(column=column), f"{problem}{stop} Rename the column, or pass it through", "keep")
    if not columns:
        raise FileError(table.source, f"no column is named after a field; the fields are {', '.join(settable)}")
    return columns


def _without_total(table: Table, columns: list[int], decimal: str | None) -> Table:
    """Drop a last row that is labelled as a total and is one, which would otherwise be priced as a case."""
    last = table.take(slice(-1, None))
    if table.height < 3 or not any(key(last.text(j)[0]) in _TOTALS for j in range(table.width)):
        return table
    filled = [j for j in columns if is_number_like(last.text(j)[0])]
    totals = (column.values for column in read_numbers(table, filled, decimal))
    if not any(np.isclose(values[:-1].sum(), values[-1], rtol=1e-3, atol=0) for values in totals):
        return table
    return table.take(slice(None, -1)).noting(f"Row {table.rows[-1]} holds totals and was not read.")


def _output(table: Table, numbers: dict[int, pl.Series]) -> pl.DataFrame:
    columns = []
    for column, name in enumerate(table.names):
        cells = table.cells.to_series(column)
        if column in numbers:
            columns.append(numbers[column])
        elif name or (table.text(column) != "").any():
            name = name or f"column_{table.columns[column]}"
            while name in table.names and not table.names[column]:
                name += "_"
            columns.append((cells.str.strip_chars() if table.separator else cells).alias(name))
    return pl.DataFrame(columns)


def _defaults(settable: list[str], fixed: list[str], given: Collection[str]) -> tuple[str, ...]:
    """A curve or a table counts as one field, and a record with settable fields counts as those."""
    parents = {name.rpartition(".")[0] for name in settable}
    whole = [name for name in fixed if not any(f"{parent}.".startswith(f"{name}.") for parent in parents)]
    names = [*settable, *whole]
    return tuple(name for name in names if name not in given and name.rpartition(".")[0] not in names)
