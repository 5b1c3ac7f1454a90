"""Find the lines of the rows that cannot be read, and stop the ingest if there are too many.

A *broken* line could not even be split into columns. Other rejects are rows that lack a usable
person, time or event. Both kinds are listed in the workspace's table `rejects`.
"""

import re
from pathlib import Path

import numpy as np
import polars as pl

from cfo.base.errors import CfoError, quoted
from cfo.base.files.delimited import MAX_LINE_BYTES
from cfo.base.files.text import chunks
from cfo.etl.read.formats.json_files import KEPT_CHARACTERS, PER_LINE, record_lines
from cfo.etl.read.formats.opened import Opened
from cfo.store.database import Store

REJECTS = pl.Schema({"file": pl.String, "line": pl.Int64, "reason": pl.String, "text": pl.String})
# The reasons of broken lines. These never became rows, so only the table `rejects` counts them.
BROKEN = ("too_few_columns", "too_many_columns", "broken_quotes", "invalid_json", "unreadable_line")
_ADVICE = {
    "unreadable_time": "Write times like 2025-03-01T22:30:00Z, or name another time column",
    "mangled_consumer": "A spreadsheet has rounded the ids: export them again as text",
    "no_event": "Fill in the events, or name another event column",
    "no_consumer": "Fill in the ids, or name another consumer column",
}
# More specific advice for an unreadable time such as 45717.375, or one such as "3/1/2025 9:00 CST".
_ADVICE_ON_TIMES = {
    r"\d{5}([.,]\d+)?": "That may be a spreadsheet's day number: format the column as dates",
    r".*\d\d ?(?i:[ap]m)? (?!UTC|GMT)[A-Z]{2,4}T\b.*": "A zone's abbreviation is ambiguous: "
    "export the times with an offset, or without a zone and set timezone under [[sources]]",
}
_NEWLINE = ord("\n")


def forget_broken_lines(store: Store) -> None:
    """Clear DuckDB's list of broken lines, so that it will hold only those of the next scan."""
    store.sql.run("read/forget_broken_lines")


def broken_lines(store: Store, opened: Opened) -> pl.DataFrame:
    """Return `line`, `reason` and `text` of each line that the latest scan could not split."""
    if opened.dialect is None:
        return REJECTS.to_frame().drop("file") if opened.broken is None else opened.broken
    rows = store.sql.run("read/broken_lines")
    if not rows:
        return REJECTS.to_frame().drop("file")
    broken = pl.DataFrame(rows, ["byte", "reason", "text"], orient="row")
    broken = broken.with_columns(pl.col("text").cast(pl.String).str.strip_chars())
    line_ends = _line_ends(opened.path)
    lines = np.searchsorted(line_ends, broken["byte"].to_numpy() - 1) + 1
    broken = broken.select("reason", "text", line=lines)
    _check_none_is_fatal(broken, whole_lines=len(line_ends))
    return broken.select("line", "reason", pl.col("text").str.head(KEPT_CHARACTERS))


def _check_none_is_fatal(broken: pl.DataFrame, whole_lines: int) -> None:
    """Raise if a broken line may hide more than itself, so that it cannot simply be left out."""
    is_too_long = pl.col("reason") == "too_long"
    spans_lines = (pl.col("reason") == "broken_quotes") & pl.col("text").str.contains("\n")
    is_cut_off = (pl.col("line") > whole_lines) & (pl.col("text") != "")
    fatal = broken.filter(is_too_long | spans_lines | is_cut_off)
    if fatal.is_empty():
        return
    line, reason, text = fatal.select("line", "reason", "text").row(0)
    if reason == "too_long":
        raise CfoError(f"line {line:,} is longer than the limit of {MAX_LINE_BYTES:,} bytes.")
    if line > whole_lines:
        raise CfoError(f"it is cut off in line {line:,}, at {quoted(text)}. Fetch it again.")
    raise CfoError(f"a quote opens in line {line:,} and swallows the lines after it. Close it.")


def _line_ends(path: Path) -> np.ndarray:
    """Return the byte offset of each line break in the file."""
    ends = [np.zeros(0, np.int64)]
    offset = 0
    for chunk in chunks(path):
        ends.append(offset + np.flatnonzero(np.frombuffer(chunk, np.uint8) == _NEWLINE))
        offset += len(chunk)
    return np.concatenate(ends)


def lines_of_rows(opened: Opened, rows: np.ndarray, broken: pl.DataFrame) -> np.ndarray:
    """Return the line on which each row starts, or the row's number if the format has no lines.

    Rows and lines count from 1. They differ because of headers, blank and broken lines, and quoted
    fields that span lines.
    """
    if opened.layout == PER_LINE:
        return record_lines(opened.path).select("line").collect()["line"].to_numpy()[rows - 1]
    if opened.dialect is None:
        return rows
    lines = (
        pl.scan_lines(opened.path, name="text", glob=False)
        .with_row_index("line", 1)
        .slice(opened.dialect.header_lines)
        .filter(pl.col("text") != "", ~pl.col("line").is_in(broken["line"].implode()))
    )
    # Only a quote at the edge of a field opens or closes one; 5" in the middle is just text.
    # `unpaired` is the line without its escaped quotes and its whole quoted fields.
    edge = f"[{opened.dialect.separator}]"
    unpaired = pl.col("text").str.replace_all('""', "", literal=True)
    unpaired = unpaired.str.replace_all(f'(^|{edge}) ?"[^"]*"', "$1")
    opens = unpaired.str.contains(f'(^|{edge}) ?"[^"]*$') & (unpaired.str.count_matches('"') == 1)
    closes = pl.col("text").str.contains(f'^([^"]|"")*" ?({edge}|$)')
    # This says whether a line ends inside a quoted field. It is null if the line changes nothing.
    inside = pl.when(opens & ~closes).then(True).when(closes & ~opens).then(False)
    was_inside = inside.forward_fill().shift(1).fill_null(False)
    starts = lines.filter(~was_inside).select("line").collect()["line"].to_numpy()
    return starts[np.minimum(rows, len(starts)) - 1]


def check_share(rejects: pl.DataFrame, rows: int, most: float) -> None:
    """Raise if the rejects are more than the share `most` of a file's rows."""
    if rejects.height <= most * rows:
        return
    first = rejects.sort("line").row(0, named=True)
    raise CfoError(
        f"{rejects.height:,} of its {rows:,} rows cannot be read, which is more than "
        f"{100 * most:g}%. The first is line {first['line']:,}: "
        f"{first['reason'].replace('_', ' ')}, {quoted(first['text'])}. "
        f"{_advice(first['reason'], first['text'])}, or raise max_rejects in cfo.toml."
    )


def _advice(reason: str, text: str) -> str:
    if reason == "unreadable_time":
        for pattern, advice in _ADVICE_ON_TIMES.items():
            if re.fullmatch(pattern, text):
                return advice
    return _ADVICE.get(reason, "Correct those rows")
