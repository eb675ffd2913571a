"""Refusals, each with what would settle it, and the limits on what is read."""

import contextlib
import json
import re
import shlex
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

_T = TypeVar("_T")

MAX_BYTES = 2**30
MAX_CELLS = 50_000_000
MAX_COLUMNS = 50_000

Lines = Mapping[str, Sequence[str]]
"""Lines of TOML, by the table that they go under."""


class FileError(ValueError):
    """A file that cannot be read as it stands. Its text has every open question, and the flags or lines to add.

    Attributes:
        place: The file, and any row and column, of the first question.
        problem: What is wrong there.
        option: The keyword that settles it, if one does.
        answers: What that option might be.
        lines: For a basis, what to add in place of an option.
        others: The further questions.
        provisional: What the reader made of the file on the first of each `answers`, to find those.
    """

    def __init__(
        self, place: str, problem: str, option: str = "", answers: Iterable[object] = (), lines: Lines | None = None
    ) -> None:
        super().__init__(place, problem)
        self.place = place
        self.problem = problem
        self.option = option
        self.answers = tuple(map(str, answers))
        self.lines = dict(lines or {})
        self.flag = f"--{option.replace('_', '-')}"
        self.others: list[FileError] = []
        self.provisional: Any = None

    @property
    def questions(self) -> list["FileError"]:
        return [self, *self.others]

    def __str__(self) -> str:
        return "\n".join(self.message)

    @property
    def message(self) -> list[str]:
        text = list(dict.fromkeys(f"{one.place}: {one.problem}{one._remedy()}" for one in self.questions))
        if len(text) > 1:
            text = [f"there are {len(text)} things to settle.", *(f"- {line}" for line in text)]

        tables: dict[str, list[str]] = {}
        for one in self.questions:
            for table, lines in one.lines.items():
                tables.setdefault(table, []).extend(lines)
        if tables:
            text.append("Check these lines, and put each under its table in the basis:")
        for table, lines in tables.items():
            text += [f"[{table}]", *dict.fromkeys(lines)]
        return text

    def _remedy(self) -> str:
        if not self.option:
            return ""
        flags = [f"{self.flag} {for_a_shell(answer)}" for answer in self.answers] or [self.flag]
        choice = " or ".join(flags) if len(flags) < 5 else f"{flags[0]} or another of {listed(self.answers[1:], 60)}"
        return f". Give {choice} ({self.option}= in Python)"


class NoTableError(FileError):
    """The sheet does not hold the kind of table that is sought, though another sheet may."""


class WrongTableError(NoTableError):
    """The sheet holds such a table, but not the one that is sought: one for the other sex, say."""


class Questions(list[FileError]):
    """What is still open, gathered so that one refusal can give it all."""

    def add(self, error: FileError) -> None:
        self.extend(error.questions)
        error.others = []

    def check(self, provisional: object = None) -> None:
        if self:
            first, *others = self
            first.others, first.provisional = others, provisional
            raise first from None

    @contextlib.contextmanager
    def gathering(self) -> Iterator[None]:
        """Keep what the block refuses, and go on after it."""
        try:
            yield
        except FileError as error:
            self.add(error)

    def provisional(self, read: Callable[[], _T], reword: Callable[[FileError], None] = lambda _: None) -> _T:
        """What `read` gives, or would give once its questions are answered. Failing that, refuse with all so far."""
        try:
            return read()
        except FileError as error:
            for question in error.questions:
                reword(question)
            self.add(error)
            if error.provisional is None:
                self.check()
            return error.provisional


def asking_all(read: Callable[..., _T], options: Mapping[str, Any]) -> _T:
    """`read(**options)`. If that asks for an option, it is tried on with an answer, to learn what else it will ask."""
    questions, answers = Questions(), dict[str, str]()
    while True:
        try:
            result = read(**{**options, **answers})
        except FileError as error:
            # A fault that follows a made-up answer may be that answer's.
            if not questions or (error.option and error.option not in answers):
                questions.append(error)
            if not error.answers or error.option in answers:
                questions.check()
            answers[error.option] = error.answers[0]
        else:
            questions.check(provisional=result)
            return result


def check_size(source: str, *, size: int = 0, rows: int = 0, columns: int = 0) -> None:
    if size > MAX_BYTES:
        raise FileError(source, f"its contents are over the limit of {MAX_BYTES / 2**30:g} GiB; split the file")
    if columns > MAX_COLUMNS:
        raise FileError(source, f"{columns:,} columns are over the limit of {MAX_COLUMNS:,}")
    if rows * columns > MAX_CELLS:
        raise FileError(source, f"{rows:,} rows by {columns:,} columns are over the limit of {MAX_CELLS:,} cells")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value is not None and value not in choices:
        raise ValueError(f"{name} must be one of {listed(choices)}, got {shown(value)}")


def shown(value: object, width: int = 60) -> str:
    """A file's text, fit for a one-line message: quoted, short, and with control codes spelled out."""
    text = str(value)
    return repr(text if len(text) <= width else f"{text[: width - 3]}...")


def listed(values: Iterable[object], most: int = 15) -> str:
    values = list(values)
    return ", ".join(map(shown, values[:most])) + (f" and {len(values) - most} more" if len(values) > most else "")


def one_line(text: str) -> str:
    """A name as it can be typed. Names are matched by their words, so nothing is lost."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def for_a_shell(text: str) -> str:
    text = one_line(text)
    if re.fullmatch(r"[\w.,%-]+", text):
        return text
    # Double quotes suit every shell, Windows' too, unless the text would be expanded within them.
    return shlex.quote(text) if set(text) & set('"$`\\!') else f'"{text}"'


def for_toml(value: str | Iterable[str]) -> str:
    return json.dumps(one_line(value) if isinstance(value, str) else list(map(one_line, value)), ensure_ascii=False)
