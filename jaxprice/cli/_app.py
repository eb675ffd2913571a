"""The entry point: running a command, and what happens when it fails."""

import contextlib
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import typer

from jaxprice import runtime
from jaxprice.cli.commands import menu
from jaxprice.cli.display import inert, note

_BAD_INPUT = 2
_INTERRUPTED = 130


def main() -> int:
    """Run the `jaxprice` command on the arguments of this process, and return its exit status."""
    # Importing and tracing make many objects that live to the end, and searching them for garbage is wasted time.
    gc.freeze()
    gc.set_threshold(100_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For Greek letters in a locale that has none.
    runtime.enable_cache()
    status = run(sys.argv[1:])
    gc.freeze()
    return status


def run(arguments: Sequence[str]) -> int:
    """`main` on given arguments, and without the compilation cache."""
    app = menu()
    try:
        with _warnings_as_notes(), app.make_context("jaxprice", list(arguments)) as context:
            app.invoke(context)
            sys.stdout.flush()
    except typer.Exit as stop:
        return stop.exit_code
    except BrokenPipeError:
        _abandon_output()  # The reader, such as `head`, has all that it wants.
    except KeyboardInterrupt:
        note("Interrupted.")
        return _INTERRUPTED
    except (typer.TyperException, ValueError, OSError) as error:
        with contextlib.suppress(OSError):
            print(f"Error: {inert(_cause(error))}", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:
            _abandon_output()
        return _BAD_INPUT
    return 0


def _cause(error: Exception) -> str:
    if isinstance(error, typer.TyperException):
        return " ".join(error.format_message().split())
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def _abandon_output() -> None:
    # Python flushes standard output once more as it exits, and would complain.
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


@contextlib.contextmanager
def _warnings_as_notes() -> Iterator[None]:
    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if not runtime.absorb(str(message)):
            note(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.filterwarnings("always", runtime.TROUBLE)
        warnings.showwarning = show
        yield
