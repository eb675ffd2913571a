"""A line in a terminal that counts the seconds while JAX compiles."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from shutil import get_terminal_size
from time import monotonic

from jaxprice.cli.display._console import passing

_STAGES = "/jax/core/compile/"
_LAST_STAGE = f"{_STAGES}backend_compile_duration"
_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_REDRAWS = 0.25


@contextlib.contextmanager
def showing_compilation() -> Iterator[None]:
    """It goes by JAX's own events, so it serves every command. A pipe or a log gets nothing."""
    if not sys.stderr.isatty():
        yield
        return
    from jax import monitoring

    lock, finished = threading.Lock(), threading.Event()
    depth, since = 0, None

    def begin(event: str, value: float, **_: str | int) -> None:
        nonlocal depth, since
        if event.startswith(_STAGES):
            depth, since = depth + 1, since or monotonic()

    def end(event: str, duration_secs: float, **_: str | int) -> None:
        nonlocal depth
        if event.startswith(_STAGES):
            with lock:
                # A stage that failed reports no end.
                depth = 0 if event == _LAST_STAGE else max(depth - 1, 0)
                if not depth:
                    passing("")

    def redraw() -> None:
        while not finished.wait(_SECONDS_BETWEEN_REDRAWS):
            with lock:
                if depth and since and (seconds := monotonic() - since) >= _QUIET_SECONDS:
                    passing(f"Compiling for this kind of case, {seconds:.0f} s"[: get_terminal_size().columns - 1])

    monitoring.register_scalar_listener(begin)
    monitoring.register_event_duration_secs_listener(end)
    thread = threading.Thread(target=redraw, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
        monitoring.unregister_scalar_listener(begin)
        monitoring.unregister_event_duration_listener(end)
        passing("")
