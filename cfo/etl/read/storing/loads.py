"""Write and find the stored events, and describe the loads that they belong to.

A *load* is what one mapping read from one version of one file. Its description is a row of the
table `loads`, and its events are Parquet files in a folder of the workspace. A large load is split
into *shards* by a hash of the consumer, so that the log can be worked through a part at a time.
"""

import glob
import hashlib
import shutil
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import duckdb
import polars as pl
from pydantic import BaseModel, model_validator

from cfo import sql
from cfo.base.errors import require
from cfo.base.files.bucket import Location
from cfo.base.files.durable import make_folder, sync
from cfo.etl.read.meaning.mapping import Mapping
from cfo.etl.read.meaning.providers import export_named
from cfo.store.database import Store
from cfo.store.storage.interface import EVENTS

FRAMES = "frames"  # the workspace's folder for the frames that were given to `cfo.ingest`
SHARDS = 64  # as in sql/macros/ids.sql
EVERY_SHARD = range(SHARDS)
SHARDED_FROM_BYTES = 8 << 20  # The events of a smaller file are stored as one Parquet file.
# Writing to 64 folders takes half as long again as to 16, and only a very large log needs so many.
# So below this size, several shards share each folder.
_FINELY_FROM_BYTES = 512 << 20
_COARSE_STEP = 4  # how many shards share a folder
_COARSE = "by-4"  # the subfolder that holds those folders
_FINGERPRINT_BYTES = 1 << 16  # at each end of a file
_TYPED_FROM_FORMAT = 4  # the first format that stores a row's status and the like in columns

Values = dict[str, Any]  # the parameters and tables that are given to a `sql.Runner`


class Load(BaseModel):
    """Describes one load. It is stored as JSON, so the names of its fields must not change."""

    id: int
    path: str
    slot: int  # its position among the loads of this version of the file
    stamp: str  # the file's `Origin.stamp` when it was read
    size: int  # of the file, in bytes
    fingerprint: str  # a digest of both ends of the file
    holds_all: bool  # this version of the file has the rows of all earlier ones
    format: str  # a provider's export, or else "CSV", "query" and the like
    # A table's headers, each with "email", "id" or "" for what it holds. None for a provider's JSON.
    columns: dict[str, str] | None
    source: Mapping  # how the columns were read
    timezone: str  # the funnel's, when it was read
    identities: list[str] = []  # the kinds of id that it has, of "email" and "id"
    # These two are set only if reading the file depended on them.
    date_order: str | None = None
    encoding: str | None = None
    date_evidence: dict[str, str] = {}  # example dates that bear on the order of day and month
    hash_probe: int = 0  # The shards are valid only while `hash_probe()` still gives this.
    layout: int = 1  # the workspace's format when its events were written
    extras: dict[str, str] = {}  # `Config.extra_columns` when it was read
    asked: list[str] = []  # the keys of `source` that cfo.toml set
    asked_values: dict[str, Any] | None = None  # those keys with their values
    adds_up: bool = False  # some order has rows of one version with different amounts
    amount_column: str | None = None  # the table's column that the amounts came from
    has_details: bool = False  # its events have the column `details`, where they are of orders
    unused: list[str] = []  # the table's columns that have no role
    # This is the number of its folder, if that is not its id. It is set when loads are read or
    # merged into one folder, and when an erasure writes their folder anew.
    kept_in: int | None = None
    id_prefix: str = ""  # put before its numeric ids, if its system numbers people in its own way
    with_opt_outs: list[str] = []  # columns with a value such as `unsubscribed`

    @model_validator(mode="after")
    def _with_the_providers_words(self) -> "Load":
        """Apply this release's meanings of a provider's event names to a stored load.

        Its file may be gone, so it cannot simply be read again.
        """
        if export := export_named(self.format):
            keys = ("words", "amount_per") if self.has_marks else ("words",)
            current = Mapping(files=[], **export.mapping)
            update = {key: getattr(current, key) for key in keys if key in export.mapping}
            self.source = self.source.model_copy(update=update)
        return self

    @property
    def arms(self) -> list[str]:
        """Return the attributes that it was read with and that hold an experiment's arms."""
        return [name for name in self.source.attributes if self.extras.get(name) == "arm"]

    @property
    def has_marks(self) -> bool:
        """Return whether its event names are *marked*: have the status and the like appended.

        Old formats stored them so, and sql/macros/format_3.sql splits them.
        """
        return self.layout < _TYPED_FROM_FORMAT

    @property
    def folder(self) -> int:
        """Return the number of the folder that holds its events."""
        return self.id if self.kept_in is None else self.kept_in


def fingerprint(path: Path, size: int) -> str:
    """Return a digest of both ends of the file's first `size` bytes."""
    with path.open("rb") as file:
        start = file.read(min(size, _FINGERPRINT_BYTES))
        file.seek(max(size - _FINGERPRINT_BYTES, 0))
        return hashlib.sha256(start + file.read(min(size, _FINGERPRINT_BYTES))).hexdigest()[:32]


def still_holds(load: Load, path: Path) -> bool:
    """Return whether the file still starts with what this load read."""
    return path.is_file() and fingerprint(path, load.size) == load.fingerprint


def read_loads(store: Store) -> list[Load]:
    table = store.read("loads")
    if table is None:
        return []
    return [Load.model_validate_json(text) for text in table.sort("load_id")["details"]]


def write_loads(store: Store, loads: Sequence[Load]) -> None:
    rows = [(load.id, load.path, load.format, load.model_dump_json()) for load in loads]
    schema = {"load_id": pl.Int32, "file": pl.String, "format": pl.String, "details": pl.String}
    store.update("loads", pl.DataFrame(rows, pl.Schema(schema), orient="row"))


