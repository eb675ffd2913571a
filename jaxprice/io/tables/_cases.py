"""A table with one case a row, read into a record."""

import contextlib
import dataclasses
from collections.abc import Collection, Iterator, Mapping
from typing import Generic, TypeVar

import numpy as np
import polars as pl

from jaxprice.io.tables import _borrowing, _matching
from jaxprice.io.tables._errors import FileError, NoTableError, WrongTableError, listed, shown
from jaxprice.io.tables._find import find_table
from jaxprice.io.tables._headers import fields
from jaxprice.io.tables._matching import Likeness
from jaxprice.io.tables._named import labels_in, weights_in
from jaxprice.io.tables._numbers import is_number_like, notes_on_numbers, read_numbers
from jaxprice.io.tables._table import FilePath, Table, key
from jaxprice.records import InputError, replace
from jaxprice.runtime import check_inputs_of, warn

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
        notes: Remarks for the user, such as which rows were passed over. Some start with "Warning:".
    """

    case: _T
    table: pl.DataFrame
    given: tuple[str, ...]
    defaults: tuple[str, ...]
    notes: tuple[str, ...]
    _places: Table = dataclasses.field(repr=False)
    _columns: dict[str, int] = dataclasses.field(repr=False)
    _misreadings: tuple[str, ...] = dataclasses.field(default=(), repr=False)
    _labels: pl.DataFrame = dataclasses.field(default_factory=pl.DataFrame, repr=False)
    _weights: np.ndarray | None = dataclasses.field(default=None, repr=False)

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


@dataclasses.dataclass(frozen=True)
class Reading:
    """The options of `read_cases`, and those that the command adds.

    Attributes:
        results: The names of its own results, which pass through.
        unset: The fields that nothing else gives. By default, all that a column can set.
        by: The columns that make groups.
        weight: The column of the rows' weights.
    """

    map: Mapping[str, str] | None = None
    keep: Collection[str] = ()
    strict: bool = False
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    results: Collection[str] = ()
    unset: Collection[str] | None = None
    by: Collection[str] = ()
    weight: str | None = None


def totalled_by(cases: Cases[_T]) -> tuple[pl.DataFrame, np.ndarray]:
    """The labels and the weights that a `Reading` asked for."""
    return cases._labels, np.ones(len(cases)) if cases._weights is None else cases._weights


def place_of(cases: Cases[_T], row: int) -> str:
    """The file, and the number that it gives to a row of the cases."""
    return cases._places.place(row)


def read_cases(
    path: FilePath,
    example: _T,
    *,
    map: Mapping[str, str] | None = None,
    keep: Collection[str] = (),
    strict: bool = False,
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
        map: The header of the column for some fields, such as `{"assets": "Total assets"}`.
        keep: Columns to pass through although they look like a field.
        strict: Take no number from the example. A field with no column gets its record's default, and is refused if
            it has none. What no column can set, such as a curve, stays the example's.
        sheet: The sheet of a workbook. By default, the first that names a field.
        decimal: The decimal mark, `"."` or `","`, where the file does not show it.
        encoding: The encoding of a text file that is not Unicode or cp1252.
        check: Whether to apply the record's input rules now. To change fields first, turn this off and price
            inside `Cases.locate_errors`.

    Raises:
        ValueError: With the row and the column, for a bad or empty cell, a repeated or misspelt header,
            or a value that breaks a rule.

    Warns:
        UserWarning: Where the file says that a column is not what its field means, as for monthly premiums, or a
            column with a field's usual name is not read.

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
    keep = [keep] if isinstance(keep, str) else keep
    cases = cases_from(path, example, Reading(map, keep, strict, sheet, decimal, encoding))
    if check:
        with cases.locate_errors():
            check_inputs_of(None, cases.case)
    for text in cases._misreadings:
        warn(UserWarning(text))
    return cases


def cases_from(path: FilePath, example: _T, reading: Reading) -> Cases[_T]:
    """`read_cases`, with no input rules applied, and with its warnings only among the notes."""
    settable, fixed = fields(example)
    mapped = _matching.mapped_fields(reading.map or {}, settable, fixed)
    kept = {key(name) for name in (*reading.keep, *reading.results, *reading.by, *filter(None, [reading.weight]))}
    table, columns, unread = _locate(path, reading, settable, fixed, mapped, kept)
    if not table.height:
        raise FileError(table.source, "there are no rows below the header")
    table.check_alignment()
    read = list(dict.fromkeys(columns.values()))
    table = without_total(table, read, reading.decimal)
    numbers = dict(zip(read, read_numbers(table, read, reading.decimal), strict=True))
    values = {name: numbers[column].values for name, column in columns.items()}

    defaults = _defaults(settable, fixed, columns)
    unset = [name for name in defaults if name in settable] if reading.unset is None else reading.unset
    left = [name for name in unset if name not in columns]
    passed_over = _borrowing.unread_columns(table, unread, left)
    own = _borrowing.own_defaults(example, left, passed_over) if reading.strict else {}
    borrowed = "" if reading.strict else _borrowing.borrowed_amounts(table, example, columns, left, passed_over)
    missing = [text] if (text := f"{borrowed} {passed_over}".strip()) else []
    misread = list(_borrowing.misreadings(table, columns, kept))
    output, renamed = _output(table, columns, values)
    notes = *table.notes, *notes_on_numbers(table, read, reading.decimal)
    warnings = [f"Warning: {text}" for text in (*missing, *misread)]
    return Cases(
        case=replace(example, own | values),
        table=output,
        given=tuple(columns),
        defaults=defaults,
        notes=(*notes, *_choices(table, columns, mapped, reading.keep), *renamed, *warnings),
        _places=dataclasses.replace(table, cells=pl.DataFrame(), stored=None),
        _columns=columns,
        _misreadings=(*(missing if passed_over else ()), *misread),
        _labels=labels_in(table, reading.by),
        _weights=None if reading.weight is None else weights_in(table, reading.weight, reading.decimal),
    )


def _locate(
    path: FilePath, reading: Reading, settable: list[str], fixed: list[str], mapped: dict[str, str], kept: set[str]
) -> tuple[Table, dict[str, int], list[Likeness]]:
    """The rows below the header, the column of each field, and the columns that have another name for one."""

    def locate(sheet: Table) -> tuple[Table, dict[str, int], list[Likeness]]:
        table = _matching.below_header(sheet, settable, mapped.values())
        columns = _matching.match(table, settable, mapped)
        _matching.refuse_fixed(table, fixed, columns, kept)
        found = _matching.likenesses(table, settable, columns, kept)
        if any(likeness.refused for likeness in found):
            raise FileError(*_matching.advice(table, found, columns))
        if not columns and found:
            raise WrongTableError(*_matching.advice(table, found, columns))
        if not columns:
            raise NoTableError(table.source, _matching.no_field(settable))
        return table, columns, found

    return find_table(path, locate, sheet=reading.sheet, encoding=reading.encoding)


def _choices(table: Table, columns: dict[str, int], mapped: Collection[str], keep: Collection[str]) -> Iterator[str]:
    """What `map` chose, and where `keep` chose nothing."""
    if mapped:
        chosen = {columns[name] for name in mapped}
        pairs = (f"{name} from {shown(table.names[j])}" for name, j in columns.items() if j in chosen)
        yield f"Read {', '.join(pairs)}."
    for name in keep:
        found = [j for j, header in enumerate(table.names) if key(header) == key(name)]
        if not found:
            yield f"--keep {shown(name)} had no effect: the columns are {listed(filter(None, table.names))}."
        elif fields_set := [field for field, column in columns.items() if column in found]:
            yield f"--keep {shown(name)} had no effect: that column is read as {fields_set[0]}."


def without_total(table: Table, columns: list[int], decimal: str | None) -> Table:
    """Drop a last row that is labelled as a total and is one, which would otherwise be priced as a case."""
    last = table.take(slice(-1, None))
    if table.height < 3 or not any(key(last.text(j)[0]) in _TOTALS for j in range(table.width)):
        return table
    filled = [j for j in columns if is_number_like(last.text(j)[0])]
    totals = (column.values for column in read_numbers(table, filled, decimal))
    if not any(np.isclose(values[:-1].sum(), values[-1], rtol=1e-3, atol=0) for values in totals):
        return table
    return table.take(slice(None, -1)).noting(f"Row {table.rows[-1]} holds totals and was not read.")


def _output(table: Table, given: dict[str, int], values: dict[str, np.ndarray]) -> tuple[pl.DataFrame, list[str]]:
    """The table, and a note for each column whose name went to the column that `map` chose."""
    columns, notes = [], []
    taken = {key(name) for name in given}
    for column, header in enumerate(table.names):
        cells = table.cells.to_series(column)
        if names := [name for name, source in given.items() if source == column]:
            columns += [pl.Series(name, values[name]) for name in names]
        elif header or (table.text(column) != "").any():
            name = f"{header}_input" if key(header) in taken else header or f"column_{table.columns[column]}"
            while name != header and name in table.names:
                name += "_"
            if header and name != header:
                notes.append(f"The file's column {shown(header)} is not read, and is now {shown(name)}.")
            columns.append((cells.str.strip_chars() if table.separator else cells).alias(name))
    return pl.DataFrame(columns), notes


def _defaults(settable: list[str], fixed: list[str], given: Collection[str]) -> tuple[str, ...]:
    """A curve or a table counts as one field, and a record with settable fields counts as those."""
    parents = {name.rpartition(".")[0] for name in settable}
    whole = [name for name in fixed if not any(f"{parent}.".startswith(f"{name}.") for parent in parents)]
    names = [*settable, *whole]
    return tuple(name for name in names if name not in given and name.rpartition(".")[0] not in names)
