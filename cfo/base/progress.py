"""Notices and progress bars. Both go to standard error."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger("cfo")

Advance = Callable[[float], None]


@contextmanager
def doing(what: str) -> Iterator[None]:
    """On a terminal, say what is going on once it has taken a second."""
    timer = threading.Timer(1, lambda: print(f"{what} ...", file=sys.stderr, flush=True))
    timer.daemon = True
    if sys.stderr.isatty():
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Advance]:
    """Show a bar on a terminal, and nothing in a pipe. Yields the function that advances it."""
    if not sys.stderr.isatty():
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)
