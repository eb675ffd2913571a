"""The entry point: running a command, and what happens when it warns or fails."""

import contextlib
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

import typer

from jaxprice.cli.commands import menu
from jaxprice.cli.display import begin_transcript, drop_notes, inert, note, release_notes, showing_compilation

_BAD_INPUT = 2
_INTERRUPTED = 130


def main() -> int:
    """Run the `jaxprice` command on the arguments of this process, and return its exit status."""
    # Importing and tracing make many objects that live to the end, and searching them for garbage is wasted time.
    gc.freeze()
    gc.set_threshold(100_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For Greek letters in a locale that has none.
    status = run(sys.argv[1:], cache=True)
    gc.freeze()
    return status


def run(arguments: Sequence[str], *, cache: bool = False) -> int:
    """`main` on given arguments."""
    begin_transcript(arguments)
    try:
        with contextlib.ExitStack() as stack:
            app = menu(lambda: stack.enter_context(_computing(cache)))
            with app.make_context("jaxprice", list(arguments)) as context:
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
        drop_notes()
        with contextlib.suppress(OSError):
            print(f"Error: {_cause(error)}", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:
            _abandon_output()
        return _BAD_INPUT
    finally:
        release_notes()
    return 0


@contextlib.contextmanager
def _computing(cache: bool) -> Iterator[None]:
    """JAX as every command wants it, with each warning told once, on a line of its own."""
    import jax

    from jaxprice import runtime

    # `--precision float32` narrows the inputs, and the pricers follow them.
    jax.config.update("jax_enable_x64", True)
    # Nobody reads the Python stack that JAX would write beside each operation.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    if cache:
        runtime.enable_cache()
    told = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        text = " ".join(str(message).split())
        if not runtime.mend_cache(text) and text not in told:
            told.add(text)
            note(f"Warning: {text}")

    with warnings.catch_warnings(), showing_compilation():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        try:
            yield
        except jax.errors.JaxRuntimeError as error:
            if advice := [text for text in getattr(error, "__notes__", ()) if text.startswith("jaxprice")]:
                raise OSError(f"out of memory; {advice[0]}") from None
            raise


def _cause(error: Exception) -> str:
    if isinstance(error, typer.TyperException):
        return inert(" ".join(error.format_message().split()))
    if isinstance(error, OSError) and error.strerror:
        return inert(f"{error.filename}: {error.strerror}" if error.filename else error.strerror)
    # A refusal of a file has a line for each question, and for each line to paste.
    return "\n".join(map(inert, getattr(error, "message", [error])))


def _abandon_output() -> None:
    # Python flushes standard output once more as it exits, and would complain.
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
