"""Progress and the time left, on standard error. Rich draws it, and is imported only for a run that is long."""

import contextlib
import datetime
import sys
from collections.abc import Callable, Iterator, Sequence
from time import monotonic
from typing import TYPE_CHECKING

from jaxprice.cli.display._console import error_console, note, release_notes

if TYPE_CHECKING:
    from rich.progress import Progress

_SECONDS_BETWEEN_LINES = 10


@contextlib.contextmanager
def progress(*, delay: float = 2, preface: Sequence[str] = ()) -> Iterator[Callable[[int, int], None]]:
    """A function to call with the rows done and the rows in all. The first call gives the `preface`.

    After `delay` seconds, a terminal gets a bar, and a log gets a line now and then.
    """
    bar: Progress | None = None
    due = None

    def report(done: int, total: int) -> None:
        nonlocal bar, due
        now = monotonic()
        if due is None:
            note(*preface)
            due = now + delay
        if bar is None:
            if now < due or done >= total or not (done or sys.stderr.isatty()):
                return
            bar = stack.enter_context(_bar(done, total))
        bar.update(bar.task_ids[0], completed=done)
        if bar.disable and (now >= due or done >= total):
            left = bar.tasks[0].time_remaining
            wait = f", {datetime.timedelta(seconds=left)} left" if left else ""
            note(f"{100 * done // total:3}%  {done:,} of {total:,} rows{wait}", recorded=False)
            release_notes()
            due = now + _SECONDS_BETWEEN_LINES

    with contextlib.ExitStack() as stack:
        yield report


def _bar(done: int, total: int) -> "Progress":
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    columns = TaskProgressColumn(), BarColumn(), "{task.completed:,} of {task.total:,} rows", TimeRemainingColumn()
    is_log = not sys.stderr.isatty()
    bar = Progress(*columns, console=error_console(), disable=is_log, get_time=monotonic, speed_estimate_period=600)
    bar.add_task("", total=total, completed=done)
    return bar
