"""Open a file, whatever its format, as rows of text."""

import csv
import glob
import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import duckdb
import polars as pl
from duckdb import ColumnExpression, ConstantExpression, FunctionExpression

from cfo import sql
from cfo.base.errors import CfoError, first_line, listing, require
from cfo.base.files.delimited import MAX_LINE_BYTES, SEPARATORS, Dialect, read_dialect
from cfo.base.files.tables import about
from cfo.base.files.text import chunks, gunzipped, head, marked_encoding, plain_text
from cfo.base.progress import log
from cfo.base.settings.config import Config
from cfo.base.settings.sources import Source
from cfo.etl.read.finding.discover import sources_for
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.formats import block_list, json_files, spreadsheets
from cfo.etl.read.formats.envelopes import envelope_of
from cfo.etl.read.formats.json_files import ROW_NUMBER
from cfo.etl.read.formats.providers import PROVIDERS, recognise
from cfo.etl.read.meaning.column_names import candidates, told_by_name
from cfo.etl.read.meaning.consent_columns import OPT_OUT_VALUE
from cfo.etl.read.meaning.event_names import usual_event
from cfo.store.database import Store

SAMPLE_ROWS = 1000
_MOST_ENVELOPES = 4  # as in read/json_unwrapped.sql


@dataclass
class Opened:
    """A table, whose columns are c0, c1, ... and hold text; or a provider's events."""

    db: duckdb.DuckDBPyConnection
    format: str
    path: Path  # the unpacked and decoded file
    headers: tuple[str, ...] = ()
    table: duckdb.DuckDBPyRelation | None = None
    dialect: Dialect | None = None
    layout: str | None = None  # of JSON
    pointers: tuple[str, ...] = ()  # to the columns of a table in JSON
    provider: str | None = None
    broken: pl.DataFrame | None = None  # lines of JSON that cannot be read
    envelopes: tuple[str, ...] = ()  # of JSON: the paths that lead in to its records
    fetched: Path = Path()  # as it came
    encoding: str | None = None  # set if the file's own bytes did not tell
    lines: tuple[int | None, ...] = ()  # of a block list that was written anew: each row's own

    def rows(self, numbered: bool = False) -> duckdb.DuckDBPyRelation:
        """With a column `row`. Numbering takes one thread, so it is done only to locate rejects."""
        number = (ROW_NUMBER if numbered else ConstantExpression(0)).alias("row")
        if self.table is not None:
            return self.table.select(number, *self.table.columns)
        assert self.layout is not None
        values = json_files.values(self.db, self.path, self.layout)
        self.db.register("json_values", values.select(number, "json"))
        step = "read/json_unwrapped" if self.envelopes else "read/json_records"
        sql.run(self.db, step, envelopes=list(self.envelopes))
        if self.provider:
            return self.db.sql(sql.text(f"read/providers/{self.provider}"))
        cells = (
            FunctionExpression(
                "json_extract_string", ColumnExpression("record"), ConstantExpression(to)
            )
            for to in self.pointers
        )
        named = (cell.alias(f"c{at}") for at, cell in enumerate(cells))
        return self.db.view("json_records").select("row", *named)

    @cached_property
    def _sample(self) -> pl.DataFrame:
        return self.rows().limit(SAMPLE_ROWS).pl().drop("row")

    @cached_property
    def with_opt_outs(self) -> list[str]:
        """The columns, whatever their names, with an opt-out among their first values."""
        if not self.columns:
            return []
        found = self._sample.select(pl.all().str.contains(OPT_OUT_VALUE).any()).row(0)
        return [name for name, has_one in zip(self.columns, found, strict=True) if has_one]

    @cached_property
    def columns(self) -> dict[str, str] | None:
        """A table's headers, each with whether its first values are addresses or other ids."""
        if self.provider:
            return None
        kinds: dict[str, str] = {}
        for header, column in zip(self.headers, self._sample, strict=True):
            values = column.str.strip_chars().replace("", None).drop_nulls()
            addresses = 2 * values.str.contains("@", literal=True).sum() > len(values)
            name = header if header not in kinds else f"{header} ({len(kinds) + 1})"
            kinds[name] = "" if values.is_empty() else "email" if addresses else "id"
        return kinds

    def provider_identities(self) -> list[str]:
        """The kinds of id, of "email" and "id", that nearly all the first events have."""
        self.db.register("provider_rows", self.rows())
        counts = sql.frame(self.db, "read/identities", most=SAMPLE_ROWS)
        counts = counts.filter(
            pl.Series([bool(usual_event(n or "")) for n in counts["name"]], dtype=pl.Boolean)
        )
        totals = {kind: int(counts[kind].sum()) for kind in ("email", "id")}
        return [
            kind for kind, total in totals.items() if total and total >= 0.99 * max(totals.values())
        ]


