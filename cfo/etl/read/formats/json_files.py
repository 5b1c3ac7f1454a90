"""JSON in any container: an array, a value per line, or values with nothing between them."""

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
_BATCHED_FROM_BYTES, _BYTES_PER_BATCH, _ROWS_PER_FETCH = 4 << 20, 1 << 20, 256
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"\n'))
_DEPTH_STEP = np.zeros(256, np.int32)
_DEPTH_STEP[list(b"[{")], _DEPTH_STEP[list(b"]}")] = 1, -1


def looks_like_json(path: Path) -> bool:
    lines = head(path, 4096).splitlines()
    filled = [at for at, line in enumerate(lines) if line.strip()][:3]
    first = next((at for at in filled if _starts_json(b"".join(lines[at:]))), None)
    if first is None or first == filled[0]:
        return first is not None
    # A table's first column may hold JSON, but its header is no comment.
    if lines[filled[0]].lstrip().startswith((b"//", b"/*", b"#", b"```")):
        raise CfoError(f"its JSON begins only in line {first + 1}. Remove the lines above that.")
    return False


def _starts_json(text: bytes) -> bool:
    """A CSV title such as [Export] starts with a bracket too, so the next character counts."""
    start = b"".join(text.split())
    return start[:2] in (b'{"', b"{}", b"[{", b"[[", b"[]") or start in (b"{", b"[")


def _is_value(line: bytes) -> bool:
    try:
        return line[:1] in (b"{", b"[") and json.loads(line) is not None
    except (ValueError, RecursionError):
        return False


def _has_a_value_per_line(path: Path) -> bool:
    """Judged by the first lines, one of which may be broken."""
    with path.open("rb") as file:
        lines = [line for _ in range(6) if (line := file.readline(MAX_RECORD_BYTES)).strip()]
    return len(lines) > 1 and len(lines[0].strip()) > 1 and any(map(_is_value, lines[:3]))


def check_nesting(path: Path, per_line: bool) -> None:
    """Count the brackets outside strings. `per_line`, a broken line does not affect the next."""
    depth, quotes, lines, carried = 0, 0, 1, b""
    for chunk in chunks(path):
        text, carried = carried + chunk, b""
        if b"\\" in text:
            text = text.replace(b"\\\\", b"")
            text, carried = text.replace(b'\\"', b""), b"\\" * text.endswith(b"\\")
        # Most marks are the quotes of strings with no bracket in them.
        marks = np.frombuffer(text.translate(None, _NOT_STRUCTURE).replace(b'""', b""), np.uint8)
        if not len(marks):
            continue
        breaks = marks == ord("\n")
        in_string = _since_break((marks == ord('"')).astype(np.int32), breaks, quotes) & 1
        depths = _since_break(_DEPTH_STEP[marks] * (1 - in_string), breaks & per_line, depth)
        if depths.max() > MAX_NESTING:
            line = lines + int(breaks[: (depths > MAX_NESTING).argmax()].sum())
            raise CfoError(f"line {line:,} nests deeper than the limit of {MAX_NESTING} levels.")
        depth, quotes, lines = int(depths[-1]), int(in_string[-1]), lines + int(breaks.sum())


def _since_break(steps: np.ndarray, breaks: np.ndarray, start: int) -> np.ndarray:
    """A running sum from `start` that goes back to 0 at each break."""
    running = steps.cumsum(dtype=np.int32) + start
    at = np.flatnonzero(breaks)
    lengths = np.diff(at, prepend=0, append=len(steps))
    return running - np.append(0, running[at]).repeat(lengths)


def values(store: Store, path: Path, layout: str) -> sql.Runner:
    return store.sql.given(path=glob.escape(str(path)), layout=layout, largest=MAX_RECORD_BYTES)


def in_batches(rows: sql.Runner, path: Path, scratch: Path) -> sql.Runner:
    """DuckDB takes tens of megabytes of JSON at a time, and each expression parses a copy of its own.

    Pages of an API then fill any memory, so a large file is first cut into small row groups.
    """
    if path.stat().st_size <= _BATCHED_FROM_BYTES:
        return rows
    from pyarrow import parquet

    batches, target = (
        rows.table("json_values").to_arrow_reader(_ROWS_PER_FETCH),
        scratch / "batches",
    )
    options = {"compression": "lz4", "use_dictionary": False, "write_statistics": False}
    with parquet.ParquetWriter(target, batches.schema, **options) as writer:
        for batch in batches:
            writer.write_batch(batch, max(len(batch) * _BYTES_PER_BATCH // max(batch.nbytes, 1), 1))
    return rows.given(json_values=sql.parquet(target))


def pointer_to(keys: Iterable[str]) -> str:
    return "".join("/" + key.replace("~", "~0").replace("/", "~1") for key in keys)


def record_lines(path: Path) -> pl.LazyFrame:
    """`line` and `text` of each line that is not blank."""
    lines = pl.scan_lines(path, name="text", glob=False).with_row_index("line", 1)
    return lines.filter(pl.col("text").str.strip_chars() != "")


def find_layout(store: Store, path: Path) -> tuple[str, pl.DataFrame | None]:
    """The layout, by DuckDB's name for it, and the lines that are not valid JSON."""
    per_line = _has_a_value_per_line(path)
    check_nesting(path, per_line)
    is_array = head(path, 4096).lstrip().startswith(b"[")
    faults = []
    for layout in (
        [PER_LINE] * per_line + ["array"] * (is_array and not per_line) + ["unstructured"]
    ):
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
        cause = faults[0].rpartition('", ')[2]
        raise CfoError(
            f"it is cut off or is not valid JSON ({cause.rstrip('. ')}). Fetch it again."
        )
    return PER_LINE, _broken_lines(
        path, values(store, path, PER_LINE).frame("read/json_faults")["row"]
    )


def _broken_lines(path: Path, rows: pl.Series) -> pl.DataFrame:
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
    inner = value.items() if isinstance(value, dict) else ()
    return looks_like_consent(key) or any(_has_consent(*each) for each in inner)


def leaf_paths(record: dict[str, Any], depth: int = 3) -> Iterator[tuple[str, ...]]:
    for key, value in record.items():
        # Consent is found however deep it lies.
        if isinstance(value, dict) and (depth > 1 or _has_consent(key, value)):
            yield from ((key, *rest) for rest in leaf_paths(value, depth - 1))
        else:
            yield (key,)
