"""Which row of a table is the header, which column gives each field, and what to do about those that nearly do."""

import difflib
import re
import shlex
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from jaxprice.io.tables._errors import FileError, NoTableError, WrongTableError, listed, shown
from jaxprice.io.tables._headers import distance_from, key, near_misses, usually_called
from jaxprice.io.tables._numbers import is_number_like, number_like
from jaxprice.io.tables._table import HEADER_ROWS, Table
from jaxprice.io.tables._vocabulary import LATER_FIELDS, ONLY_ABOUT, TODAY, caveat, is_time_in_force, short_name
from jaxprice.records import unknown_name

_NOT_A_COLUMN = "is not one number a row, so a column cannot set it"


class Likeness(NamedTuple):
    """A column that is not read, and the fields that it may have been meant for.

    Attributes:
        refused: A header that nearly names a field is. Another name for the field only gets a warning.
        caveat: Why it may hold something else than the first field.
        mappable: Whether to advise reading it as it stands.
    """

    column: int
    fields: list[str]
    refused: bool
    caveat: str | None
    mappable: bool


def mapped_fields(mapping: Mapping[str, str], settable: list[str], fixed: list[str]) -> dict[str, str]:
    """The user's choice of columns, under the fields' own names."""
    if not isinstance(mapping, Mapping) or not all(isinstance(x, str) for pair in mapping.items() for x in pair):
        raise TypeError(f"map must give the header for each field, such as {{'assets': 'Total'}}, got {mapping!r:.80}")
    chosen: dict[str, str] = {}
    for typed, header in mapping.items():
        names = _named(typed, settable)
        if len(names) != 1:
            if _named(typed, fixed):
                raise ValueError(f"--map: {typed} {_NOT_A_COLUMN}")
            if turned := _named(header, settable):
                raise ValueError(f"--map: the field comes first, as in {map_flags({turned[0]: typed})}")
            raise ValueError(f"--map: {unknown_name(typed, settable)}")
        if names[0] in chosen:
            raise ValueError(f"--map: {names[0]} is given twice")
        if not header.strip():
            raise ValueError(f"--map: {names[0]} needs the name of a column after the equals sign")
        chosen[names[0]] = header.strip()
    return chosen


def _named(typed: str, names: Iterable[str]) -> list[str]:
    """Exact names come first, for those that differ only by case or punctuation."""
    names, plain = list(names), key(typed)
    alike = [name for name in names if plain and plain in (key(name), key(short_name(name)))]
    return [name for name in names if name == typed] or alike


def below_header(table: Table, settable: list[str], mapped: Collection[str]) -> Table:
    """The header is the row that names the most fields, or nearly does, above numbers.

    A row of data may hold a field's name too, such as the product TERM, but it has no number below that.
    """
    lines = [list(table.names)] if table.names else table.top()
    keys = {key(name) or name for name in (*settable, *map(short_name, settable), *mapped)}
    scores, widest_text = [], 0
    for line, below in zip(lines, [*lines[1:], [""] * table.width], strict=True):
        filled = [j for j, cell in enumerate(line) if cell]
        text = [j for j in filled if not is_number_like(line[j])]
        is_data = len(text) < len(filled) <= widest_text
        if len(text) == len(filled):
            widest_text = max(widest_text, len(text))
        named = {j for j in filled if (key(line[j]) or line[j]) in keys}
        near = {j for j in text if j not in named and (not is_data or is_number_like(below[j]))}
        near = {j for j in near if near_misses(line[j], settable) or usually_called(line[j], settable)}
        above_numbers = sum(is_number_like(below[j]) for j in named | near)
        if (named or near) and (above_numbers or not is_data):
            scores.append((bool(above_numbers) and not is_data, above_numbers, len(named), len(near)))
        else:
            scores.append((False, 0, 0, 0))
    if not any(best := max(scores)):
        missing = f"there is no column {shown(next(iter(mapped)))}, and " if mapped else ""
        raise NoTableError(table.source, missing + no_field(settable))
    if table.names:
        return table
    header = scores.index(best)
    body = table.below(header)
    return (
        body.noting(f"The header is in row {table.rows[header]}; the rows above it were not read.") if header else body
    )


def no_field(settable: list[str]) -> str:
    return f"no column is named after a field; the fields are {', '.join(settable)}. --map FIELD=COLUMN names one"


def match(table: Table, settable: list[str], mapped: Mapping[str, str]) -> dict[str, int]:
    """The column of each field that the file gives, in the file's order."""
    columns: dict[str, int] = {}
    others: dict[str, int] = {}
    for column, header in enumerate(table.names):
        names = [name for name in _named(header, settable) if name not in mapped]
        if len(names) > 1:
            raise FileError(table.place(column=column), f"the header could mean any of {listed(names)}")
        seen, name = (columns, names[0]) if names else (others, header)
        if name and seen.setdefault(name, column) != column:
            raise FileError(table.place(column=column), f"an earlier column is also {shown(name)}")
    for name, typed in mapped.items():
        headers = _named(typed, table.names)
        if len(headers) > 1:
            raise FileError(table.source, f"{shown(typed)} could mean any of the columns {listed(headers)}")
        if not headers:
            close = difflib.get_close_matches(typed, table.names, n=1)
            hint = f"did you mean {map_flags({name: close[0]})}" if close else f"the columns are {listed(table.names)}"
            raise WrongTableError(table.source, f"there is no column {shown(typed)} for {name}; {hint}")
        columns[name] = table.names.index(headers[0])
    return dict(sorted(columns.items(), key=lambda item: item[1]))


