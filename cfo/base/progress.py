"""Notices and progress bars. Both go to standard error."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger("cfo")
_lines = log.getChild("progress")  # A filter that silences the notices does not reach these.
_FIRST_LINE, _LATER_LINES = 10.0, 30.0  # seconds

Advance = Callable[[float], None]


@contextmanager
def _in_a_log_file(line: Callable[[], str]) -> Iterator[None]:
    """Write a line now and then, so that long work can be told from a hang."""
    began, is_done = time.monotonic(), threading.Event()

    def write() -> None:
        wait = _FIRST_LINE
        while not is_done.wait(wait):
            _lines.info(f"{line()} ({time.monotonic() - began:,.0f} s)")
            wait = _LATER_LINES

    threading.Thread(target=write, daemon=True).start()
    try:
        yield
    finally:
        is_done.set()


@contextmanager
def doing(what: str) -> Iterator[None]:
    """Say what is going on: on a terminal once it has taken a second, and else now and then."""
    if not sys.stderr.isatty():
        with _in_a_log_file(lambda: f"{what} ..."):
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
    """Show a bar on a terminal, and else a line now and then. Yields the function that advances it."""
    if not sys.stderr.isatty():
        steps: list[float] = []

        def line() -> str:
            return f"{description}: {sum(steps) / total:.0%}" if total else f"{description} ..."

        with _in_a_log_file(line):
            yield steps.append
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)
