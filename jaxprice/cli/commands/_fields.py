"""Fields as they are typed after `--set`, and as they are written back."""

import contextlib
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np

from jaxprice.cli.products import parse_count, parse_number, parse_numbers, parse_points, parse_switch
from jaxprice.io.cases import Field, fields, is_schedule
from jaxprice.io.tables import implausible
from jaxprice.models import Schedule
from jaxprice.records import unknown_name


def changed(before: object, after: object) -> list[str]:
    """The fields that have been given a value, even an equal one."""
    old = {field.name: field.value for field in fields(before)}
    return [field.name for field in fields(after) if field.value is not old.get(field.name)]


def written(value: Any, *, whole: bool = False) -> str:
    """A field's value as `--set` takes it. Unless it is to be `whole`, it is rounded, and a long list is counted."""

    def digits(number: Any) -> str:
        return repr(float(number)).removesuffix(".0") if whole else f"{number:.12g}"

    if is_schedule(value):
        return ",".join(f"{digits(t)}:{digits(v)}" for t, v in zip(value.times, value.values, strict=True))
    if isinstance(value, str | bool) or value is None:
        return value if isinstance(value, str) else str(value).lower()
    points = np.ravel(value)
    return ",".join(map(digits, points)) if whole or points.size <= 12 else f"{points.size} values"


@contextlib.contextmanager
def blaming(source: str) -> Iterator[None]:
    """Put the flag at fault in front of an error's message."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def assignments(flag: str, texts: Iterable[str], case: object) -> Iterator[tuple[Field, str]]:
    """The field and the text after the equals sign, for each use of a flag. Case and hyphens do not matter."""
    known = {field.name: field for field in fields(case)}
    seen = set()
    for text in texts:
        typed, equals, value = text.partition("=")
        name = typed if typed in known else "_".join(typed.lower().replace("-", " ").split())
        with blaming(flag):
            if not equals:
                raise ValueError(f"{text!r:.60} has no equals sign between the field and its value")
            if name not in known:
                raise unknown_name(name, known)
            if name in seen:
                raise ValueError(f"{name} is given twice")
        seen.add(name)
        yield known[name], value


def settings(texts: Iterable[str], case: object, schedules: Collection[str]) -> dict[str, Any]:
    """The changes that `--set` asks for."""
    changes = {}
    for field, text in assignments("--set", texts, case):
        with blaming(f"--set {field.name}"):
            changes[field.name] = _value(field, text, field.name in schedules)
    return changes


def _value(field: Field, text: str, takes_schedule: bool) -> Any:
    if field.spec.static:
        return _static(field.value, text.strip())
    if takes_schedule and ":" in text:
        times, values = parse_points(text)
        return Schedule(times=times, values=plausible(field, text, values))
    return plausible(field, text, parse_numbers(text) if field.spec.rank else parse_number(text))


def plausible(field: Field, text: str, values: Any) -> Any:
    """The values that were typed as this text. A rate may be larger than in a file, since it was typed on purpose."""
    if fault := implausible(
        np.ravel(values), "%" in text, field.spec.unit, 0.99 if field.spec.unit == "rate" else None
    ):
        raise ValueError(fault[1])
    return values


def _static(example: Any, text: str) -> Any:
    if isinstance(example, bool):
        return parse_switch(text)
    if isinstance(example, str):
        return text
    return parse_count(text) if isinstance(example, int) else parse_number(text)
