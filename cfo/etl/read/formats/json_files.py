"""Read the top-level values of a JSON file, and find the lines that are not valid JSON.

A file has one of three *layouts*, by DuckDB's names for them: a value on each line
(newline_delimited), one array (array), or values with nothing between them (unstructured).
file_formats.py turns the values into a table.
"""

import glob
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import polars as pl

from cfo import sql
from cfo.base.errors import CfoError, first_line
from cfo.base.files.text import chunks, head
from cfo.etl.read.meaning.consent_columns import looks_like_consent
from cfo.store.database import Store

MAX_RECORD_BYTES = 32 << 20
MAX_NESTING = 64
PER_LINE = "newline_delimited"
KEPT_CHARACTERS = 200  # of a broken line, of JSON or any other
# These three keep the memory that a large file needs small. See `in_batches`.
_BATCHED_FROM_BYTES = 4 << 20
_BYTES_PER_BATCH = 1 << 20
_ROWS_PER_FETCH = 256
_START_BYTES = 4096  # enough to see how a file begins
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"\n'))  # all but brackets, quotes and breaks
_DEPTH_STEP = np.zeros(256, np.int32)  # how each byte changes the depth of nesting
_DEPTH_STEP[list(b"[{")] = 1
_DEPTH_STEP[list(b"]}")] = -1


def looks_like_json(path: Path) -> bool:
    """Return whether the file starts with JSON. Raise if it starts with a comment and then JSON."""
    lines = head(path, _START_BYTES).splitlines()
    filled = [at for at, line in enumerate(lines) if line.strip()][:3]
    json_at = next((at for at in filled if _starts_json(b"".join(lines[at:]))), None)
    if json_at is None:
        return False
    if json_at == filled[0]:
        return True
    # JSON after a first line that is no comment may be the first column of a table.
    if lines[filled[0]].lstrip().startswith((b"//", b"/*", b"#", b"```")):
        raise CfoError(f"its JSON begins only in line {json_at + 1}. Remove the lines above that.")
    return False


def _starts_json(text: bytes) -> bool:
    """Return whether the text starts like JSON.

    Two characters are looked at, since a CSV file's title may be [Export].
    """
    start = b"".join(text.split())
    return start[:2] in (b'{"', b"{}", b"[{", b"[[", b"[]") or start in (b"{", b"[")


def _is_value(line: bytes) -> bool:
    """Return whether the line is a whole JSON object or array."""
    try:
        return line[:1] in (b"{", b"[") and json.loads(line) is not None
    except (ValueError, RecursionError):
        return False


def _has_a_value_per_line(path: Path) -> bool:
    """Return whether the first lines show that layout. One of them may be broken."""
    with path.open("rb") as file:
        lines = [line for _ in range(6) if (line := file.readline(MAX_RECORD_BYTES)).strip()]
    return len(lines) > 1 and len(lines[0].strip()) > 1 and any(map(_is_value, lines[:3]))


def check_nesting(path: Path, per_line: bool) -> None:
    """Raise if the JSON nests too deeply, which is found by counting the brackets outside strings.

    With `per_line`, the count starts afresh on each line, so a broken line does not affect the
    next.
    """
    # These four carry the state from the end of one chunk to the next.
    depth = 0
    open_quotes = 0  # 1 inside a string
    lines = 1
    backslash = b""  # one that ended the chunk, and escapes the next byte
    for chunk in chunks(path):
        text = backslash + chunk
        backslash = b""
        if b"\\" in text:  # Drop escaped backslashes, and then escaped quotes.
            text = text.replace(b"\\\\", b"")
            if text.endswith(b"\\"):
                backslash = b"\\"
            text = text.replace(b'\\"', b"")
        # Most strings have no bracket in them, so dropping pairs of quotes leaves little to count.
        marks = np.frombuffer(text.translate(None, _NOT_STRUCTURE).replace(b'""', b""), np.uint8)
        if not len(marks):
            continue
        breaks = marks == ord("\n")
        in_string = _since_break((marks == ord('"')).astype(np.int32), breaks, open_quotes) & 1
        depths = _since_break(_DEPTH_STEP[marks] * (1 - in_string), breaks & per_line, depth)
        if depths.max() > MAX_NESTING:
            line = lines + int(breaks[: (depths > MAX_NESTING).argmax()].sum())
            raise CfoError(f"line {line:,} nests deeper than the limit of {MAX_NESTING} levels.")
        depth = int(depths[-1])
        open_quotes = int(in_string[-1])
        lines += int(breaks.sum())


def _since_break(steps: np.ndarray, breaks: np.ndarray, start: int) -> np.ndarray:
    """Return a running sum of the steps, which begins at `start` and goes back to 0 at each break."""
    running = steps.cumsum(dtype=np.int32) + start
    at = np.flatnonzero(breaks)
    lengths = np.diff(at, prepend=0, append=len(steps))
    return running - np.append(0, running[at]).repeat(lengths)


