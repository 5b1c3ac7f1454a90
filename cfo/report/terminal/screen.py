"""Lines and tables on the terminal. Text from a log is never markup or a control sequence."""

import logging
import re
import sys
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from cfo.base.progress import log

_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def inert(text: str) -> str:
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def _console() -> Console:
    return Console(width=None if sys.stdout.isatty() else 400, highlight=False)


def say(text: str = "", style: str = "") -> None:
    _console().print(Text(inert(text), style), soft_wrap=not sys.stdout.isatty())


def table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)
) -> None:
    """Columns are right-aligned but for those in `left`. Empty headers are not shown."""
    grid = Table(box=None, show_header=any(headers), padding=(0, 0, 0, 2), header_style="bold")
    for at, header in enumerate(headers):
        grid.add_column(
            Text(inert(header)), justify="left" if at in left else "right", overflow="fold"
        )
    for row in rows:
        grid.add_row(*(Text(inert(str(cell))) for cell in row))
    console = _console()
    with console.capture() as captured:
        console.print(grid)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def counts(by_name: dict[str, int]) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in by_name.items())


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = "Warning" if record.levelno >= logging.WARNING else "Note"
        print(f"{kind}: {inert(record.getMessage())}", file=sys.stderr)


def print_notices() -> None:
    """Send the library's notices to standard error."""
    log.handlers, log.propagate = [_Notices()], False
    log.setLevel(logging.INFO)
