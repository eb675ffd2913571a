"""TOML files, which tomllib parses and pydantic checks."""

import dataclasses
import difflib
import functools
import re
import reprlib
import tomllib
from collections.abc import Collection, Mapping
from typing import Annotated, Any, NotRequired, Required

import numpy as np
import pydantic
from typing_extensions import TypedDict

from jaxprice.io.tables import File, FileError, FilePath, Questions, implausible, one_line, to_utf8
from jaxprice.records import Spec, Unit

Schema = Mapping[str, Any]
"""The type of each key. That of a table is another such mapping."""

_LARGEST_FILE = 2**20
_LONGEST_LIST = 1000
# The parser's time and memory grow with the square of a key's depth.
_DEEP_KEY = re.compile(r"""(?m)^[ \t\[]*((?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){20})""")
_UNION_TAGS = ("str", "int", "float", "date")
_WITH_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s?(%|bp)\s*")


def read_toml(path: FilePath) -> dict[str, Any]:
    file = File.read(path)
    if len(file.data) > _LARGEST_FILE:
        raise FileError(file.source, f"TOML is at most {_LARGEST_FILE:,} bytes; put long tables in their own files")
    text = to_utf8(file.data, file.source)[0].decode()
    if deep := _DEEP_KEY.search(text):
        raise FileError(f"{file.source}, {one_line(deep[1])[:40]}..", "the key is nested too deeply")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise FileError(file.source, "a value is nested too deeply") from None
    except ValueError as error:
        hint = 'Text and percentages go in straight quotes, as "2%", and paths take / in place of \\'
        raise FileError(file.source, f"this is not TOML: {error}. {hint}") from None


def number(unit: Unit | None = None, largest: float | None = None) -> Any:
    """The type of a plausible number, which may be written `"2%"` or `"10bp"`."""

    def parse(value: Any) -> float:
        match = _WITH_UNIT.fullmatch(value) if isinstance(value, str) else None
        if not match and (type(value) not in (int, float) or not abs(value) < 1e300):
            raise ValueError(f'this must be a number, such as 0.02 or "2%", got {reprlib.repr(value)}')
        value = float(f"{match[1]}e-{2 if match[2] == '%' else 4}" if match else value)
        if fault := implausible(np.array([value]), bool(match), unit, largest):
            raise ValueError(fault[1])
        return value

    return Annotated[float, pydantic.PlainValidator(parse)]


def one_or_more(kind: Any, least: int = 1) -> Any:
    """The type of a list, for which one value will do."""
    as_list = pydantic.BeforeValidator(lambda value: value if isinstance(value, list) else [value])
    return Annotated[list[kind], pydantic.Field(min_length=least, max_length=_LONGEST_LIST), as_list]


def type_of(spec: Spec, largest: float | None = None) -> Any:
    """That of a record's numeric field."""
    return functools.reduce(lambda kind, _: one_or_more(kind), range(spec.rank), number(spec.unit, largest))


@dataclasses.dataclass(frozen=True)
class Checker:
    """Checks the table of a file that has the dotted `name`."""

    schema: Schema
    source: str
    name: str = ""
    required: Collection[str] = ()

    def __call__(self, values: object) -> dict[str, Any]:
        try:
            return self._adapter.validate_python(values)
        except pydantic.ValidationError as error:
            Questions(
                {question.place: question for question in map(self._question, error.errors()[::-1])}.values()
            ).check()
            raise

    def error(self, name: str, problem: str) -> FileError:
        dotted = one_line(f"{self.name.strip('.')}.{name}".strip("."))[:100]
        return FileError(f"{self.source}, {dotted}".removesuffix(", "), problem)

    @functools.cached_property
    def _adapter(self) -> pydantic.TypeAdapter[Any]:
        def table(schema: Schema, prefix: str) -> Any:
            keys = {}
            for name, kind in schema.items():
                kind = table(kind, f"{prefix}{name}.") if isinstance(kind, Mapping) else kind
                keys[name] = Required[kind] if prefix + name in self.required else NotRequired[kind]
            return pydantic.with_config(extra="forbid")(TypedDict("Table", keys))  # type: ignore[operator]

        return pydantic.TypeAdapter(table(self.schema, ""))

    def _question(self, fault: Any) -> FileError:
        path = [part for part in fault["loc"] if isinstance(part, str) and part not in _UNION_TAGS]
        problem = f"{fault['msg'].replace('Input should', 'this must')}, got {reprlib.repr(fault['input'])}"
        if fault["type"] == "extra_forbidden":
            known = functools.reduce(lambda schema, name: schema[name], path[:-1], self.schema)
            close = difflib.get_close_matches(path[-1].lower(), known, 1)
            problem = "there is no such key; " + (
                f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(known)}"
            )
        elif fault["type"] in ("value_error", "missing"):
            problem = str(fault.get("ctx", {}).get("error", "this key is missing"))
        return self.error(".".join(path), problem.replace("a valid dictionary", "a table"))