def likenesses(table: Table, settable: list[str], given: Mapping[str, int], kept: Collection[str]) -> list[Likeness]:
    """Of the columns that are neither read nor `kept`, which holds the keys of headers."""
    found, top = [], table.take(slice(HEADER_ROWS))
    in_force = any(map(is_time_in_force, table.names))
    left = [name for name in settable if name not in given]
    for column, header in enumerate(table.names):
        if column in given.values() or key(header) in kept or _named(header, settable):
            continue
        close = near_misses(header, settable, given)
        if fields := close or usually_called(header, left):
            cells = top.text(column)
            doubt = caveat(fields[0], header, has_percent_signs=bool(cells.str.ends_with("%").any()))
            numeric = bool(number_like(cells).any())
            mappable = numeric and (doubt is None or (doubt == TODAY and not in_force))
            if (refused := not LATER_FIELDS.issuperset(close)) or (numeric and doubt != ONLY_ABOUT):
                found.append(Likeness(column, fields, refused, doubt, mappable))
    return found


def best_columns(table: Table, found: Iterable[Likeness], given: Collection[str]) -> dict[str, str]:
    """The header to advise for each field that has none yet."""
    ranked = sorted(found, key=lambda x: (bool(x.caveat), distance_from(table.names[x.column], x.fields[0])))
    chosen: dict[str, int] = {}
    for likeness in ranked:
        if likeness.mappable and (free := [name for name in likeness.fields if name not in {*given, *chosen}]):
            chosen[free[0]] = likeness.column
    return {name: table.names[column] for name, column in sorted(chosen.items(), key=lambda item: item[1])}


def refuse_fixed(table: Table, fixed: list[str], given: Mapping[str, int], kept: Collection[str]) -> None:
    keys = {key(name) for name in fixed if name not in LATER_FIELDS}.difference(kept)
    if wrong := [j for j, header in enumerate(table.names) if key(header) in keys and j not in given.values()]:
        remedy = f"Rename the column, or pass it through with {keep_flags(table.names[j] for j in wrong)}"
        raise FileError(table.place(column=wrong[0]), f"this field {_NOT_A_COLUMN}. {remedy} (keep= in Python)")


def advice(table: Table, found: Sequence[Likeness], given: Collection[str]) -> tuple[str, str]:
    """The place and the words of a refusal. It settles every column at once, so that its flags work as they stand."""
    refused = [likeness for likeness in found if likeness.refused]
    maps = best_columns(table, found, given)
    first = next((x for x in refused if table.names[x.column] in maps.values()), (refused or found)[0])
    guess = (
        f"; did you mean {' or '.join(map(repr, first.fields))}?" if first.caveat not in (TODAY, ONLY_ABOUT) else "."
    )
    parts = [f"there is no such field{guess}"]
    doubted: dict[str, list[Likeness]] = {}
    for likeness in found:
        header = table.names[likeness.column]
        if likeness.caveat and maps.get(likeness.fields[0], header) == header:
            doubted.setdefault(likeness.caveat, []).append(likeness)
    for doubt, group in doubted.items():
        headers, names = [table.names[x.column] for x in group], dict.fromkeys(x.fields[0] for x in group)
        remedy = "so this mapping suits new policies only"
        if not any(x.mappable for x in group):
            remedy = f"so add {'columns' if len(names) > 1 else 'a column'} for {' and '.join(names)}"
        parts.append(f"As for {listed(headers)}: {doubt}, {remedy}.")
    lacking = [x.fields[0] for x in refused if x.caveat and x.fields[0] not in {*given, *maps}]
    remedies = []
    if maps:
        after = {*given, *maps}
        stay = [table.names[x.column] for x in refused if near_misses(table.names[x.column], x.fields, after)]
        flags = f"{map_flags(maps)} {keep_flags(header for header in stay if header not in maps.values())}"
        remedies.append(f"read with {flags.strip()}")
    if given and refused:
        remedies.append(f"pass through with {keep_flags(table.names[x.column] for x in refused)}")
    if remedies:
        sentence = " or ".join(remedies)
        if lacking:
            sentence = f"to take {' and '.join(dict.fromkeys(lacking))} from the example, {sentence}"
        parts.append(f"{sentence[0].upper()}{sentence[1:]} (map= and keep= in Python)")
    return table.place(column=first.column), " ".join(parts)


def map_flags(headers: Mapping[str, str]) -> str:
    return " ".join(f"--map {name}={_for_a_shell(header)}" for name, header in headers.items())


def keep_flags(headers: Iterable[str]) -> str:
    return " ".join(f"--keep {_for_a_shell(header)}" for header in headers)


def _for_a_shell(header: str) -> str:
    """A header as it can be typed. Names are matched by their words, so line breaks need not be."""
    text = " ".join("".join(c if c.isprintable() else " " for c in header).split())
    # Double quotes suit every shell, Windows' too, unless the text would be expanded within them.
    return text if re.fullmatch(r"[\w.-]+", text) else shlex.quote(text) if set(text) & set('"$`\\!') else f'"{text}"'
