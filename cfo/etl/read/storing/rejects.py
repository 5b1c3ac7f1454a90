"""Rows that cannot be read: find their lines, and stop if there are too many."""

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
# Lines that never became rows, and so are counted from the rejects table alone.
BROKEN = ("too_few_columns", "too_many_columns", "broken_quotes", "invalid_json", "unreadable_line")
_MENDS = {
    "unreadable_time": "Write times like 2025-03-01T22:30:00Z, or name another time column",
    "mangled_consumer": "A spreadsheet has rounded the ids: export them again as text",
    "no_event": "Fill in the events, or name another event column",
    "no_consumer": "Fill in the ids, or name another consumer column",
}
# Times that could be read in more than one way, by what they look like.
_TIME_MENDS = {
    r"\d{5}([.,]\d+)?": "That may be a spreadsheet's day number: format the column as dates",
    r".*\d\d ?(?i:[ap]m)? (?!UTC|GMT)[A-Z]{2,4}T\b.*": "A zone's abbreviation is ambiguous: "
    "export the times with an offset, or without a zone and set timezone under [[sources]]",
}
_NEWLINE = ord("\n")


def forget_broken_lines(store: Store) -> None:
    store.sql.run("read/forget_broken_lines")


def broken_lines(store: Store, opened: Opened) -> pl.DataFrame:
    """`line`, `reason` and `text` of what the latest scan could not split into columns."""
    if opened.dialect is None:
        return REJECTS.to_frame().drop("file") if opened.broken is None else opened.broken
    if not (rows := store.sql.run("read/broken_lines")):
        return REJECTS.to_frame().drop("file")
    found = pl.DataFrame(rows, ["byte", "reason", "text"], orient="row")
    found = found.with_columns(pl.col("text").cast(pl.String).str.strip_chars())
    line_ends = _line_ends(opened.path)
    found = found.select(
        "reason", "text", line=np.searchsorted(line_ends, found["byte"].to_numpy() - 1) + 1
    )
    for line, reason, text in (
        found.filter(
            (pl.col("reason") == "too_long")
            | (pl.col("reason") == "broken_quotes") & pl.col("text").str.contains("\n")
            | (pl.col("line") > len(line_ends)) & (pl.col("text") != "")
        )
        .select("line", "reason", "text")
        .head(1)
        .iter_rows()
    ):
        if reason == "too_long":
            raise CfoError(f"line {line:,} is longer than the limit of {MAX_LINE_BYTES:,} bytes.")
        if line > len(line_ends):
            raise CfoError(f"it is cut off in line {line:,}, at {quoted(text)}. Fetch it again.")
        raise CfoError(f"a quote opens in line {line:,} and swallows the lines after it. Close it.")
    return found.select("line", "reason", pl.col("text").str.head(KEPT_CHARACTERS))


def _line_ends(path: Path) -> np.ndarray:
    ends, offset = [np.zeros(0, np.int64)], 0
    for chunk in chunks(path):
        ends.append(offset + np.flatnonzero(np.frombuffer(chunk, np.uint8) == _NEWLINE))
        offset += len(chunk)
    return np.concatenate(ends)


def lines_of_rows(opened: Opened, rows: np.ndarray, broken: pl.DataFrame) -> np.ndarray:
    """The line on which each row starts. Where there are no lines, the row's own number."""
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
    edge = f"[{opened.dialect.separator}]"
    loose = pl.col("text").str.replace_all('""', "", literal=True)
    loose = loose.str.replace_all(f'(^|{edge}) ?"[^"]*"', "$1")
    opens = loose.str.contains(f'(^|{edge}) ?"[^"]*$') & (loose.str.count_matches('"') == 1)
    closes = pl.col("text").str.contains(f'^([^"]|"")*" ?({edge}|$)')
    inside = pl.when(opens & ~closes).then(True).when(closes & ~opens).then(False)
    was_inside = inside.forward_fill().shift(1).fill_null(False)
    starts = lines.filter(~was_inside).select("line").collect()["line"].to_numpy()
    return starts[np.minimum(rows, len(starts)) - 1]


def check_share(rejects: pl.DataFrame, rows: int, most: float) -> None:
    if rejects.height > most * rows:
        first = rejects.sort("line").row(0, named=True)
        mend = _MENDS.get(first["reason"], "Correct those rows")
        if first["reason"] == "unreadable_time":
            mend = next(
                (m for form, m in _TIME_MENDS.items() if re.fullmatch(form, first["text"])), mend
            )
        raise CfoError(
            f"{rejects.height:,} of its {rows:,} rows cannot be read, which is more than "
            f"{100 * most:g}%. The first is line {first['line']:,}: "
            f"{first['reason'].replace('_', ' ')}, {quoted(first['text'])}. {mend}, or raise "
            "max_rejects in cfo.toml."
        )
