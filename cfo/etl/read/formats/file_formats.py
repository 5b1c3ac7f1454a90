"""Open a file as a table of text, whatever its format.

The format is told from the content: Parquet, Excel, JSON, delimited text or a bare suppression
list, any of which may be gzipped. A known provider's JSON becomes a table through that provider's
query, and other JSON gets a column for each key. What the columns mean is decided later, in
meaning/. Each `_open_...` function returns an `Opened`, whose view `cells` has the rows. Its
columns are called c0, c1 and so on, unless a provider's query names them. An *origin* is anything
that is read as one file, such as an object in a bucket.
"""

import csv
import glob
import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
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
from cfo.etl.read.formats.opened import PARQUET_MAGIC, Opened
from cfo.etl.read.meaning.column_names import candidates, event_by_file_name
from cfo.etl.read.meaning.providers import Record, export_named, recognise
from cfo.store.database import Store

_MOST_ENVELOPES = 4  # as in read/json_unwrapped.sql
# The sample of JSON ends at whichever limit comes first, since one record may be a page of 1,000 events.
_SAMPLE_RECORDS = 50
_SAMPLE_BYTES = 2 << 20
_PROSE_SAMPLE_BYTES = 1 << 14
_ALIGNED_SHARE = 0.8  # In a table, more than this share of the lines have equally many separators.


@contextmanager
def open_file(
    store: Store, config: Config, origin: Origin, source: Source | None = None
) -> Iterator[Opened | None]:
    """Open the origin for the length of a `with` block. Give None if it is empty or is a note.

    The origin's name is put before the message of any `CfoError`, even one raised by the block.
    """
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
            list_kind = _list_kind(source, origin.name)
            may_be_note = origin.name.lower().endswith(".txt") and not (source.files or list_kind)
            if may_be_note and _is_prose(path):
                log.info(f"{origin.name} was passed over, as it reads like a note.")
                yield None
                return
            encoding = source.encoding or config.encoding
            opened = _open(store, path, Path(scratch), encoding, source, list_kind)
            if opened:
                opened.fetched = path
            yield opened
        except (duckdb.DataError, duckdb.InvalidInputException) as error:
            raise CfoError(f"it is damaged ({first_line(error)}). Fetch it again.") from None


def _list_kind(source: Source, name: str) -> str | None:
    """Return "suppressed" or "unsubscribe" if the file may be a bare list of such people."""
    event = source.every_row
    if not event and not source.event:
        event = event_by_file_name(name)
    return event if event in ("suppressed", "unsubscribe") and not source.consumer else None


def _is_prose(path: Path) -> bool:
    """Return whether at least half of the first lines are sentences, and they are no table or JSON."""
    start = head(path, _PROSE_SAMPLE_BYTES)
    text = start.decode(marked_encoding(start) or "utf-8", errors="replace")
    lines = [line for line in text.splitlines() if line.strip()]
    # A sentence has three words without digits and then another, as in "Exported by Ann on".
    sentences = sum(bool(re.search(r"([^\W\d]+[,.:]? ){3}\w", line)) for line in lines)
    is_table = len(lines) > 1 and any(_are_aligned(lines, mark) for mark in SEPARATORS)
    is_json = text.lstrip().startswith(("{", "["))
    return 2 * sentences >= len(lines) and not is_table and not is_json


def _are_aligned(lines: list[str], separator: str) -> bool:
    """Return whether most lines have this separator as often as the last line has."""
    expected = lines[-1].count(separator)
    aligned = sum(line.count(separator) == expected for line in lines)
    return expected > 0 and aligned > _ALIGNED_SHARE * len(lines)


def _open(
    store: Store,
    path: Path,
    scratch: Path,
    encoding: str | None,
    source: Source,
    list_kind: str | None,
) -> Opened | None:
    path = gunzipped(path, scratch)
    if head(path, 4) == PARQUET_MAGIC:
        return _open_parquet(store, path)
    is_workbook = head(path, 4) in spreadsheets.MAGIC
    if is_workbook:
        path = spreadsheets.to_csv(path, scratch, source.sheet)
    text = plain_text(path, scratch, encoding)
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
    return Opened(rows.given(cells=cells), "Parquet", path, headers=tuple(headers))


