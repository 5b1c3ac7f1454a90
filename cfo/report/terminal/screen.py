"""Print lines, tables and notices on the terminal. All of the commands' output goes through here.

Names and values from a log may hold anything, so no text is ever read as markup or as a control sequence.
"""

import logging
import re
import sys
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from cfo.base.progress import log

# These are control characters other than the newline, overrides of text direction, and lone surrogates.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_WIDTH_WHEN_PIPED = 400  # characters, so that a table in a file is not wrapped


def inert(text: str) -> str:
    """Return the text with each control character spelt out as its escape sequence."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def _console() -> Console:
    return Console(width=None if sys.stdout.isatty() else _WIDTH_WHEN_PIPED, highlight=False)


def say(text: str = "", style: str = "") -> None:
    _console().print(Text(inert(text), style), soft_wrap=not sys.stdout.isatty())


def table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)
) -> None:
    """Print a table. `left` numbers the left-aligned columns. If all headers are empty, none is shown."""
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
    """Return the counts in the form "welcome 1,200, tips 300"."""
    return ", ".join(f"{name} {count:,}" for name, count in by_name.items())


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = "Warning" if record.levelno >= logging.WARNING else "Note"
        print(f"{kind}: {inert(record.getMessage())}", file=sys.stderr)


def print_notices() -> None:
    """Send the library's notices to standard error."""
    log.handlers = [_Notices()]
    log.propagate = False
    log.setLevel(logging.INFO)
