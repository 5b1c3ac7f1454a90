"""The stored events. A *load* is what one source read from one version of one file."""

import glob
import hashlib
import shutil
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import duckdb
import polars as pl
from duckdb import (
    CaseExpression,
    ColumnExpression,
    ConstantExpression,
    FunctionExpression,
    StarExpression,
)
from pydantic import BaseModel

from cfo import sql
from cfo.base.errors import require
from cfo.base.files.bucket import Location
from cfo.base.files.tables import make_folder, sync
from cfo.base.settings.sources import Source
from cfo.store.database import Store

SHARDS = 64  # as in read/shard.sql
SHARDED_FROM_BYTES = 8 << 20
_FINGERPRINT_BYTES = 1 << 16


class Load(BaseModel):
    id: int
    path: str
    slot: int  # which of the sources that name this file
    stamp: str
    size: int
    fingerprint: str
    holds_all: bool  # this version of the file has the rows of all earlier ones
    format: str
    columns: dict[str, str] | None  # a table's headers, each with "email", "id" or ""
    source: Source  # with every column named
    timezone: str
    identities: list[str] = []  # the kinds of id that it has, of "email" and "id"
    # These two: what was used, if the file depended on it.
    date_order: str | None = None
    encoding: str | None = None
    date_evidence: dict[str, str] = {}
    hash_probe: int = 0  # the shards hold only while DuckDB hashes as it did
    layout: int = 1  # the workspace's format when its events were written
    extras: dict[str, str] = {}  # `Config.extra_columns` when it was read
    asked: list[str] = []  # the keys of `source` that cfo.toml set
    adds_up: bool = False  # some order has rows of one version with different amounts
    amount_column: str | None = None
    has_details: bool = False  # its events have the column `details`, where they are of orders
    unused: list[str] = []  # columns
    kept_in: int | None = None  # the number of its folder, which others may share
    id_prefix: str = ""  # put before its numeric ids, if its system numbers people in its own way
    marks: int = 1  # `consent.MARKS_VERSION` when it was read
    with_opt_outs: list[str] = []  # columns with a value such as `unsubscribed`

    @property
    def folder(self) -> int:
        return self.id if self.kept_in is None else self.kept_in


def fingerprint(path: Path, size: int) -> str:
    """A digest of both ends of the file's first `size` bytes."""
    with path.open("rb") as file:
        start = file.read(min(size, _FINGERPRINT_BYTES))
        file.seek(max(size - _FINGERPRINT_BYTES, 0))
        return hashlib.sha256(start + file.read(min(size, _FINGERPRINT_BYTES))).hexdigest()[:32]


def still_holds(load: Load, path: Path) -> bool:
    """Whether the file still starts with what this load read."""
    return path.is_file() and fingerprint(path, load.size) == load.fingerprint


def read_loads(store: Store) -> list[Load]:
    table = store.read("loads")
    return [] if table is None else [Load.model_validate_json(text) for text in table["details"]]


def write_loads(store: Store, loads: Sequence[Load]) -> None:
    rows = [(load.id, load.path, load.format, load.model_dump_json()) for load in loads]
    schema = {"load_id": pl.Int32, "file": pl.String, "format": pl.String, "details": pl.String}
    store.write("loads", pl.DataFrame(rows, pl.Schema(schema), orient="row"))


def folder_of(store: Store, number: int) -> Path:
    return store.folder / "events" / f"load-{number}"


def _shard() -> duckdb.Expression:
    return duckdb.SQLExpression(sql.text("read/shard"))


@cache
def hash_probe() -> int:
    """A number that changes if consumers are assigned to shards in another way."""
    probes = pl.DataFrame({"consumer_id": [f"consumer number {10**at}" for at in range(9)]})
    with duckdb.connect() as db:
        shards = db.from_arrow(probes.to_arrow()).select(_shard()).fetchall()
    return sum(shard * SHARDS**at for at, (shard,) in enumerate(shards))


def store_events(
    store: Store,
    load: Load,
    earlier: Sequence[Load],
    size: int,
    owners: pl.DataFrame | None,
    empty: Sequence[str],
) -> None:
    """Write the rows of `full_rows` that the earlier loads do not have.

    `owners` has the `load_id` of each `row`, if several files were read as one.
    """
    if earlier:
        store.db.register("earlier_events", events_as_written(store, earlier))
    if owners is not None:
        store.db.register("owners", owners.to_arrow())
    step = "bundled" if owners is not None else "later_version" if earlier else "first_version"
    sql.run(store.db, f"read/{step}", load_id=load.id)
    write_folder(store, load.id, size >= SHARDED_FROM_BYTES, empty)
    store.drop("this_version")


def write_folder(store: Store, number: int, sharded: bool, empty: Sequence[str] = ()) -> None:
    """From the view `new_events`. A large load does without the columns that are `empty`."""
    folder = folder_of(store, number)
    shutil.rmtree(folder, ignore_errors=True)
    make_folder(folder)
    if sharded:
        write_sharded(
            store, store.db.view("new_events").select(StarExpression(exclude=list(empty))), folder
        )
    else:
        sql.run(store.db, "read/store_whole", target=str(folder / "events.parquet"))
    for written in (*folder.rglob("*"), folder):
        sync(written)  # on disk before the database says that it is there


