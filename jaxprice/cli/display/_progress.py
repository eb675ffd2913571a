"""Progress and the time left, on standard error."""

import contextlib
import datetime
import sys
from collections.abc import Callable, Iterator, Sequence
from shutil import get_terminal_size
from time import monotonic

from jaxprice.cli.display._console import note

_SECONDS_BETWEEN_LINES = 10
_SECONDS_BETWEEN_REDRAWS = 0.2


@contextlib.contextmanager
def progress(*, delay: float = 2, preface: Sequence[str] = ()) -> Iterator[Callable[[int, int], None]]:
    """A function to call with the rows done and the rows in all. The first call prints the `preface`.

    After `delay` seconds, a terminal gets one line that is redrawn, and a log gets a new line now and then.
    """
    redraw = sys.stderr.isatty()
    due = 0.0
    first: tuple[float, int] | None = None
    reports, shown = 0, False

    def report(done: int, total: int) -> None:
        nonlocal due, first, reports, shown
        now = monotonic()
        if first is None:
            note(*preface)
            due = now + delay
        # The pace counts from the first rows to arrive, which leaves out compilation and the rows of an earlier run.
        reports += 1
        if first is None or reports == 2:
            first = now, done
        if now < due if done < total else not shown:
            return
        pace = (now - first[0]) / (done - first[1]) if done > first[1] else None
        line = describe(done, total, pace)
        if redraw:
            print(f"\r{line[: get_terminal_size().columns - 1]}\x1b[K", end="", file=sys.stderr, flush=True)
        else:
            note(line, recorded=False)
        shown = True
        due = now if pace is None else now + (_SECONDS_BETWEEN_REDRAWS if redraw else _SECONDS_BETWEEN_LINES)

    try:
        yield report
    finally:
        if redraw and shown:
            print(file=sys.stderr)


def describe(done: int, total: int, seconds_a_row: float | None) -> str:
    line = f"{100 * done // max(total, 1):3}%  {done:,} of {total:,} rows"
    if seconds_a_row is None or done >= total:
        return line
    return f"{line}, {datetime.timedelta(seconds=round((total - done) * seconds_a_row))} left"
