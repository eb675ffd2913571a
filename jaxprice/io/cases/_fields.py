"""The fields of a case as a user sees them, and what those with no column come to."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from jaxprice.io.tables import FilePath, source_name
from jaxprice.models import Schedule
from jaxprice.records import Spec, is_record, join, specs

# A default of 1 is a factor that changes nothing.
_NONE = (None, 0, 1, math.inf, -math.inf)


class Field(NamedTuple):
    name: str
    value: Any
    spec: Spec
    default: Any = dataclasses.MISSING  # That of its record.

    @property
    def takes_a_column(self) -> bool:
        return not (self.spec.static or self.spec.rank)

    @property
    def is_default(self) -> bool:
        return isinstance(self.value, float) and self.value == self.default

    @property
    def can_be_left_out(self) -> bool:
        """Whether its default means "none", and is not just some paper's figure."""
        is_allowed = self.default is None or self.default != self.spec.above
        return isinstance(self.default, float | int | None) and self.default in _NONE and is_allowed


def fields(case: Any, prefix: str = "", parent: Spec = Spec()) -> Iterator[Field]:  # noqa: B008
    """Everything that a user can set, under its dotted name. A schedule counts as one field."""
    if is_record(case):
        children = [(name, getattr(case, name), spec) for name, spec in specs(case).items()]
    else:
        children = [(name, value, dataclasses.replace(parent, rank=0)) for name, value in case.items()]

    for key, value, spec in children:
        name = join(prefix, key)
        spec = dataclasses.replace(spec, doc=spec.doc or parent.doc)
        if isinstance(value, dict) or (is_record(value) and not is_schedule(value)):
            yield from fields(value, name, spec)
        elif isinstance(value, str | int | float) or not (spec.static or (value is None and spec.rank)):
            yield Field(name, value, spec, getattr(type(case), key, dataclasses.MISSING))


def is_schedule(value: object) -> bool:
    return isinstance(value, Schedule)


def read_defaults(path: FilePath, known: Iterable[Field]) -> dict[str, Any]:
    """The value that a TOML file gives to each of some fields. Its tables and dotted keys reach nested records."""
    from jaxprice.io._toml import Checker, number, one_or_more, read_toml, type_of  # Most runs have no such file.

    schema = {field.name: type(field.value) if field.spec.static else type_of(field.spec) for field in known}
    units = {field.name: field.spec.unit for field in known}

    def flattened(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in table.items():
            name = join(prefix, key)
            if isinstance(value, dict) and name in schema:
                schema[name] = {"times": one_or_more(number("years")), "values": one_or_more(number(units[name]))}
            if isinstance(value, dict) and name not in schema:
                yield from flattened(value, name)
            else:
                yield name, value

    given = dict(flattened(read_toml(path), ""))
    points = [f"{name}.{part}" for name in given for part in ("times", "values")]
    values = Checker(schema, source_name(path), required=points)(given)
    return {name: Schedule(**value) if isinstance(value, dict) else value for name, value in values.items()}
