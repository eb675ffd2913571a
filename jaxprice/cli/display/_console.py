"""Messages on standard error, and text from files made harmless to a terminal."""

import contextlib
import functools
import re
import shlex
import sys
import textwrap
from collections.abc import Sequence
from shutil import get_terminal_size
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

# Control codes, line separators, the marks that reorder text, and bytes that were not valid in a file's name.
_ACTIVE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

_transcript: list[str] = []
_held: list[str] = []


def begin_transcript(arguments: Sequence[str]) -> None:
    _transcript[:] = [inert(shlex.join(["jaxprice", *arguments]))]


def transcript() -> list[str]:
    """The command as it was typed, and then every note that it has given."""
    return list(_transcript)


def inert(text: object) -> str:
    """The text on one line, with every control code spelled out as Python would write it."""
    return _ACTIVE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


@functools.cache
def error_console() -> "Console":
    from rich.console import Console

    return Console(stderr=True, markup=False, emoji=False, highlight=False)


def note(*lines: str, recorded: bool = True) -> None:
    """Tell the user something, on standard error.

    A terminal gets it at once, wrapped between words. A log gets it at `release_notes`, so that a run that fails
    leaves only its cause there.
    """
    if recorded:
        _transcript.extend(map(inert, lines))
    if not sys.stderr.isatty():
        _held.extend(map(inert, lines))
        return
    wrapper = textwrap.TextWrapper(
        get_terminal_size().columns, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    _held.extend(wrapper.fill(inert(line)) for line in lines)
    release_notes()


def release_notes() -> None:
    lines, _held[:] = list(_held), []
    # Losing a note is better than losing the result.
    with contextlib.suppress(OSError):
        for line in lines:
            print(line, file=sys.stderr, flush=True)


def drop_notes() -> None:
    _held.clear()
