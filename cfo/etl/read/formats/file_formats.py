"""Open a file, whatever its format, as rows of text."""

import csv
import glob
import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path

import duckdb
from duckdb import ColumnExpression, ConstantExpression, FunctionExpression

from cfo import sql
from cfo.base.errors import CfoError, first_line, listing, require
from cfo.base.files.delimited import (
    MAX_LINE_BYTES,
    SEPARATORS,
    Dialect,
    check_line_lengths,
    read_dialect,
)
from cfo.base.files.tables import about
from cfo.base.files.text import chunks, gunzipped, head, marked_encoding, plain_text
from cfo.base.progress import log
from cfo.base.settings.config import Config
from cfo.base.settings.sources import Source
from cfo.etl.read.finding.discover import sources_for
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.formats import block_list, json_files, spreadsheets
from cfo.etl.read.formats.envelopes import envelope_of
from cfo.etl.read.formats.opened import Opened
from cfo.etl.read.meaning.column_names import candidates, told_by_name
from cfo.etl.read.meaning.providers import export_named, recognise
from cfo.store.database import Store

_MOST_ENVELOPES, _SAMPLE_RECORDS = 4, 50  # the first as in read/json_unwrapped.sql
_SAMPLE_BYTES = 2 << 20  # A page of an API has a thousand events by itself.


@contextmanager
def open_file(
    store: Store, config: Config, origin: Origin, source: Source | None = None
) -> Iterator[Opened | None]:
    """None if it has nothing in it. Any complaint from inside is given its name."""
    source = source or sources_for(config, origin.name)[0]
    with about(origin.name), tempfile.TemporaryDirectory(dir=store.scratch) as scratch:
        path = origin.fetch(Path(scratch))
        if origin.export:
            yield _open_provider_rows(store, path, origin.export)
            return
        try:
            head(path, 1)
        except OSError as error:
            raise CfoError(
                f"it cannot be read ({error.strerror}). Check its permissions."
            ) from None
        try:
            kind = source.every_row or (None if source.event else told_by_name(origin.name)[0])
            kind = kind if kind in ("suppressed", "unsubscribe") and not source.consumer else None
            is_note = (
                not (source.files or kind)
                and origin.name.lower().endswith(".txt")
                and _is_prose(path)
            )
            if is_note:
                log.info(f"{origin.name} was passed over, as it reads like a note.")
            encoding = source.encoding or config.encoding
            opened = None if is_note else _open(store, path, Path(scratch), encoding, source, kind)
            if opened:
                opened.fetched = path
            yield opened
        except (duckdb.DataError, duckdb.InvalidInputException) as error:
            raise CfoError(f"it is damaged ({first_line(error)}). Fetch it again.") from None


def _is_prose(path: Path) -> bool:
    """Most lines are sentences: runs of words, where a table has separators."""
    start = head(path, 1 << 14)
    text = start.decode(marked_encoding(start) or "utf-8", errors="replace")
    lines = [line for line in text.splitlines() if line.strip()]
    sentences = sum(bool(re.search(r"([^\W\d]+[,.:]? ){3}\w", line)) for line in lines)
    is_table = any(
        len(lines) > 1
        and sum(line.count(mark) == lines[-1].count(mark) > 0 for line in lines) > 0.8 * len(lines)
        for mark in SEPARATORS
    )
    return 2 * sentences >= len(lines) and not is_table and not text.lstrip().startswith(("{", "["))


def _open(
    store: Store,
    path: Path,
    scratch: Path,
    encoding: str | None,
    source: Source,
    list_kind: str | None,
) -> Opened | None:
    path = gunzipped(path, scratch)
    if head(path, 4) == b"PAR1":
        return _open_parquet(store, path)
    is_workbook = head(path, 4) in spreadsheets.MAGIC
    text = plain_text(
        spreadsheets.to_csv(path, scratch, source.sheet) if is_workbook else path, scratch, encoding
    )
    if not any(chunk.strip() for chunk in chunks(text.path)):
        return None
    if json_files.looks_like_json(text.path):
        is_described = bool(source.event or source.every_row or source.query)
        opened = _open_json(store, text.path, scratch, with_objects=not is_described)
    else:
        opened = _open_list(store, text.path, scratch, list_kind) if list_kind else None
        opened = opened or _open_delimited(store, text.path, "Excel" if is_workbook else "CSV")
    if opened:
        opened.encoding = text.code_page
    return opened


