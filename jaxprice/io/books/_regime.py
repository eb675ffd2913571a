"""A regime as a TOML file, which a user can read, change and give back."""

import dataclasses
import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxprice.book import SOLVENCY_II_2016, SOLVENCY_II_2027, Regime
from jaxprice.io.books._toml import Entry
from jaxprice.io.tables import FilePath, shown
from jaxprice.records import InputError, check, is_record, specs

REGIMES = {"2016": SOLVENCY_II_2016, "2027": SOLVENCY_II_2027}

_FORMAT = 1
_MOST_MATURITIES = 1000
_MOST_SHARE = 3  # A larger number is a percentage that lacks its sign.
_HEAD = f"""\
# A regime for `jaxprice capital --regime FILE`. With based_on = "2016" or "2027", give only the keys that differ.
format = {_FORMAT}
"""


def regime_text(regime: Regime) -> str:
    """Every figure, with what it means."""
    return _HEAD + "".join(_lines(regime))


def _lines(record: Any) -> Iterator[str]:
    values = {name: value for name in specs(record) if (value := getattr(record, name)) is not None}
    for name, value in values.items():
        if not is_record(value):
            yield f"\n# {specs(record)[name].doc.replace('`', '')}\n{name} = {_written(np.asarray(value))}\n"
    for name, value in values.items():
        if is_record(value):
            yield f"\n[{name}]  # {specs(record)[name].doc}\n"
            yield from _lines(value)


def _written(value: np.ndarray) -> str:
    if not value.ndim:
        return str(value.item()).lower().removesuffix(".0")
    if value.ndim > 1:
        return "[\n" + "".join(f"    [{', '.join(map(_written, row))}],\n" for row in value) + "]"
    return "[\n" + textwrap.indent(textwrap.fill(", ".join(map(_written, value)), 112), "    ") + ",\n]"


def read_regime(path: FilePath) -> Regime:
    """Read a regime from a TOML file, such as `jaxprice capital --write-regime` gives.

    With `based_on = "2016"` or `"2027"`, a key that is left out has that regime's value. Otherwise only the optional
    fields of `book.InterestShocks` can be left out.

    Raises:
        ValueError: With the key, for one that is unknown or missing, or whose value breaks a rule.
    """
    document = Entry.read(path)
    if (version := document.value.get("format", _FORMAT)) != _FORMAT:
        raise document.child("format").error(f"this jaxprice reads format {_FORMAT}, got {shown(version)}; upgrade it")
    entries = document.table(["format", "based_on", *specs(Regime)])
    like = None
    if "based_on" in entries:
        like = REGIMES[dataclasses.replace(based := entries["based_on"], value=str(based.value)).text(*REGIMES)]
    regime = _record(document, SOLVENCY_II_2016, like, ("format", "based_on"))
    try:
        check(regime)
    except InputError as error:
        entry = dataclasses.replace(document, name=error.name)
        raise entry.error(f"this must be {error.requirement}, got {error.value:g}") from None
    except ValueError as error:
        raise document.error(str(error)) from None
    return regime


def _record(section: Entry, form: Any, like: Any, others: tuple[str, ...] = ()) -> Any:
    """A record of the same kind as `form`. What is left out comes from `like`, if there is one."""
    entries, values = section.table([*others, *specs(form)]), {}
    for item in dataclasses.fields(form):
        name, usual = item.name, getattr(like, item.name, None)
        if is_record(part := getattr(form, name)):
            values[name] = _record(section.child(name), part, usual)
        elif name in entries:
            values[name] = _value(entries[name], specs(form)[name].rank, is_flag=isinstance(part, bool))
        elif like is not None or item.default is None:
            values[name] = usual
        else:
            raise section.child(name).error(
                'this key is missing; add it, or put based_on = "2016" or "2027" at the top'
            )
    return type(form)(**values)


def _value(entry: Entry, rank: int, *, is_flag: bool) -> Any:
    if is_flag:
        if not isinstance(entry.value, bool):
            raise entry.error(f"this must be true or false, with no quotes, got {shown(entry.value)}")
        return entry.value
    most = math.inf if entry.name.endswith("maturities") else _MOST_SHARE
    if not rank:
        return entry.number(most)
    if isinstance(entry.value, list) and len(entry.value) > _MOST_MATURITIES:
        raise entry.error(f"a list has at most {_MOST_MATURITIES:,} entries, got {len(entry.value):,}")
    if rank == 1:
        return entry.numbers(most)
    rows = [row.numbers(most) for row in entry._each()]
    if any(len(row) != len(rows) for row in rows):
        raise entry.error("this must be a square table: a list of rows, each with as many numbers as there are rows")
    return rows
