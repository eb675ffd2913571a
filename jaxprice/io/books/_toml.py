"""The values of a TOML file, each of which knows its key for messages."""

import dataclasses
import difflib
import math
import re
import tomllib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, Self

from jaxprice.io.tables import FileError, FilePath, key, listed, read_bytes, shown, source_name, to_utf8

_LARGEST_FILE = 2**22
_WITH_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s?(%|bp)\s*")


@dataclasses.dataclass(frozen=True)
class Entry:
    """A value, the dotted `name` of its key, and the file that holds it."""

    value: Any
    name: str
    file: Path

    @classmethod
    def read(cls, path: FilePath) -> Self:
        source, data = source_name(path), read_bytes(path)
        if len(data) > _LARGEST_FILE:
            raise FileError(source, f"a basis is at most {_LARGEST_FILE:,} bytes; put long tables in their own files")
        text = re.sub(r"\r\n?", "\n", to_utf8(data, source, None).decode())
        try:
            return cls(tomllib.loads(text), "", Path(path))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            hint = 'Text and percentages go in straight quotes, as "2%", and paths take / in place of \\'
            raise FileError(source, f"this is not TOML: {error}. {hint}") from None

    def error(self, problem: str) -> FileError:
        return FileError(source_name(self.file) + (f", {shown(self.name, 100)[1:-1]}" if self.name else ""), problem)

    def child(self, name: str) -> Self:
        """A table that is left out is empty."""
        return type(self)(self.value.get(name, {}), f"{self.name}.{name}".lstrip("."), self.file)

    def table(self, known: Collection[str], hint: str = "") -> dict[str, Self]:
        if not isinstance(self.value, dict):
            raise self.error(f"this must be a table with the keys {', '.join(known)}, got {shown(self.value)}")
        for name in self.value:
            if name not in known:
                close = [k for k in known if key(k) == key(name)] or difflib.get_close_matches(name.lower(), known, 1)
                remedy = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(known)}{hint}"
                raise self.child(name).error(f"there is no such key; {remedy}")
        return {name: self.child(name) for name in self.value}

    def text(self, *choices: str) -> str:
        if not isinstance(self.value, str) or not self.value.strip():
            raise self.error(f"this must be text in quotes, got {shown(self.value)}")
        if choices and self.value not in choices:
            raise self.error(f"this must be one of {listed(choices)}, got {shown(self.value)}")
        return self.value.strip()

    def texts(self) -> list[str]:
        return [entry.text() for entry in self._each()]

    def number(self, most: float = math.inf) -> float:
        """A bare number beyond `most` is taken for a percentage that lacks its sign, and refused."""
        if isinstance(self.value, str) and (match := _WITH_UNIT.fullmatch(self.value)):
            return float(f"{match[1]}e-{2 if match[2] == '%' else 4}")
        if isinstance(self.value, bool) or not isinstance(self.value, int | float) or not abs(self.value) < 1e300:
            raise self.error(f'this must be a number, such as 0.02 or "2%", got {shown(self.value)}')
        if abs(self.value) > most:
            meant = f'write {self.value / 100:g} or "{self.value:g}%"'
            raise self.error(f"{self.value:g} means {100 * self.value:g}%, which is not plausible; {meant}")
        return float(self.value)

    def numbers(self, most: float = math.inf) -> list[float]:
        return [entry.number(most) for entry in self._each()]

    def path(self) -> Path:
        return self.file.parent / self.text()

    def _each(self) -> Iterator[Self]:
        if self.value == []:
            raise self.error("the list is empty")
        for value in self.value if isinstance(self.value, list) else [self.value]:
            yield dataclasses.replace(self, value=value)
