"""This module shows that long work is going on, and holds the logger for cfo's notices.

On a terminal it draws a progress bar. Where standard error goes to a log file, it writes a line now
and then instead. Nothing here writes to standard output.
"""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger("cfo")
_progress_log = log.getChild("progress")  # A filter that silences the notices does not reach these.
_SECONDS_TO_FIRST_LINE, _SECONDS_BETWEEN_LINES = 10.0, 30.0

Advance = Callable[[float], None]  # It takes the amount of work that has just been done.


@contextmanager
def _periodic_lines(line: Callable[[], str]) -> Iterator[None]:
    """Write a line now and then, so that long work can be told from a hang."""
    began, is_done = time.monotonic(), threading.Event()

    def write() -> None:
        wait = _SECONDS_TO_FIRST_LINE
        while not is_done.wait(wait):
            _progress_log.info(f"{line()} ({time.monotonic() - began:,.0f} s)")
            wait = _SECONDS_BETWEEN_LINES

    threading.Thread(target=write, daemon=True).start()
    try:
        yield
    finally:
        is_done.set()


@contextmanager
def doing(what: str) -> Iterator[None]:
    """Say what is going on: on a terminal after one second, and in a log file now and then."""
    if not sys.stderr.isatty():
        with _periodic_lines(lambda: f"{what} ..."):
            yield
        return
    timer = threading.Timer(1, lambda: print(f"{what} ...", file=sys.stderr, flush=True))
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Advance]:
    """Show progress towards `total`, which may be unknown. Yield the function that advances it."""
    if not sys.stderr.isatty():
        steps: list[float] = []

        def line() -> str:
            return f"{description}: {sum(steps) / total:.0%}" if total else f"{description} ..."

        with _periodic_lines(line):
            yield steps.append
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)