def write_sharded(store: Store, rows: duckdb.DuckDBPyRelation, folder: Path) -> None:
    store.db.register("sharded_events", rows.select(StarExpression(), _shard().alias("shard")))
    sql.run(store.db, "read/store_sharded", target=str(folder))


def read_shards(store: Store, folder: Path, shards: range) -> duckdb.DuckDBPyRelation:
    """Some of what `write_sharded` wrote."""
    files = [file for shard in shards for file in folder.glob(f"shard={shard}/*.parquet")]
    return _read(store, files, is_mixed=False)


def events(
    store: Store, loads: Sequence[Load], shards: range = range(SHARDS)
) -> duckdb.DuckDBPyRelation:
    """The stored events of the consumers in some shards."""
    found = in_folders(store, loads, shards)
    if all(load.kept_in is None for load in loads):
        return found
    wanted = pl.DataFrame({"load_id": [load.id for load in loads]}, {"load_id": pl.Int32})
    return found.join(store.db.from_arrow(wanted.to_arrow()), "load_id", "semi")


def events_as_written(store: Store, loads: Sequence[Load]) -> duckdb.DuckDBPyRelation:
    """Without the prefixes that keep one system's ids apart from another's."""
    return events(store, [load.model_copy(update={"id_prefix": ""}) for load in loads])


def in_folders(
    store: Store, loads: Sequence[Load], shards: range = range(SHARDS)
) -> duckdb.DuckDBPyRelation:
    """Those of other loads too, if they share a folder with these."""
    probe, files, exact = hash_probe(), [], True
    for number, load in {load.folder: load for load in loads}.items():
        folder = folder_of(store, number)
        require(folder.is_dir(), f"{folder} is missing. Restore it, or ingest with --rebuild.")
        if load.hash_probe == probe and not (folder / "events.parquet").exists():
            files += [file for shard in shards for file in folder.glob(f"shard={shard}/*.parquet")]
        else:
            files, exact = [*files, *folder.rglob("*.parquet")], False
    relation = _read(store, files, is_mixed=len({load.folder for load in loads}) > 1)
    return _with_id_prefixes(relation if exact else in_shards(relation, shards), loads)


def _with_id_prefixes(
    rows: duckdb.DuckDBPyRelation, loads: Sequence[Load]
) -> duckdb.DuckDBPyRelation:
    """Only an id of digits alone can be mistaken for another system's."""
    prefixes = sorted({load.id_prefix for load in loads} - {""})

    def prefixed(name: str) -> duckdb.Expression:
        found = column = ColumnExpression(name)
        is_numeric = FunctionExpression("regexp_full_match", column, ConstantExpression("[0-9]+"))
        for prefix in prefixes:
            ids = (ConstantExpression(load.id) for load in loads if load.id_prefix == prefix)
            applies = ColumnExpression("load_id").isin(*ids) & is_numeric
            joined = FunctionExpression("concat", ConstantExpression(prefix), column)
            found = CaseExpression(applies, joined).otherwise(found)
        return found.alias(name)

    names = ("consumer_id", "alias") if prefixes else ()
    return rows.select(*(prefixed(n) if n in names else n for n in rows.columns)) if names else rows


def in_shards(rows: duckdb.DuckDBPyRelation, shards: range) -> duckdb.DuckDBPyRelation:
    if len(shards) == SHARDS:
        return rows
    return rows.filter(_shard().between(*map(ConstantExpression, (shards[0], shards[-1]))))


def _read(store: Store, files: Sequence[Path], is_mixed: bool) -> duckdb.DuckDBPyRelation:
    """A column that a folder does not have is null."""
    blank = store.db.sql(sql.text("read/no_events"))
    if not files:
        return blank
    names = [glob.escape(str(file)) for file in sorted(files)]
    stored = store.db.read_parquet(names, hive_partitioning=False, union_by_name=is_mixed)
    columns = (
        ColumnExpression(name)
        if name in stored.columns
        else ConstantExpression(None).cast(kind).alias(name)
        for name, kind in zip(blank.columns, blank.types, strict=True)
    )
    return stored.select(*columns)


def unowned(store: Store) -> set[Path]:
    """The events that no load owns: replaced ones, and those of an ingest that failed."""
    owned = {folder_of(store, number) for number in {load.folder for load in read_loads(store)}}
    return set((store.folder / "events").glob("load-[0-9]*")) - owned


def sweep(store: Store) -> None:
    for folder in unowned(store):
        shutil.rmtree(folder, ignore_errors=True)


def check_not_a_log(store: Store, out: Location) -> None:
    """What cfo writes must not replace a log that it has read."""
    loads = store.read("loads")
    is_log = loads is not None and str(out.parent.resolve() / out.name) in loads["file"]
    require(
        not (is_log and out.is_file()),
        f"{out} is one of the ingested logs, and would be overwritten. Choose another name.",
    )
