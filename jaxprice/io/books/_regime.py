"""A regime as a TOML file, which a user can read, change and give back."""

import dataclasses
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
import pydantic

from jaxprice.capital import SOLVENCY_II_2016, SOLVENCY_II_2027, Regime
from jaxprice.io._toml import Checker, read_toml, type_of
from jaxprice.io.tables import FileError, FilePath, shown, source_name
from jaxprice.records import InputError, check, is_record, specs

REGIMES = {"2016": SOLVENCY_II_2016, "2027": SOLVENCY_II_2027}

_FORMAT = 1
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
    fields of `book.InterestShocks`, and `[operational]`, can be left out.

    Raises:
        ValueError: With the key, for one that is unknown or missing, or whose value breaks a rule.
    """
    source, given = source_name(path), read_toml(path)
    if (version := given.pop("format", _FORMAT)) != _FORMAT:
        raise FileError(f"{source}, format", f"this jaxprice reads format {_FORMAT}, got {shown(version)}; upgrade it")
    checker = Checker({"based_on": Literal["2016", "2027", 2016, 2027], **_schema(SOLVENCY_II_2016)}, source)
    values = checker(given)
    if any(len(row) != len(values["correlations"]) for row in values.get("correlations", ())):
        raise checker.error("correlations", "this must be a square table: a list of rows, each as long as the list")
    try:
        check(regime := _record(checker, "", values, SOLVENCY_II_2016, REGIMES.get(str(values.get("based_on")))))
    except InputError as error:
        raise checker.error(error.name, f"this must be {error.requirement}, got {error.value:g}") from None
    except ValueError as error:
        raise error if isinstance(error, FileError) else checker.error("", str(error)) from None
    return regime


def _schema(form: Any) -> dict[str, Any]:
    def kind(name: str, part: Any) -> Any:
        if is_record(part) or isinstance(part, bool):
            return _schema(part) if is_record(part) else pydantic.StrictBool
        return type_of(
            dataclasses.replace(specs(form)[name], unit=None if name == "maturities" else "share"), _MOST_SHARE
        )

    return {name: kind(name, getattr(form, name)) for name in specs(form)}


def _record(checker: Checker, prefix: str, given: Mapping[str, Any], form: Any, like: Any) -> Any:
    """A record of the same kind as `form`. What is left out comes from `like`, if there is one."""
    values = {}
    for item in dataclasses.fields(form):
        name, usual = item.name, getattr(like, item.name, None)
        if is_record(part := getattr(form, name)):
            # Files may leave out a table that has a default, as those did that were written before it existed.
            usual = item.default if usual is None and is_record(item.default) else usual
            values[name] = _record(checker, f"{name}.", given.get(name, {}), part, usual)
        elif name in given or like is not None or item.default is None:
            values[name] = given.get(name, usual)
        else:
            raise checker.error(
                prefix + name, 'this key is missing; add it, or put based_on = "2016" or "2027" at the top'
            )
    return type(form)(**values)