def values(store: Store, path: Path, layout: str) -> sql.Runner:
    """Return a runner on which the JSON views of read/files.sql read this file."""
    return store.sql.given(path=glob.escape(str(path)), layout=layout, largest=MAX_RECORD_BYTES)


def in_batches(rows: sql.Runner, path: Path, scratch: Path) -> sql.Runner:
    """Return the runner with a large file's values first copied to Parquet, in small row groups.

    DuckDB takes tens of megabytes of JSON at a time, and each expression parses its own copy of
    that. Without this step, the pages of an API would fill any memory.
    """
    if path.stat().st_size <= _BATCHED_FROM_BYTES:
        return rows
    from pyarrow import parquet

    batches = rows.table("json_values").to_arrow_reader(_ROWS_PER_FETCH)
    target = scratch / "batches"
    options = {"compression": "lz4", "use_dictionary": False, "write_statistics": False}
    with parquet.ParquetWriter(target, batches.schema, **options) as writer:
        for batch in batches:
            rows_per_group = len(batch) * _BYTES_PER_BATCH // max(batch.nbytes, 1)
            writer.write_batch(batch, max(rows_per_group, 1))
    return rows.given(json_values=sql.parquet(target))


def pointer_to(keys: Iterable[str]) -> str:
    """Return the JSON pointer (RFC 6901) that follows these keys."""
    return "".join("/" + key.replace("~", "~0").replace("/", "~1") for key in keys)


def record_lines(path: Path) -> pl.LazyFrame:
    """Return `line` and `text` of each line that is not blank."""
    lines = pl.scan_lines(path, name="text", glob=False).with_row_index("line", 1)
    return lines.filter(pl.col("text").str.strip_chars() != "")


def find_layout(store: Store, path: Path) -> tuple[str, pl.DataFrame | None]:
    """Return the file's layout and, if it has a value on each line, any lines of invalid JSON."""
    per_line = _has_a_value_per_line(path)
    check_nesting(path, per_line)
    if per_line:
        layouts = [PER_LINE, "unstructured"]
    elif head(path, _START_BYTES).lstrip().startswith(b"["):
        layouts = ["array", "unstructured"]
    else:
        layouts = ["unstructured"]
    faults = []
    for layout in layouts:
        with store.beside() as probe:
            try:
                unreadable = values(probe, path, layout).frame("read/json_faults")["row"]
                if unreadable.is_empty():
                    return layout, None
            except duckdb.InvalidInputException as error:
                faults.append(first_line(error))
    if faults and "maximum_object_size" in faults[0]:
        raise CfoError(f"a record is longer than the limit of {MAX_RECORD_BYTES >> 20} MiB.")
    if not per_line:
        # DuckDB's message begins with the file's path in quotes, which is cut off here.
        cause = faults[0].rpartition('", ')[2]
        raise CfoError(
            f"it is cut off or is not valid JSON ({cause.rstrip('. ')}). Fetch it again."
        )
    unreadable = values(store, path, PER_LINE).frame("read/json_faults")["row"]
    return PER_LINE, _broken_lines(path, unreadable)


def _broken_lines(path: Path, rows: pl.Series) -> pl.DataFrame:
    """Return `line`, `reason` and `text` of these rows, or raise if the file is cut off."""
    lines = record_lines(path).with_row_index("row", 1)
    broken = lines.filter(pl.col("row").is_in(rows.implode())).collect()
    with path.open("rb") as file:
        file.seek(-1, 2)
        ends_in_a_break = file.read() == b"\n"
    if not ends_in_a_break and lines.select(pl.len()).collect().item() in rows:
        raise CfoError(f"it is cut off in line {broken['line'][-1]:,}. Fetch it again.")
    reason = pl.lit("invalid_json").alias("reason")
    return broken.select(
        pl.col("line").cast(pl.Int64), reason, pl.col("text").str.head(KEPT_CHARACTERS)
    )


def _has_consent(key: str, value: Any) -> bool:
    """Return whether this key, or any key inside its value, looks as if it is about consent."""
    inner = value.items() if isinstance(value, dict) else ()
    return looks_like_consent(key) or any(_has_consent(*each) for each in inner)


def leaf_paths(record: dict[str, Any], depth: int = 3) -> Iterator[tuple[str, ...]]:
    """Yield the keys that lead to each value of the record, going `depth` levels deep."""
    for key, value in record.items():
        # Keys about consent are followed however deep they lie.
        if isinstance(value, dict) and (depth > 1 or _has_consent(key, value)):
            yield from ((key, *rest) for rest in leaf_paths(value, depth - 1))
        else:
            yield (key,)