def _open_parquet(store: Store, path: Path) -> Opened:
    rows = store.sql.given(path=glob.escape(str(path)))
    try:
        headers = rows.table("parquet_rows").columns
    except duckdb.Error as error:
        raise CfoError(
            f"the Parquet file is cut off or damaged ({first_line(error)}). Fetch it again."
        ) from None
    as_text = (
        duckdb.SQLExpression(f"#{at + 1}").cast("varchar").alias(f"c{at}")
        for at in range(len(headers))
    )
    cells = sql.select(
        "parquet_rows", *as_text, duckdb.SQLExpression("row_number() over ()").alias("row")
    )
    return Opened(rows.given(cells=cells), "Parquet", path, tuple(headers))


def _open_provider_rows(store: Store, path: Path, export: str) -> Opened:
    rows = store.sql.given(cells=sql.parquet(path))
    return Opened(rows, export, path, export=export_named(export), fetched=path)


def _open_list(store: Store, path: Path, scratch: Path, kind: str) -> Opened | None:
    """A bare list of people to bar, as a table of one column. None if it is a table already."""
    try:
        header = read_dialect(path).columns
    except CfoError:
        header = ()
    if (header and kind == "unsubscribe") or candidates(dict.fromkeys(header, ""), "event"):
        return None
    listing = block_list.listing_in(path.read_text("utf-8"))
    entries = block_list.entries(listing.cells)
    if listing.is_table:
        return None
    with (scratch / "list").open("w", encoding="utf-8", newline="") as file:
        rows = (["consumer_id"], *([text] for _, text in entries))
        csv.writer(file, lineterminator="\n").writerows(rows)
    opened = _open_delimited(store, scratch / "list", "list", Dialect(",", ("consumer_id",), 1, 1))
    opened.lines = tuple(line for line, _ in entries)
    return opened


def _open_delimited(
    store: Store, path: Path, format: str, dialect: Dialect | None = None
) -> Opened:
    dialect = dialect or read_dialect(path)
    check_line_lengths(path)
    rows = store.sql.given(
        cells=sql.select("csv_cells"),
        path=glob.escape(str(path)),
        columns={f"c{at}": "varchar" for at in range(len(dialect.columns))},
        header_rows=dialect.header_rows,
        separator=dialect.separator,
        largest=MAX_LINE_BYTES,
        keeps_rejects=False,
    )
    return Opened(rows, format, path, dialect.columns, dialect)


def _open_json(store: Store, path: Path, scratch: Path, with_objects: bool) -> Opened | None:
    layout, broken = json_files.find_layout(store, path)
    rows, envelopes = (
        json_files.in_batches(json_files.values(store, path, layout), path, scratch),
        list[str](),
    )
    while True:
        # Through json(), since DuckDB forgives a trailing comma and Python does not.
        texts = sql.select("json_records", FunctionExpression("json", ColumnExpression("record")))
        first = [text for (text,) in rows.run("read/sample", sampled=texts, most=_SAMPLE_RECORDS)]
        before = accumulate(map(len, first), initial=0)
        sample = [
            json.loads(t) for t, size in zip(first, before, strict=False) if size < _SAMPLE_BYTES
        ]
        if not sample:
            return None
        exports, envelope = recognise(sample, with_objects), envelope_of(sample, with_objects)
        if not envelope or len(envelopes) == _MOST_ENVELOPES:
            break
        envelopes.append(envelope)
        rows = rows.given(json_records=sql.select("unwrapped_records"), envelopes=envelopes)
    names = [export.name for export in exports]
    require(len(names) <= 1, f"it mixes the events of {listing(names)}. Give each its own file.")
    if exports:
        query = sql.View(exports[0].query, ("json_records",))
        rows = rows.given(provider_rows=query, cells=sql.select("provider_cells"))
        return Opened(rows, names[0], path, layout=layout, broken=broken, export=exports[0])
    paths = dict.fromkeys(path for record in sample for path in json_files.leaf_paths(record))
    late = dict.fromkeys(tuple(keys) for (keys,) in rows.run("read/json_keys"))
    parents = {path[:depth] for path in paths | late for depth in range(1, len(path))}
    leaves = [keys for keys in paths | late if keys not in parents]
    record, pointers = (
        ColumnExpression("record"),
        map(ConstantExpression, map(json_files.pointer_to, leaves)),
    )
    cells = (
        FunctionExpression("json_extract_string", record, to).alias(f"c{at}")
        for at, to in enumerate(pointers)
    )
    rows = rows.given(cells=sql.select("json_records", *cells, ColumnExpression("row")))
    return Opened(rows, "JSON", path, tuple(map(".".join, leaves)), layout=layout, broken=broken)