def _open_provider_rows(store: Store, path: Path, export: str) -> Opened:
    """Open a Parquet file of rows that a provider's query has already made."""
    rows = store.sql.given(cells=sql.parquet(path))
    return Opened(rows, export, path, export=export_named(export), fetched=path)


def _open_list(store: Store, path: Path, scratch: Path, kind: str) -> Opened | None:
    """Open a bare suppression list as a table of one column. Return None if it is a table already."""
    try:
        header = read_dialect(path).columns
    except CfoError:
        header = ()
    # A table with an event column is a log, and so is a table of unsubscribes with any header.
    if (header and kind == "unsubscribe") or candidates(dict.fromkeys(header, ""), "event"):
        return None
    listing = block_list.listing_in(path.read_text("utf-8"))
    entries = block_list.entries(listing.cells)
    if listing.is_table:
        return None
    with (scratch / "list").open("w", encoding="utf-8", newline="") as file:
        rows = (["consumer_id"], *([text] for _, text in entries))
        csv.writer(file, lineterminator="\n").writerows(rows)
    dialect = Dialect(separator=",", columns=("consumer_id",), header_rows=1, header_lines=1)
    opened = _open_delimited(store, scratch / "list", "list", dialect)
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
    return Opened(rows, format, path, headers=dialect.columns, dialect=dialect)


def _open_json(store: Store, path: Path, scratch: Path, with_objects: bool) -> Opened | None:
    """Open JSON, or return None if it has no records.

    A provider's events are always recognised. Its other records, such as orders and profiles, are
    recognised only `with_objects`, and are otherwise read as plain JSON.
    """
    layout, broken = json_files.find_layout(store, path)
    rows = json_files.in_batches(json_files.values(store, path, layout), path, scratch)
    envelopes: list[str] = []
    while True:  # Each turn unwraps one envelope, such as a queue's message or a page's list.
        sample = _first_records(rows)
        if not sample:
            return None
        envelope = envelope_of(sample, with_objects)
        if not envelope or len(envelopes) == _MOST_ENVELOPES:
            break
        envelopes.append(envelope)
        rows = rows.given(json_records=sql.select("unwrapped_records"), envelopes=envelopes)

    exports = recognise(sample, with_objects)
    names = [export.name for export in exports]
    require(len(names) <= 1, f"it mixes the events of {listing(names)}. Give each its own file.")
    if exports:
        [export] = exports
        query = sql.View(export.query, ("json_records",))
        rows = rows.given(provider_rows=query, cells=sql.select("provider_cells"))
        return Opened(rows, export.name, path, layout=layout, broken=broken, export=export)

    leaves = _leaves(rows, sample)
    cells = (
        FunctionExpression(
            "json_extract_string",
            ColumnExpression("record"),
            ConstantExpression(json_files.pointer_to(keys)),
        ).alias(f"c{at}")
        for at, keys in enumerate(leaves)
    )
    rows = rows.given(cells=sql.select("json_records", *cells, ColumnExpression("row")))
    headers = tuple(map(".".join, leaves))
    return Opened(rows, "JSON", path, headers=headers, layout=layout, broken=broken)


def _first_records(rows: sql.Runner) -> list[Record]:
    # DuckDB's json() rewrites each record, since DuckDB forgives a trailing comma and Python does not.
    view = sql.select("json_records", FunctionExpression("json", ColumnExpression("record")))
    records = []
    size = 0
    for (text,) in rows.run("read/sample", sampled=view, most=_SAMPLE_RECORDS):
        if size >= _SAMPLE_BYTES:
            break
        records.append(json.loads(text))
        size += len(text)
    return records


def _leaves(rows: sql.Runner, sample: list[Record]) -> list[tuple[str, ...]]:
    """Return the keys that lead to each value which is to be a column.

    Those of the sample come first. The whole file is searched too, since a key may appear late.
    """
    paths = dict.fromkeys(path for record in sample for path in json_files.leaf_paths(record))
    paths |= dict.fromkeys(tuple(keys) for (keys,) in rows.run("read/json_keys"))
    parents = {path[:depth] for path in paths for depth in range(1, len(path))}
    return [path for path in paths if path not in parents]
