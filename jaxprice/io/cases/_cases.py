"""A table with one case a row, read into a record."""

import contextlib
import dataclasses
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import polars as pl

from jaxprice.io.cases._columns import LABELS, by_name, is_row_number, read_fields, suggestions
from jaxprice.io.cases._fields import Field, fields, read_defaults
from jaxprice.io.tables import (
    File,
    FileError,
    FilePath,
    Questions,
    Table,
    below_header,
    column_called,
    columns_called,
    for_a_shell,
    key,
    labels_in,
    listed,
    number_like,
    parse_dates,
    phrase,
    shown,
    without_total,
)
from jaxprice.records import InputError, replace, unknown_name, walk
from jaxprice.runtime import check_inputs_of

_T = TypeVar("_T")


@dataclasses.dataclass(frozen=True)
class Cases(Generic[_T]):
    """What `read_cases` found.

    Attributes:
        case: The record. Each field that the file gives is an array with one value a row.
        table: Every column in the file's order, with the fields as floats under their dotted names.
        given: The fields that the file gives.
        defaults: The other fields.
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

    def place(self, row: int) -> str:
        """Where in the file a case is."""
        return self._places.place(row)

    @contextlib.contextmanager
    def locate_errors(self) -> Iterator[None]:
        """Make an input rule that is broken inside the block name the file's row and column."""
        try:
            yield
        except InputError as error:
            if len(error.row) != 1 or error.row[0] >= len(self):
                raise
            place = self._places.place(error.row[0], self._columns.get(error.name))
            origin = "" if not error.name or error.name in self.given else ", which is not from the file"
            raise FileError(place, error.problem + origin) from None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of `read_cases`, and those that the command adds.

    Attributes:
        stated: The fields that the user has given in the record, and that need no column.
        borrow: Whether the others may keep the record's values, unless they are money.
        results: The names of the command's own results, which pass through.
        readers: For some other headers, the flags that would read them.
        by: The columns that make groups.
        weight: The column of the rows' weights.
    """

    map: Mapping[str, str]
    keep: Collection[str]
    sheet: str | None
    decimal: str | None
    encoding: str | None
    stated: Collection[str]
    borrow: bool
    results: Collection[str] = ()
    readers: Mapping[str, str] = dataclasses.field(default_factory=dict)
    by: Collection[str] = ()
    weight: str | None = None


class Rows(NamedTuple):
    """The cases, the default of each field that was left out, and what a `Reading` asked for to total them."""

    cases: Cases[Any]
    left_out: dict[str, Any]
    labels: pl.DataFrame
    weights: np.ndarray


def read_cases(
    path: FilePath,
    example: _T,
    *,
    defaults: Mapping[str, Any] | FilePath | None = None,
    map: Mapping[str, str] | None = None,
    keep: Collection[str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    check: bool = True,
) -> Cases[_T]:
    """Read a CSV, xlsx or Parquet table whose columns are named after the fields of a record.

    Case, spacing and punctuation in headers do not matter: `Rates Volatility` sets `rates.volatility`. A field with no
    column comes from `defaults`, or has a default that means none. Columns of text pass through.

    Args:
        path: The file.
        example: A record, which gives the fields and any options that are not numbers.
        defaults: What all rows share: values by dotted name, or a TOML file of them. `"example"` takes the example's
            values, though never its amounts of money.
        map: The header of the column for some fields, such as `{"assets": "Total assets"}`.
        keep: Columns of numbers that are no field, to pass through.
        sheet: The sheet of a workbook, where several name a field.
        decimal: The decimal mark, `"."` or `","`, where the file does not show it.
        encoding: The encoding of a text file that is not Unicode or cp1252.
        check: Whether to apply the record's input rules now. To change fields first, turn this off and price
            inside `Cases.locate_errors`.

    Raises:
        ValueError: With every column that is not accounted for and every field that has no value, or with the row and
            the column of a cell that is empty, is implausible or breaks a rule.

    >>> import pathlib, tempfile
    >>> import jaxprice as jp
    >>> from jaxprice import guaranty
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.csv")
    ...     _ = path.write_text("id;Assets;Liabilities;Stock Weight\\n007;1.100,5;1000;30%")
    ...     cases = jp.io.read_cases(path, guaranty.example(), defaults="example")
    >>> print(cases.case.assets, cases.case.stock_weight, cases.extra.row(0))
    [1100.5] [0.3] ('007',)
    """
    shared: Mapping[str, Any] = defaults if isinstance(defaults, Mapping) else {}
    if not isinstance(defaults, Mapping | None) and defaults != "example":
        shared = read_defaults(defaults, list(fields(example)))
    case = replace(example, shared)
    stated = [field.name for field in fields(case) if any(f"{field.name}.".startswith(f"{name}.") for name in shared)]

    keep = [keep] if isinstance(keep, str) else keep
    options: dict[str, Any] = {"map": map or {}, "keep": keep, "sheet": sheet, "decimal": decimal, "encoding": encoding}
    cases = read_rows(path, case, Reading(**options, stated=stated, borrow=defaults == "example"), Questions()).cases
    if check:
        with cases.locate_errors():
            check_inputs_of(None, cases.case)
    return cases


def read_rows(path: FilePath, case: Any, reading: Reading, questions: Questions) -> Rows:
    """`read_cases` with no input rules applied. A refusal includes the `questions` that are open already."""
    known = {field.name: field for field in fields(case)}
    settable = [name for name, field in known.items() if field.takes_a_column]
    mapped = _mapped(reading.map, known)
    keys = {key(name) for name in (*settable, *mapped.values())}
    remedy = f"the fields are {', '.join(settable)}, and --map FIELD=COLUMN reads one from a column of any name"

    def locate(sheet: Table) -> Table:
        # A table none of whose columns is a field gets suggestions, unless it may be a workbook's cover.
        return below_header(sheet, keys, remedy if sheet.sheet and sheet.notes else None)

    table = questions.provisional(lambda: File.read(path).find(locate, reading.sheet, reading.encoding))
    columns = by_name(table, [name for name in settable if name not in mapped])
    columns |= {name: column_called(table, header, f"for {name}") for name, header in mapped.items()}
    columns = dict(sorted(columns.items(), key=lambda item: item[1]))

    unread = _unread(table, case, columns, reading)
    left = [
        field for name, field in known.items() if not (name in columns or name in reading.stated or field.spec.static)
    ]
    left = [field for field in left if field.spec.unit == "money" or not reading.borrow]
    suggested = suggestions(unread, [name for name in settable if name not in columns])
    if unread:
        questions.append(_on_unread(table, unread, suggested, reading))
    if missing := [field for field in left if not field.can_be_left_out and field.name not in suggested]:
        questions.append(_on_missing(table, missing))
    elif not columns and not unread:
        questions.append(FileError(table.source, f"none of the columns {listed(table.names)} is read; {remedy}"))

    # A field's name has no space, so this is none.
    weight = {} if reading.weight is None else {"a weight": column_called(table, reading.weight, "for the weights")}
    with questions.gathering():
        table = without_total(table, columns.values(), reading.decimal)
        units = {name: known[name].spec.unit for name in columns} | {"a weight": "count"}
        values = read_fields(table, columns | weight, units, reading.decimal)  # type: ignore[arg-type]
        weights = values.pop("a weight", np.broadcast_to(1.0, table.height))
        for column in weight.values():
            table.refuse(
                ~np.isfinite(weights) | (weights < 0), column, "a weight must be finite and at least 0, got {}"
            )
    questions.check()

    left_out = {field.name: field.default for field in left}
    output, renamed = _output(table, columns, values)
    chosen = ", ".join(f"{name} from {shown(table.names[columns[name]])}" for name in mapped)
    cases = Cases(
        case=replace(case, left_out | values),
        table=output,
        given=tuple(columns),
        defaults=tuple(name for name in known if name not in columns),
        notes=(*table.notes, *[f"Read {chosen}."] * bool(mapped), *renamed),
        _places=dataclasses.replace(table, cells=pl.DataFrame(), stored=None),
        _columns=columns,
    )
    return Rows(cases, left_out, labels_in(table, reading.by), weights)


def _mapped(mapping: Mapping[str, str], known: Mapping[str, Field]) -> dict[str, str]:
    """The user's choice of columns, under the fields' own names."""
    if not isinstance(mapping, Mapping) or not all(isinstance(x, str) for pair in mapping.items() for x in pair):
        raise TypeError(f"map must give the header for each field, such as {{'assets': 'Total'}}, got {mapping!r:.80}")
    names = {key(name): name for name in known} | {name: name for name in known}
    chosen: dict[str, str] = {}
    for typed, header in mapping.items():
        if (name := names.get(typed) or names.get(key(typed))) is None:
            raise ValueError(f"--map takes FIELD=COLUMN: {unknown_name(typed, known)}")
        if name in chosen or not known[name].takes_a_column:
            raise ValueError(f"--map: {name} is {'given twice' if name in chosen else 'not one number a row'}")
        chosen[name] = header.strip()
    return chosen


def _unread(table: Table, case: Any, columns: Mapping[str, int], reading: Reading) -> list[str]:
    """The headers of the columns that are not accounted for."""
    listed_ones = (*LABELS, *columns, *reading.keep, *reading.by, *filter(None, [reading.weight]))
    passed = {*columns.values(), *(column for name in listed_ones for column in columns_called(table, name))}
    names = [field.name for field in fields(case)]
    ours = "|".join(map(re.escape, [*reading.results, *(f"d_{name}" for name in names)]))
    # Text is harmless, unless it tries to set an option, or to qualify an amount as premium_frequency does.
    options = {key(name) for name in (*names, *(item.name for item in walk(case)))}
    amounts = tuple(f"{phrase(field.name)} " for field in fields(case) if field.spec.unit == "money")

    def matters(column: int, header: str) -> bool:
        if re.fullmatch(rf"(?:{ours})(?:[.\[].*)?(?:(?:_fit)?_standard_error)?(?:_input)*", header):
            return False
        if key(header) in options - {""} or phrase(header).startswith(amounts):
            return True
        cells = table.cells.to_series(column)
        if cells.dtype == pl.String and cells.is_between(pl.lit("A"), pl.lit("{")).all():
            return False  # Each starts with a letter, which is quick to see.
        cells = table.text(column)
        numbers = cells.filter(number_like(cells))
        # Dates with points pass for numbers.
        is_dated = numbers.str.contains(r"\d\.\d\d?\.\d").all()
        is_text = numbers.is_empty() or (is_dated and parse_dates(numbers).valid.all())
        return not (is_text or is_row_number(table, column))

    return [header for column, header in enumerate(table.names) if column not in passed and matters(column, header)]


def _on_unread(table: Table, unread: list[str], suggested: Mapping[str, str], reading: Reading) -> FileError:
    flags = {header: f"--keep {for_a_shell(header)}" for header in unread}
    flags |= {header: f"--map {name}={for_a_shell(header)}" for name, header in suggested.items()}
    for header in unread:
        if key(header) in reading.readers:
            flags[header] = reading.readers[key(header)].format(for_a_shell(header))
    problem = (
        f"nothing reads {listed(unread, len(unread))}. Map a column to its field, or keep it if it is only a label"
    )
    return FileError(table.source, f"{problem} (map= and keep= in Python): {' '.join(flags.values())}")


def _on_missing(table: Table, missing: list[Field]) -> FileError:
    money = [field.name for field in missing if field.spec.unit == "money"]
    others = [field.name for field in missing if field.spec.unit != "money"]
    problem = f"nothing gives {', '.join([*money, *others])}. "
    problem += "Give each a column, a flag such as --set FIELD=VALUE, or a line in --defaults FILE.toml"
    if others:
        problem += f", or take the paper's figures{' for all but money' * bool(money)}"
    return FileError(table.source, f"{problem} (defaults= in Python){': --defaults example' * bool(others)}")


def _output(table: Table, given: dict[str, int], values: dict[str, np.ndarray]) -> tuple[pl.DataFrame, list[str]]:
    """The table, and a note for each column whose name went to the column that `map` chose."""
    columns, notes = [], []
    for column, header in enumerate(table.names):
        if names := [name for name, source in given.items() if source == column]:
            columns += [pl.Series(name, values[name]) for name in names]
            continue
        name = header
        while key(name) in map(key, given) or (name != header and name in table.names):
            name += "_input"
        if name != header:
            notes.append(f"The file's column {shown(header)} is not read, and is now {shown(name)}.")
        cells = table.cells.to_series(column)
        columns.append((cells.str.strip_chars() if table.separator else cells).alias(name))
    return pl.DataFrame(columns), notes
