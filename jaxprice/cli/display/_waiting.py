"""A spinner in a terminal while JAX compiles."""

import contextlib
import sys
import threading
from collections.abc import Iterator

from jaxprice.cli.display._console import error_console

_STAGES = "/jax/core/compile/"
_LAST_STAGE = f"{_STAGES}backend_compile_duration"
_QUIET_SECONDS = 1.0


@contextlib.contextmanager
def showing_compilation() -> Iterator[None]:
    """It goes by JAX's own events, so it serves every command. A pipe or a log gets nothing."""
    if not sys.stderr.isatty():
        yield
        return
    from jax import monitoring

    depth, spinning = 0, contextlib.ExitStack()

    def begin(event: str, value: float, **_: str | int) -> None:
        nonlocal depth
        if event.startswith(_STAGES) and (depth := depth + 1) == 1:
            spinning.enter_context(_spinner())

    def end(event: str, duration_secs: float, **_: str | int) -> None:
        nonlocal depth
        # A stage that failed reports no end.
        if event.startswith(_STAGES) and not (depth := 0 if event == _LAST_STAGE else max(depth - 1, 0)):
            spinning.close()

    monitoring.register_scalar_listener(begin)
    monitoring.register_event_duration_secs_listener(end)
    try:
        with spinning:
            yield
    finally:
        monitoring.unregister_scalar_listener(begin)
        monitoring.unregister_event_duration_listener(end)


@contextlib.contextmanager
def _spinner() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        timer = threading.Timer(
            _QUIET_SECONDS, lambda: stack.enter_context(error_console().status("Compiling for this kind of case"))
        )
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
