"""The errors of the file readers, and the limits on what they read."""

import re
from collections.abc import Collection, Iterable

MAX_BYTES = 2**30
MAX_CELLS = 50_000_000
MAX_COLUMNS = 50_000

# What stands in a cell for a formula that has no result, and what is said of it.
UNCALCULATED = "#UNCALCULATED"
NEVER_CALCULATED = (
    "the formula was never calculated; open the workbook in a spreadsheet program, recalculate it in full and save it"
)


class FileError(ValueError):
    """A file that cannot be read as it stands. Where an option settles the matter, `problem` ends with its use."""

    def __init__(self, place: str, problem: str, option: str = "", flag: str = "") -> None:
        super().__init__(place, problem, option, flag)
        self.place, self.problem, self.option = place, problem, option
        self.flag = flag or f"--{option.replace('_', '-')}"

    def __str__(self) -> str:
        remedy = f" with {self.flag} ({self.option}= in Python)" if self.option else ""
        return f"{self.place}: {self.problem}{remedy}"


class NoTableError(FileError):
    """The sheet does not hold the kind of table that is sought, though another sheet may."""

    near = False


class WrongTableError(NoTableError):
    """The sheet holds such a table, but not the one that is sought: one for the other sex, say."""

    near = True


def no_effect(option: str, reason: str) -> str:
    """The note on an option that was given and made no difference."""
    return f"--{option.replace('_', '-')} had no effect: {reason}."


def with_prefix(note: str, prefix: str, but: Collection[str] = ()) -> str:
    """The note with `prefix` in each flag, for a file that has flags of its own, such as `--curve-unit`."""
    quoted_or_flag = r"""(?<!\w)'[^']*'|"[^"]*"|(?<!\S)--([a-z][a-z-]*)"""
    return re.sub(quoted_or_flag, lambda m: f"--{prefix}-{m[1]}" if m[1] and m[1] not in but else m[0], note)


def column_letters(column: int) -> str:
    return column_letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column else ""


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