def folder_of(store: Store, number: int) -> Path:
    return store.folder / EVENTS / f"load-{number}"


@cache
def hash_probe() -> int:
    """Return a number that changes if DuckDB comes to assign consumers to shards in another way."""
    probes = pl.DataFrame({"name": [f"consumer number {10**power}" for power in range(9)]})
    shard_of_name = duckdb.FunctionExpression("shard_of", duckdb.ColumnExpression("name"))
    with duckdb.connect() as db:
        view = sql.select("probes", shard_of_name)
        runner = sql.Runner(sql.Connection(db), probes=probes, shards=view)
        shards = runner.table("shards").fetchall()
    return sum(shard * SHARDS**position for position, (shard,) in enumerate(shards))


def write_folder(store: Store, number: int, rows: sql.Runner, size: int) -> None:
    """Write the table `new_events` of `rows` to a folder, split into shards if it is large.

    `size` is roughly how many bytes the events took in their file.
    """
    folder = folder_of(store, number)
    shutil.rmtree(folder, ignore_errors=True)
    make_folder(folder)
    if size >= _FINELY_FROM_BYTES:
        rows.run("read/store_sharded", target=str(folder), step=1)
    elif size >= SHARDED_FROM_BYTES:
        rows.run("read/store_sharded", target=str(folder / _COARSE), step=_COARSE_STEP)
    else:
        rows.run("read/store_whole", target=str(folder / "events.parquet"))
    for written in (*folder.rglob("*"), folder):
        sync(written)  # It must be on the disk before the database says that it is there.


def events(store: Store, loads: Sequence[Load], shards: range = EVERY_SHARD) -> Values:
    """Return the values with which the views of read/stored_events.sql give these loads and shards."""
    files, has_other_shards = _files_of(store, loads, shards)
    values = events_in(store, files)
    if has_other_shards and shards != EVERY_SHARD:
        values["shards"] = [shards[0], shards[-1]]
    # `events_in` skips two views by giving stand-ins for them. Deleting one brings the view back.
    if marked := [load.id for load in loads if load.has_marks]:
        del values["unmarked_events"]
        values["marked_loads"] = marked
    shares_a_folder = any(load.kept_in is not None for load in loads)
    if shares_a_folder:
        del values["written_events"]
        ids = [load.id for load in loads]
        values["wanted_loads"] = pl.DataFrame({"load_id": ids}, {"load_id": pl.Int32})
    prefixes = {load.id: load.id_prefix for load in loads if load.id_prefix}
    if prefixes:
        values |= {"prefixed_loads": list(prefixes), "prefixes": list(prefixes.values())}
    return values


def _files_of(store: Store, loads: Sequence[Load], shards: range) -> tuple[list[Path], bool]:
    """Return the Parquet files that hold these loads and shards, and whether they hold other shards."""
    files: list[Path] = []
    has_other_shards = False
    for number, load in {load.folder: load for load in loads}.items():
        folder = folder_of(store, number)
        require(
            folder.is_dir(),
            f"{store.name}/{EVENTS}/{folder.name} is missing. Restore it, or ingest with --rebuild.",
        )
        if load.hash_probe != hash_probe() or (folder / "events.parquet").exists():
            files += folder.rglob("*.parquet")
            has_other_shards = True
        elif (folder / _COARSE).is_dir():
            # Each of these folders is named for the first of its shards.
            firsts = range(shards.start - shards.start % _COARSE_STEP, shards.stop, _COARSE_STEP)
            files += files_in(folder / _COARSE, firsts)
            if len(firsts) * _COARSE_STEP != len(shards):
                has_other_shards = True
        else:
            files += files_in(folder, shards)
    return files, has_other_shards


def narrowed(values: Values, *words: pl.DataFrame) -> Values:
    """Return a result of `events` that lets the scan skip events not named in these vocabulary rows."""
    if "marked_loads" in values:  # Their names are stored with more text, and would match none.
        return values
    names = sorted({name for rows in words for name in rows["name"].unique()})
    return values | {"event_names": names}


def files_in(folder: Path, shards: range) -> list[Path]:
    return [file for shard in shards for file in folder.glob(f"shard={shard}/*.parquet")]


def events_in(store: Store, files: Sequence[Path]) -> Values:
    """Return the values with which read/stored_events.sql gives all the rows of these files."""
    # A file with no rows supplies the columns that the others lack.
    blank = store.scratch / "no_events.parquet"
    if not blank.exists():
        store.sql.run("read/store_whole", new_events=sql.select("no_events"), target=str(blank))
    return {
        "files": [glob.escape(str(file)) for file in (blank, *sorted(files))],
        # These two stand-ins skip the views that split old formats' names and that pick out loads.
        "unmarked_events": sql.select("parquet_events"),
        "written_events": sql.select("unmarked_events"),
        **dict.fromkeys(("shards", "event_names", "prefixes", "prefixed_loads")),
    }


def unowned(store: Store) -> set[Path]:
    """Return the folders that no load owns: those of replaced loads, and of an ingest that failed."""
    owned = {folder_of(store, number) for number in {load.folder for load in read_loads(store)}}
    return set((store.folder / EVENTS).glob("load-[0-9]*")) - owned


def sweep(store: Store) -> None:
    """Delete the folders of events that no load owns."""
    for folder in unowned(store):
        shutil.rmtree(folder, ignore_errors=True)


def check_not_a_log(store: Store, out: Location) -> None:
    """Raise if writing to `out` would overwrite a log that the workspace has read."""
    loads = store.read("loads")
    is_log = loads is not None and str(out.parent.resolve() / out.name) in loads["file"]
    require(
        not (is_log and out.is_file()),
        f"{out} is one of the ingested logs, and would be overwritten. Choose another name.",
    )
