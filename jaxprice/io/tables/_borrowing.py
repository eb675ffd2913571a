"""What a table of cases leaves to the example, and what its other columns say about those that are read."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxprice.io.tables._errors import listed, shown
from jaxprice.io.tables._matching import Likeness, best_columns, keep_flags, map_flags
from jaxprice.io.tables._table import HEADER_ROWS, Table, first, key
from jaxprice.io.tables._vocabulary import (
    MONEY,
    caveat,
    header_words,
    is_frequency,
    is_paying_term,
    is_yearly_premium,
    scale_of,
)
from jaxprice.records import is_record, walk

_THOUSANDS = r"^[$€£¥]?\s?[1-9](?:\d{3}|\d{0,2}[,.'\s]\d{3}(?:\D|$))"
_LABELS = {"id", "no", "nr", "number", "code", "ref", "policy", "year", "date", "zip", "postcode", "count", "row"}
_YEARLY = r"(?i)^(?:|0*1(?:[.,]0*)?|[ay]|ann|annual|annually|yearly|year)$"
_NONE = object()


def own_defaults(example: object, names: Iterable[str], hint: str = "") -> dict[str, Any]:
    """For `strict`: the value that each of these fields has when its record is not given one."""
    records = {item.name: item.value for item in walk(example) if is_record(item.value)}
    defaults = {}
    for name in names:
        parent, _, own = name.rpartition(".")
        defaults[name] = getattr(type(records[parent]), own, _NONE) if parent in records else _NONE
    if missing := [name for name, value in defaults.items() if value is _NONE]:
        raise ValueError(
            f"--strict takes nothing from the example, and these fields have no default: {', '.join(missing)}. "
            f"Give each a column, or use --map FIELD=COLUMN or --set FIELD=VALUE{hint and f'. {hint}'}"
        )
    return defaults


def unread_columns(table: Table, found: Iterable[Likeness], left: Collection[str]) -> str:
    """A sentence on the columns that have a usual name of a field that is `left` to the example."""
    found = [likeness for likeness in found if likeness.fields[0] in left]
    if not found:
        return ""
    maps, headers = best_columns(table, found, ()), [table.names[likeness.column] for likeness in found]
    doubts = "".join(f" ({text})" for text in dict.fromkeys(x.caveat for x in found if x.caveat))
    remedy = f"read with {map_flags(maps)} or " if maps else ""
    return f"Not read: {listed(headers)}{doubts}; {remedy}pass through in silence with {keep_flags(headers)}"


def borrowed_amounts(
    table: Table, example: object, given: Mapping[str, int], left: Collection[str], unread: str
) -> str:
    """A sentence on the example's amounts of money, if the file has amounts of its own, read or not."""
    values = {name: value for name, value, _ in walk(example) if name in MONEY and name in left}
    amounts = [
        f"{name}={value:.12g}" if isinstance(value, float) else name
        for name, value in values.items()
        if is_record(value) or np.any(value)
    ]
    if not amounts or not (MONEY.intersection(given) or unread or _has_large_numbers(table, given.values())):
        return ""
    remedy = "" if "--map" in unread else " Give each a column, or use --map FIELD=COLUMN or --set FIELD=VALUE."
    return f"these amounts of money are the example's, not the file's: {', '.join(amounts)}.{remedy}"


def _has_large_numbers(table: Table, read: Collection[int]) -> bool:
    top = table.take(slice(HEADER_ROWS))
    others = (j for j, name in enumerate(table.names) if j not in read and _LABELS.isdisjoint(header_words(name)))
    return any(top.text(j).str.contains(_THOUSANDS + r"[\d.,'\s€]*$").any() for j in others)


def misreadings(table: Table, given: Mapping[str, int], kept: Collection[str]) -> Iterator[str]:
    """Where the file itself says that a column is not what its field means."""
    for name, column in given.items():
        header, signs = table.names[column], bool(table.take(slice(1)).text(column).str.ends_with("%").any())
        if key(header) != key(name) and (doubt := caveat(name, header, has_percent_signs=signs)):
            yield f"{table.place(column=column)} is read as it stands for {name}, but {doubt}."
    scales = {scale_of(table.names[column]): name for name, column in given.items() if name in MONEY}
    if len(scales) > 1:
        units = ", ".join(f"{name} in {scale}" for scale, name in scales.items())
        yield f"the headers give {units}; all amounts of money are read as they stand, so they must have one unit."
    for column, header in enumerate(table.names if "premium" in given else ()):
        if column in given.values() or key(header) in kept:
            continue
        if is_frequency(header):
            row = first(~table.text(column).str.contains(_YEARLY))
            problem = "premium is read as yearly, not as one monthly or other payment. Give a year's sum"
        elif is_paying_term(header) and "term" in given:
            row = first(table.text(column) != table.text(given["term"]))
            problem = "premium is taken to be paid for the whole term. Give a schedule with --set for one that stops"
        elif is_yearly_premium(header):
            row = first(table.text(column) != table.text(given["premium"]))
            problem = f"another is read as the yearly premium. Add {map_flags({'premium': header})} to read this one"
        else:
            continue
        if row is not None:
            cell = shown(table.text(column)[row])
            yield f"{table.place(row, column)} says {cell}, but {problem}, or if all is well add {keep_flags([header])}"