@contextmanager
def open_file(
    store: Store, config: Config, origin: Origin, source: Source | None = None
) -> Iterator[Opened | None]:
    """None if it has nothing in it. Any complaint from inside is given its name."""
    source = source or sources_for(config, origin.name)[0]
    with about(origin.name), tempfile.TemporaryDirectory(dir=store.scratch) as scratch:
        path = origin.fetch(Path(scratch))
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
            opened = (
                None
                if is_note
                else _open(store.db, path, Path(scratch), encoding, source.sheet, kind)
            )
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
    db: duckdb.DuckDBPyConnection,
    path: Path,
    scratch: Path,
    encoding: str | None,
    sheet: str | None,
    list_kind: str | None,
) -> Opened | None:
    path = gunzipped(path, scratch)
    if head(path, 4) == b"PAR1":
        return _open_parquet(db, path)
    is_workbook = head(path, 4) in spreadsheets.MAGIC
    text = plain_text(
        spreadsheets.to_csv(path, scratch, sheet) if is_workbook else path, scratch, encoding
    )
    if not any(chunk.strip() for chunk in chunks(text.path)):
        return None
    if json_files.looks_like_json(text.path):
        opened = _open_json(db, text.path)
    else:
        opened = _open_list(db, text.path, scratch, list_kind) if list_kind else None
        opened = opened or _open_delimited(db, text.path, "Excel" if is_workbook else "CSV")
    if opened:
        opened.encoding = text.code_page
    return opened


def _open_parquet(db: duckdb.DuckDBPyConnection, path: Path) -> Opened:
    try:
        rows = db.read_parquet(glob.escape(str(path)), hive_partitioning=False)
    except duckdb.Error as error:
        raise CfoError(
            f"the Parquet file is cut off or damaged ({first_line(error)}). Fetch it again."
        ) from None
    positions = range(len(rows.columns))
    as_text = (
        duckdb.SQLExpression(f"#{at + 1}").cast("varchar").alias(f"c{at}") for at in positions
    )
    return Opened(db, "Parquet", path, tuple(rows.columns), rows.select(*as_text))


def _open_list(
    db: duckdb.DuckDBPyConnection, path: Path, scratch: Path, kind: str
) -> Opened | None:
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
    opened = _open_delimited(db, scratch / "list", "list", Dialect(",", ("consumer_id",), 1, 1))
    opened.lines = tuple(line for line, _ in entries)
    return opened


def _open_delimited(
    db: duckdb.DuckDBPyConnection, path: Path, format: str, dialect: Dialect | None = None
) -> Opened:
    dialect = dialect or read_dialect(path)
    rows = db.read_csv(
        glob.escape(str(path)),
        columns={f"c{at}": "varchar" for at in range(len(dialect.columns))},
        auto_detect=False,
        header=False,
        skiprows=dialect.header_rows,
        sep=dialect.separator,
        quotechar='"',
        escapechar='"',
        compression="none",
        hive_partitioning=False,
        max_line_size=MAX_LINE_BYTES,
        store_rejects=True,
    )
    return Opened(db, format, path, dialect.columns, rows, dialect)


def _open_json(db: duckdb.DuckDBPyConnection, path: Path) -> Opened | None:
    layout, broken = json_files.find_layout(db, path)
    opened = Opened(db, "JSON", path, layout=layout, broken=broken)
    while True:
        opened.rows()  # defines json_records
        texts = db.view("json_records").limit(50).select("json(record)").fetchall()
        # Through json(), since DuckDB forgives a trailing comma and Python does not.
        sample = [json.loads(text) for (text,) in texts]
        if not sample:
            return None
        providers, envelope = recognise(sample), envelope_of(sample)
        if not envelope or len(opened.envelopes) == _MOST_ENVELOPES:
            break
        opened.envelopes += (envelope,)
    names = [PROVIDERS[provider][0] for provider in providers]
    require(len(names) <= 1, f"it mixes the events of {listing(names)}. Give each its own file.")
    if providers:
        opened.provider, opened.format = providers[0], names[0]
        return opened
    paths = dict.fromkeys(path for record in sample for path in json_files.leaf_paths(record))
    late = dict.fromkeys(map(tuple, sql.frame(db, "read/json_keys")["path"].to_list()))
    parents = {path[:depth] for path in paths | late for depth in range(1, len(path))}
    paths = {path: None for path in paths | late if path not in parents}
    opened.headers = tuple(".".join(path) for path in paths)
    opened.pointers = tuple(
        "".join("/" + key.replace("~", "~0").replace("/", "~1") for key in path) for path in paths
    )
    return opened
