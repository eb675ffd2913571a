"""A basis, from one TOML file and the tables that it names."""

import dataclasses
import datetime
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxprice.book import Basis, Deaths, Expenses, Lapses
from jaxprice.io.books._classes import Classes
from jaxprice.io.books._files import Files, options_of
from jaxprice.io.books._quotes import Extrapolation, Quotes
from jaxprice.io.books._rates import RATE_KEYS, read_rates
from jaxprice.io.books._toml import Entry
from jaxprice.io.books._vocabulary import FIELDS
from jaxprice.io.mortality import read_death_rates
from jaxprice.io.tables import FilePath, Table, shown
from jaxprice.records import InputError, check, specs

_TABLES = ("columns", "file", "projection", "mortality", "lapse", "expenses", "rates", "basic_rates", "assets")
_DEATH_KEYS = tuple(dict.fromkeys(["tables", "table", "scale", *options_of(read_death_rates)]))
_FILE_KEYS = {"sheet": (), "decimal": (".", ","), "encoding": (), "date_order": ("day-first", "month-first")}
# A larger number is a percentage that lacks its sign.
_MOST = {"scale": 10, "rates": 1, "cash_values": 3, "inflation": 0.4, "commission": 2.5}


@dataclasses.dataclass(frozen=True)
class BasisFile:
    """What `read_basis` found.

    Attributes:
        columns: The header of each field that the file names, or the number that every row has.
        options: How to read the model points: `sheet`, `decimal`, `encoding` and `date_order`.
        keep: Columns that are not read, although they look like a field.
        assumptions: Each of the four fields of a `book.Basis`, by class.
        quotes: Those behind each curve that is bootstrapped or extrapolated, by the label of its class.
        paths: This file, and those that it names.
    """

    columns: dict[str, Entry]
    options: dict[str, str]
    keep: tuple[str, ...]
    valuation_date: np.datetime64 | None
    timing: Any
    assumptions: dict[str, Classes]
    quotes: dict[str, Quotes]
    notes: tuple[str, ...]
    paths: tuple[Path, ...]
    document: Entry

    @property
    def name(self) -> str:
        return self.paths[0].name

    @property
    def extrapolations(self) -> dict[str, Extrapolation]:
        return {label: one.source for label, one in self.quotes.items() if isinstance(one.source, Extrapolation)}

    @property
    def splits(self) -> dict[str, str]:
        """Each column that decides a class, with a table of the basis that it splits."""
        return {column: name for name, classes in self.assumptions.items() for column in classes.columns}

    def for_rows(self, table: Table, columns: Mapping[str, int]) -> Basis:
        chosen = {name: classes.for_rows(table, columns) for name, classes in self.assumptions.items()}
        try:
            return Basis(**chosen, timing=self.timing)
        except TypeError as error:
            raise self.document.error(str(error)) from None

    def entries(self) -> Iterator[tuple[str, str]]:
        """Every dotted key, and its value as text."""

        def below(entry: Entry) -> Iterator[tuple[str, str]]:
            if not isinstance(entry.value, dict):
                yield entry.name, str(entry.value)
                return
            for name in entry.value:
                yield from below(entry.child(name))

        return below(self.document)


def read_basis(path: FilePath) -> BasisFile:
    document = Entry.read(path)
    if "valuation_date" in document.value:
        raise document.child("valuation_date").error("this belongs under [projection]")
    document.table(_TABLES)
    columns = document.child("columns").table(FIELDS, ". The field comes first, and then the file's header")
    reading = document.child("file").table([*_FILE_KEYS, "keep"])
    projection = document.child("projection").table(["timing", "valuation_date"])
    files, quotes = Files(), {}

    def deaths(values: dict[str, Entry], _: str) -> Deaths:
        if ("table" in values) == ("tables" in values):
            forms = 'table = "FILE", or by = "sex" with tables = { M = "FILE", F = "FILE" }'
            raise document.child("mortality").error(f"give either {forms}")
        table = files.read(read_death_rates, values.get("table") or values["tables"], values).table
        return _record(Deaths, {name: entry for name, entry in values.items() if name == "scale"}, table=table)

    def rates(values: dict[str, Entry], label: str) -> Any:
        found, quotes[label] = read_rates(document.child("rates"), values, files)
        return found

    builders: dict[str, tuple[Any, Callable[[dict[str, Entry], str], Any]]] = {
        "mortality": (_DEATH_KEYS, deaths),
        "lapse": (list(specs(Lapses())), lambda values, _: _record(Lapses, values)),
        "expenses": (list(specs(Expenses())), lambda values, _: _record(Expenses, values)),
        "rates": (RATE_KEYS, rates),
    }
    assumptions = {name: Classes.of(document.child(name), *builder) for name, builder in builders.items()}
    return BasisFile(
        columns=columns,
        options={name: reading[name].text(*choices) for name, choices in _FILE_KEYS.items() if name in reading},
        keep=tuple(reading["keep"].texts()) if "keep" in reading else (),
        valuation_date=_date(projection["valuation_date"]) if "valuation_date" in projection else None,
        timing=projection["timing"].text("end", "start") if "timing" in projection else "end",
        assumptions=assumptions,
        quotes={label: one for label, one in quotes.items() if one is not None},
        notes=tuple(dict.fromkeys(files.notes)),
        paths=(document.file, *files.paths),
        document=document,
    )


def _record(kind: Any, values: Mapping[str, Entry], **others: Any) -> Any:
    fields = specs(kind(**others))
    numbers = {
        name: (entry.numbers if fields[name].rank else entry.number)(_MOST.get(name, np.inf))
        for name, entry in values.items()
    }
    try:
        check(found := kind(**numbers, **others))
    except InputError as error:
        if error.name not in values:
            raise
        raise values[error.name].error(f"this must be {error.requirement}, got {error.value}") from None
    return found


def _date(entry: Entry) -> np.datetime64:
    try:
        return np.datetime64(datetime.datetime.fromisoformat(str(entry.value)).date(), "D")
    except ValueError:
        raise entry.error(f"this must be a day, such as 2025-12-31, got {shown(entry.value)}") from None
