"""The stored events. A *load* is what one source read from one version of one file."""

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
SHARDED_FROM_BYTES = 8 << 20
# Writing to 64 folders takes half as long again as to 16, and only a very large log needs so many.
_FINELY_FROM_BYTES, _COARSE_STEP, _COARSE = 512 << 20, 4, "by-4"
_FINGERPRINT_BYTES = 1 << 16
_TYPED_FROM_FORMAT = 4  # before it, what a row's other cells said was part of its name

Values = dict[str, Any]  # for a `sql.Runner`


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
    source: Mapping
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
    asked_values: dict[str, Any] | None = None
    adds_up: bool = False  # some order has rows of one version with different amounts
    amount_column: str | None = None
    has_details: bool = False  # its events have the column `details`, where they are of orders
    unused: list[str] = []  # columns
    kept_in: int | None = None  # the number of its folder, which others may share
    id_prefix: str = ""  # put before its numeric ids, if its system numbers people in its own way
    with_opt_outs: list[str] = []  # columns with a value such as `unsubscribed`

    @model_validator(mode="after")
    def _with_the_providers_words(self) -> "Load":
        """What a provider's words mean holds for old loads too, whose files may be gone."""
        if export := export_named(self.format):
            keys = ("words", "amount_per") if self.has_marks else ("words",)
            own = Mapping(files=[], **export.mapping)
            kept = {key: getattr(own, key) for key in keys if key in export.mapping}
            self.source = self.source.model_copy(update=kept)
        return self

    @property
    def arms(self) -> list[str]:
        """The attributes that it was read with, and that hold an experiment's arms."""
        return [name for name in self.source.attributes if self.extras.get(name) == "arm"]

    @property
    def has_marks(self) -> bool:
        return self.layout < _TYPED_FROM_FORMAT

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
    """A number that changes if consumers are assigned to shards in another way."""
    probes = pl.DataFrame({"name": [f"consumer number {10**at}" for at in range(9)]})
    shard = sql.select(
        "probes", duckdb.FunctionExpression("shard_of", duckdb.ColumnExpression("name"))
    )
    with duckdb.connect() as db:
        shards = (
            sql.Runner(sql.Connection(db), probes=probes, shards=shard).table("shards").fetchall()
        )
    return sum(shard * SHARDS**at for at, (shard,) in enumerate(shards))


def write_folder(store: Store, number: int, rows: sql.Runner, size: int) -> None:
    """`rows` has the table `new_events`, and `size` is about how many bytes of a file they were."""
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
        sync(written)  # on disk before the database says that it is there


def events(store: Store, loads: Sequence[Load], shards: range = EVERY_SHARD) -> Values:
    """With these, the views of read/stored_events.sql hold the events of some loads and shards."""
    files, is_exact = list[Path](), True
    for number, load in {load.folder: load for load in loads}.items():
        folder = folder_of(store, number)
        require(
            folder.is_dir(),
            f"{store.name}/{EVENTS}/{folder.name} is missing. Restore it, or ingest with --rebuild.",
        )
        if load.hash_probe != hash_probe() or (folder / "events.parquet").exists():
            files, is_exact = [*files, *folder.rglob("*.parquet")], False
        elif (folder / _COARSE).is_dir():
            firsts = range(shards.start - shards.start % _COARSE_STEP, shards.stop, _COARSE_STEP)
            files += files_in(folder / _COARSE, firsts)
            is_exact &= len(firsts) * _COARSE_STEP == len(shards)
        else:
            files += files_in(folder, shards)
    values = events_in(store, files)
    if not is_exact and shards != EVERY_SHARD:
        values["shards"] = [shards[0], shards[-1]]
    if marked := [load.id for load in loads if load.has_marks]:
        del values["unmarked_events"]  # so that the step is not skipped
        values["marked_loads"] = marked
    if any(load.kept_in is not None for load in loads):
        wanted = pl.DataFrame({"load_id": [load.id for load in loads]}, {"load_id": pl.Int32})
        del values["written_events"]
        values["wanted_loads"] = wanted
    prefixes = {load.id: load.id_prefix for load in loads if load.id_prefix}
    if prefixes:
        values |= {"prefixed_loads": list(prefixes), "prefixes": list(prefixes.values())}
    return values


def narrowed(values: Values, *words: pl.DataFrame) -> Values:
    """Lets the scan pass over rows whose name is none of these words'. A marked name may be any."""
    names = sorted({name for each in words for name in each["name"].unique()})
    return values if "marked_loads" in values else values | {"event_names": names}


def files_in(folder: Path, shards: range) -> list[Path]:
    return [file for shard in shards for file in folder.glob(f"shard={shard}/*.parquet")]


def events_in(store: Store, files: Sequence[Path]) -> Values:
    """The same for all that some files hold, as it is written."""
    blank = store.scratch / "no_events.parquet"
    if not blank.exists():
        store.sql.run("read/store_whole", new_events=sql.select("no_events"), target=str(blank))
    return {
        "files": [glob.escape(str(file)) for file in (blank, *sorted(files))],
        "unmarked_events": sql.select("parquet_events"),
        "written_events": sql.select("unmarked_events"),
        **dict.fromkeys(("shards", "event_names", "prefixes", "prefixed_loads")),
    }


def unowned(store: Store) -> set[Path]:
    """The events that no load owns: replaced ones, and those of an ingest that failed."""
    owned = {folder_of(store, number) for number in {load.folder for load in read_loads(store)}}
    return set((store.folder / EVENTS).glob("load-[0-9]*")) - owned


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
