"""The entry point: the list of commands, and what happens when one fails."""

import contextlib
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import jax
import typer
from typer.core import TyperCommand, TyperGroup

import jaxprice
from jaxprice.cli import _cache
from jaxprice.cli._console import inert, note
from jaxprice.cli._typer import Lazy, LazyGroup, command

_BAD_INPUT = 2
_INTERRUPTED = 130


def main() -> int:
    """Run the `jaxprice` command on the arguments of this process, and return its exit status."""
    # Importing and tracing make many objects that live to the end, and searching them for garbage is wasted time.
    gc.freeze()
    gc.set_threshold(100_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For Greek letters in a locale that has none.
    _cache.enable()
    status = run(sys.argv[1:])
    gc.freeze()
    return status


def run(arguments: Sequence[str]) -> int:
    """`main` on given arguments, and without the compilation cache."""
    # `--precision float32` narrows the inputs, and the pricers follow them.
    jax.config.update("jax_enable_x64", True)
    app = _app()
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


def _app() -> LazyGroup:
    def lazy(name: str, summary: str, *, by_product: bool = False) -> Lazy:
        def build() -> TyperCommand | TyperGroup:
            function = getattr(importlib.import_module(f"jaxprice.cli._{name}"), name)
            if not by_product:
                return command(function)
            from jaxprice.cli._options import for_each_product

            return for_each_product(function)

        return Lazy(summary, build)

    commands = {
        "price": lazy("price", "Price a table of cases, with their Greeks.", by_product=True),
        "grid": lazy("grid", "Price every combination of some inputs.", by_product=True),
        "calibrate": lazy("calibrate", "Fit a model of the short rate to data."),
        "info": lazy("info", "Show the devices, the precision and the versions."),
    }
    return LazyGroup(commands, kind="command", help=jaxprice.__doc__, params=command(_flags).params)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"jaxprice {jaxprice.__version__}")
        raise typer.Exit


def _flags(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version and exit.")] = False,
) -> None:
    """The options that come before any command."""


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
        if not _cache.absorb(str(message)):
            note(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _cache.TROUBLE)
        warnings.showwarning = show
        yield
