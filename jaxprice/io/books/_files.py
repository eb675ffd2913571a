"""The files that a basis names, each read once, with its reader's options."""

import dataclasses
import inspect
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from jaxprice.io.books._toml import Entry
from jaxprice.io.tables import FileError, shown

_T = TypeVar("_T")

_EVIDENT = re.compile(r"(?:Kind|Unit): [\w-]+, as (?:the \w+ says?|given)")


def options_of(reader: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(reader).parameters)[1:]


def as_keys(text: str) -> str:
    """A reader's words, with the key of a basis in place of each flag, such as `unit` for `--mortality-unit`."""
    quoted_or_flag = r"""(?<!\w)'[^']*'|"[^"]*"|(?<!\S)--(?:mortality-|curve-)?([a-z][a-z-]*)"""
    return re.sub(quoted_or_flag, lambda m: f"the key {m[1].replace('-', '_')}" if m[1] else m[0], text)


def reworded(error: FileError, where: str) -> FileError:
    remedy = f" with the key {error.option} {where}" if error.option else ""
    return FileError(error.place, as_keys(error.problem) + remedy)


@dataclasses.dataclass
class Files:
    """What has been read so far, and what the readers said of it."""

    notes: list[str] = dataclasses.field(default_factory=list)
    paths: list[Path] = dataclasses.field(default_factory=list)
    _found: dict[str, Any] = dataclasses.field(default_factory=dict)

    def read(self, reader: Callable[..., _T], entry: Entry, beside: Mapping[str, Entry]) -> _T:
        """`entry` is a path, or a table of `file` and options. The options `beside` it count too."""
        known = options_of(reader)
        own = entry.table(["file", *known]) if isinstance(entry.value, dict) else {"file": entry}
        path = own.pop("file").path()
        given = {name: option for name, option in beside.items() if name in known and option is not entry} | own
        for option in given.values():
            if isinstance(option.value, bool | list | dict):
                raise option.error(f"this must be one word, number or date, got {shown(option.value)}")
        options = {name: str(option.value) for name, option in given.items()}
        if (identity := repr((reader, path, sorted(options.items())))) not in self._found:
            try:
                found = self._found[identity] = reader(path, **options)
            except FileError as error:
                raise reworded(error, f"beside {entry.name} in {entry.file.name}") from None
            except (OSError, ValueError) as error:
                raise entry.error(as_keys(str(error))) from None
            self.paths.append(path)
            if describe := getattr(found, "describe", None):
                summary, *details = describe()
                warnings = [text for text in details if text.startswith("Warning:")]
                chosen = [as_keys(text) for text in details if text not in warnings and not _EVIDENT.match(text)]
                self.notes += [" ".join([f"From {path}:", summary.removeprefix("Read "), *chosen])]
                self.notes += map(as_keys, warnings)
        return self._found[identity]
