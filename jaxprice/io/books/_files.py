"""The files that a basis names, each read once, with its reader's options."""

import contextlib
import dataclasses
import datetime
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from jaxprice.io._toml import Checker
from jaxprice.io.tables import FileError, for_toml

_T = TypeVar("_T")


def options_of(reader: Callable[..., Any]) -> dict[str, Any]:
    """The reader's own checks give better messages than a type would."""
    return dict.fromkeys(list(inspect.signature(reader).parameters)[1:], str | int | float | datetime.date)


def line(name: str, answers: Sequence[str]) -> str:
    """TOML for the first of some answers, with the others in a comment."""
    others = f"  # or {', '.join(map(for_toml, answers[1:41]))}" * (len(answers) > 1)
    return f"{name} = {for_toml(answers[0] if answers else '...')}{others}"


@contextlib.contextmanager
def answered_under(table: str) -> Iterator[None]:
    """Make a reader's questions ask for keys of the basis, and not for flags."""
    try:
        yield
    except FileError as error:
        for question in error.questions:
            if question.option:
                question.lines, question.option = {table: [line(question.option, question.answers)]}, ""
        raise


@dataclasses.dataclass
class Files:
    """What has been read so far, and what the readers said of it."""

    folder: Path
    notes: list[str] = dataclasses.field(default_factory=list)
    paths: list[Path] = dataclasses.field(default_factory=list)
    _found: dict[str, Any] = dataclasses.field(default_factory=dict)

    def options(
        self, section: Checker, name: str, values: Mapping[str, Any], known: Mapping[str, Any]
    ) -> dict[str, str]:
        """The key `name` is a path, or a table of `file` and options. The options beside it count too."""
        own = values[name] if isinstance(values[name], dict) else {"file": values[name]}
        own = Checker({"file": str, **known}, section.source, f"{section.name}.{name}")(own)
        return {k: str(v) for k, v in ({k: v for k, v in values.items() if k in known and k != name} | own).items()}

    def read(self, section: Checker, name: str, options: Mapping[str, str], reader: Callable[..., _T]) -> _T:
        path = self.folder / options["file"].strip()
        if (identity := repr((name, sorted(options.items()), getattr(reader, "keywords", "")))) not in self._found:
            self.paths.append(path)
            try:
                with answered_under(section.name):
                    found = self._found[identity] = reader(path, **{k: v for k, v in options.items() if k != "file"})
            except FileError:
                raise
            except (OSError, ValueError) as error:
                raise section.error(name, str(error)) from None
            if describe := getattr(found, "describe", None):
                summary, *details = describe()
                self.notes.append(" ".join([f"From {path}:", summary.removeprefix("Read "), *details]))
        return self._found[identity]
