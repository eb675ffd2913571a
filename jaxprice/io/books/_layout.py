"""Which column of a file of model points gives each field, and which look like one but are not read."""

import dataclasses
import json
from collections.abc import Collection, Iterator, Mapping
from typing import Self

from jaxprice.io.books._basis import BasisFile
from jaxprice.io.books._vocabulary import AMOUNTS, DATES, FIELDS, STANDS_FOR, meant_by, objection
from jaxprice.io.tables import (
    HEADER_ROWS,
    FileError,
    NoTableError,
    Table,
    WrongTableError,
    below_header,
    column_called,
    date_like,
    key,
    listed,
    match,
    number_like,
    scale_of,
    shown,
)

_SEARCHED_ROWS = 20


def quoted(text: str) -> str:
    """As TOML writes it."""
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in json.dumps(text, ensure_ascii=False))


def with_header(sheet: Table, named: Collection[str] = ()) -> Table:
    """The rows below the header, which holds names of fields, usual names for them, or those `named`."""
    lines = [list(sheet.names)] if sheet.names else sheet.top()[:_SEARCHED_ROWS]
    usual = [cell for cell in {cell for line in lines for cell in line[:HEADER_ROWS]} if meant_by(cell)]
    try:
        return below_header(sheet, list(FIELDS), [*named, *usual])
    except NoTableError:
        problem = f"no column is named after a field, such as entry_age; the first row has {listed(lines[0])}"
        raise NoTableError(sheet.source, f"{problem}. Name them under [columns] in the basis") from None


def lookalikes(table: Table, given: Collection[str], passed: Collection[int]) -> Iterator[tuple[str, str, str | None]]:
    """Each other column that is about a field with no source: its header, that field, and any objection."""
    settled = {STANDS_FOR.get(name, name) for name in given}
    top = table.take(slice(HEADER_ROWS))
    in_force = any(STANDS_FOR.get(name or "", name) == "months_in_force" for name in map(meant_by, table.names))
    for column, header in enumerate(table.names):
        if column in passed or (name := meant_by(header)) is None or STANDS_FOR.get(name, name) in settled:
            continue
        cells = top.text(column)
        if name == "premium_frequency" or number_like(cells).any() or date_like(cells).any():
            unclear = in_force and key(header) == "age"
            yield header, name, "entry_age is the age at issue, not today's" if unclear else objection(name, header)


@dataclasses.dataclass(frozen=True)
class Layout:
    """The columns of a file, by their place.

    Attributes:
        fields: The column of each field that has one.
        constants: The fields to which the basis gives one number.
        classes: Each column that decides a class, by the `key` of its header.
    """

    fields: dict[str, int]
    constants: dict[str, float]
    classes: dict[str, int]
    notes: tuple[str, ...]

    @classmethod
    def find(cls, sheet: Table, basis: BasisFile) -> tuple[Table, Self]:
        mapped = {name: e.text() for name, e in basis.columns.items() if isinstance(e.value, str) or name in DATES}
        constants = {name: entry.number() for name, entry in basis.columns.items() if name not in mapped}
        table = with_header(sheet, [*mapped.values(), *basis.splits])
        chosen = {name: column_called(table, text, f"for columns.{name}") for name, text in mapped.items()}
        by_name = match(table, list(FIELDS), {})
        # What the basis says comes before a header, for the column and for the field.
        said = {STANDS_FOR.get(name, name) for name in basis.columns}
        fields = chosen | {
            name: column
            for name, column in by_name.items()
            if column not in chosen.values() and STANDS_FOR.get(name, name) not in said
        }
        if "entry_age" in fields and "date_of_birth" in by_name and "date_of_birth" not in chosen:
            fields.pop("date_of_birth", None)
        sources: dict[str, str] = {}
        for name in (*fields, *constants):
            if (other := sources.setdefault(STANDS_FOR.get(name, name), name)) != name:
                problem = f"{other} and {name} both give {STANDS_FOR.get(name, name)}"
                raise FileError(table.source, f"{problem}; name only one under [columns] in {basis.name}")

        kept = {j for j, header in enumerate(table.names) if key(header) in map(key, basis.keep)}
        unread = list(lookalikes(table, sources, {*fields.values(), *kept}))
        if "entry_age" not in sources:
            problem = "there is no column entry_age or date_of_birth; name one under [columns]"
            others = f". These are {_advice(unread, basis)}" if unread else f" in {basis.name}"
            raise WrongTableError(table.source, problem + others)
        classes = {key(name): column_called(table, name, f"to split {what} by") for name, what in basis.splits.items()}
        idle = [j for j in by_name.values() if j not in {*fields.values(), *kept}]
        notes = [
            *(f"The column {shown(table.names[j])} is not read, since its field is given otherwise." for j in idle),
            *([f"Warning: {table.source}: {_advice(unread, basis)}"] if unread else []),
            *(f"Warning: {text}" for text in _misreadings(table, fields)),
        ]
        return table, cls(fields, constants, classes, tuple(notes))


def _advice(unread: list[tuple[str, str, str | None]], basis: BasisFile) -> str:
    headers = [header for header, _, _ in unread]
    lines = {name: f"{name} = {quoted(header)}" for header, name, doubt in reversed(unread) if not doubt}
    doubts = "".join(f" ({doubt})" for doubt in dict.fromkeys(doubt for _, _, doubt in unread) if doubt)
    reading = f"read with {', '.join(reversed(lines.values()))} under [columns], or " if lines else ""
    keeping = f"pass over with keep = [{', '.join(map(quoted, headers))}] under [file]"
    return f"not read: {listed(headers)}{doubts}. In {basis.name}, {reading}{keeping}"


def _misreadings(table: Table, fields: Mapping[str, int]) -> Iterator[str]:
    for name, column in fields.items():
        if doubt := objection(name, table.names[column]):
            yield f"{table.place(column=column)} is read as it stands, but {doubt}."
    scales = {scale_of(table.names[column]): name for name, column in fields.items() if name in AMOUNTS}
    if set(scales) - {"units"}:
        units = ", ".join(f"{name} in {scale}" for scale, name in scales.items())
        yield f"the headers give {units}; all amounts, and the expenses, are read as they stand and need one unit."
