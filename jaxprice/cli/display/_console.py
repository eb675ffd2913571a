"""Messages on standard error, and text from files made harmless to a terminal."""

import contextlib
import re
import shlex
import sys
import textwrap
from collections.abc import Collection, Sequence
from shutil import get_terminal_size
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

# Control codes, line separators, the marks that reorder text, and bytes that were not valid in a file's name.
_ACTIVE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

_transcript: list[str] = []
_is_passing = False


def begin_transcript(arguments: Sequence[str]) -> None:
    _transcript[:] = [inert(shlex.join(["jaxprice", *arguments]))]


def transcript() -> list[str]:
    """The command as it was typed, and then every note that it has given."""
    return list(_transcript)


def inert(text: object) -> str:
    """The text on one line, with every control code spelled out as Python would write it."""
    return _ACTIVE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def passing(line: str) -> None:
    """Show a line in a terminal until the next one, or a note, takes its place."""
    global _is_passing
    if line or _is_passing:
        _is_passing = bool(line)
        with contextlib.suppress(OSError):
            print(f"\r{line}\x1b[K", end="", file=sys.stderr, flush=True)


def note(*lines: str, recorded: bool = True) -> None:
    """Tell the user something, on standard error. A terminal gets it wrapped between words."""
    passing("")
    if recorded:
        _transcript.extend(map(inert, lines))
    # Losing a note is better than losing the result.
    with contextlib.suppress(OSError):
        for line in map(inert, lines):
            # Flags that are to be pasted back must stay on one line.
            if sys.stderr.isatty() and not re.search(" --(map|keep) ", line):
                width = get_terminal_size().columns
                line = textwrap.fill(
                    line, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
                )
            print(line, file=sys.stderr, flush=True)


def show(frame: "pl.DataFrame", *, rounded: Collection[str] | None = None) -> None:
    """Print a table for a person. The `rounded` columns, by default all, get six significant digits."""
    from jaxprice.cli.display._terminal import print_table

    print_table(frame, frame.columns if rounded is None else rounded)
