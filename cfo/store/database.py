"""This module connects to a workspace's DuckDB file, and defines `Store`, through which it is used.

A store runs the files of cfo/sql, reads and writes whole tables as Polars frames, and keeps
*notes*: small JSON values by key. `Workspace.open` makes one, and commits it.
"""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from cfo import sql
from cfo.base.addresses import parsed_addresses
from cfo.base.threads import usable_cores
from cfo.store.memory import DEFAULT_MEMORY

# DuckDB gets this share of the memory limit. Python, and buffers that it does not count, need the rest.
_ENGINE_SHARE = 0.6
_BYTES_PER_THREAD = 256 << 20
_ROWS_PER_VECTOR = 2048  # DuckDB never splits so few rows between threads.
_LARGEST_LOG = "4MiB"  # The write-ahead log is kept small, since every opening replays it.
_SESSION = "set timezone = 'UTC'; set enable_progress_bar = false"
SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "preserve_insertion_order": False,
    "enable_external_file_cache": False,  # it would fill the memory with files that are read once
}


def threads_within(memory: int) -> int:
    """Return how many threads fit in so many bytes, given that each has buffers of its own."""
    return max(min(usable_cores(), memory // _BYTES_PER_THREAD), 1)


def connect(
    database: str | Path, read_only: bool, memory: int, scratch: Path, **settings: Any
) -> duckdb.DuckDBPyConnection:
    """Return a connection that keeps within `memory` bytes, and spills into the folder `scratch`."""
    settings.setdefault("threads", threads_within(memory))
    settings["memory_limit"] = f"{int(memory * _ENGINE_SHARE)} bytes"
    settings["temp_directory"] = str(scratch / "spill")
    db = duckdb.connect(database, read_only=read_only, config=SETTINGS | settings)
    db.execute(_SESSION)
    # The macros of sql/macros/ids.sql call this Python function for "Ann <ann@example.com>".
    with suppress(duckdb.CatalogException):  # Another connection of this process has added it.
        db.create_function(
            "parsed_addresses", parsed_addresses, ["varchar"], "varchar", type="arrow"
        )  # type: ignore[call-overload]
    return db


def defer_checkpoints(db: duckdb.DuckDBPyConnection) -> None:
    """Leave commits in the write-ahead log until it is large.

    The log grows only by what was changed, whereas a checkpoint writes each changed key's index anew.
    """
    db.execute(
        f"pragma disable_checkpoint_on_shutdown; set checkpoint_threshold = '{_LARGEST_LOG}'"
    )


@dataclass(frozen=True)
class Store:
    """A store is an open workspace. What is written through it is committed whole or not at all."""

    db: duckdb.DuckDBPyConnection
    name: str  # the workspace's folder or address, as messages show it
    folder: Path  # the folder on this machine that holds its other files, such as the events
    scratch: Path  # a folder for temporary files, which is removed when the store is closed
    memory: int = DEFAULT_MEMORY  # the limit, in bytes

    @cached_property
    def _connection(self) -> sql.Connection:
        return sql.Connection(self.db)

    @property
    def sql(self) -> sql.Runner:
        """Return a new runner of SQL files, so that no call sees another's parameters."""
        return sql.Runner(self._connection)

    @contextmanager
    def beside(self) -> Iterator["Store"]:
        """Yield a second connection to this database, for work in temporary tables.

        An error there does not abort this store's transaction.
        """
        with self.db.cursor() as db:
            db.execute(_SESSION)
            yield Store(db, self.name, self.folder, self.scratch, self.memory)

    @contextmanager
    def apart(self, memory: int, threads: int) -> Iterator["Store"]:
        """Yield an empty in-memory database, with its own limits on memory and threads."""
        with (
            tempfile.TemporaryDirectory(dir=self.scratch, ignore_cleanup_errors=True) as scratch,
            connect(":memory:", False, memory, Path(scratch), threads=threads) as db,
        ):
            yield Store(db, self.name, self.folder, Path(scratch), memory)

    @cached_property
    def _tables(self) -> set[str]:
        return {name for (name,) in self.sql.run("store/tables")}

    def has(self, table: str) -> bool:
        return table in self._tables

    def forget_tables(self) -> None:
        """Drop the cached list of tables. Call this after running SQL that creates or drops some."""
        vars(self).pop("_tables", None)

    def create(self, name: str) -> None:
        """Run the SQL file of that name, unless all the tables that it declares are there."""
        missing = set(sql.file(name).stored) - self._tables
        if missing:
            self.sql.run(name)
            self._tables.update(missing)

    def append(self, table: str, frame: pl.DataFrame) -> None:
        """Add these rows to the table, which is created if it is not there."""
        if self.has(table):
            with self._in_order(frame) as rows:
                rows.insert_into(table)
        else:
            self.write(table, frame)

    def clear(self) -> None:
        """Drop all tables and notes, except the format version and the next file's number."""
        kept = {key: self.note(key) for key in ("format_version", "next_load")}
        for table in self._tables - {"notes"}:
            self.drop(table)
        self._notes.clear()
        for key, value in kept.items():
            self.set_note(key, value)

    def read(self, table: str) -> pl.DataFrame | None:
        """Return a stored table in the order in which it was written, or None if there is none."""
        if not self.has(table):
            return None
        return self.db.table(table).order("rowid").pl()

    def write(self, table: str, frame: pl.DataFrame) -> None:
        """Replace the table by these rows."""
        self.drop(table)
        with self._in_order(frame) as rows:
            rows.create(table)
        self._tables.add(table)

    @contextmanager
    def _in_order(self, frame: pl.DataFrame) -> Iterator[duckdb.DuckDBPyRelation]:
        """Yield the frame as a relation whose rows keep their order when they are inserted."""
        may_be_split = frame.height > _ROWS_PER_VECTOR
        if may_be_split:
            self.db.execute("set preserve_insertion_order = true")
        yield self.db.from_arrow(frame.rechunk().to_arrow())
        if may_be_split:
            self.db.execute("set preserve_insertion_order = false")

    def update(self, table: str, frame: pl.DataFrame) -> None:
        """Make the table hold these rows, in any order, by changing only those that differ.

        That keeps a commit small. If most rows differ, the table is written anew.
        """
        if not self.has(table):
            self.write(table, frame)
            return
        old = self.db.table(table).select("*, rowid").pl()
        if old.drop("rowid").schema != frame.schema:
            self.write(table, frame)
            return
        removed_ids = old.join(frame, frame.columns, "anti", nulls_equal=True)["rowid"]
        added = frame.join(old, frame.columns, "anti", nulls_equal=True, maintain_order="left")
        n_kept = old.height - len(removed_ids)
        has_duplicates = n_kept + added.height != frame.height  # which the joins cannot count
        if has_duplicates or n_kept < len(removed_ids):
            self.write(table, frame)
            return
        if len(removed_ids):
            name = duckdb.ColumnExpression(table)  # This quotes the name.
            self.db.execute(
                f"delete from {name} where rowid in (select unnest(?))", [removed_ids.to_list()]
            )
        if added.height:
            self.append(table, added)

    def drop(self, table: str) -> None:
        if self.has(table):
            self.db.execute(f"drop table {duckdb.ColumnExpression(table)}")
            self._tables.remove(table)

    def commit(self) -> None:
        """Write the notes if they have changed, and commit the transaction."""
        if self._notes != self._stored_notes:
            self.update(
                "notes",
                pl.DataFrame({"key": list(self._notes), "value": list(self._notes.values())}),
            )
        self.db.commit()

    def begin_again(self) -> None:
        """Begin a new transaction, after a commit or a rollback."""
        self.db.begin()
        for name in ("_tables", "_stored_notes", "_notes"):  # These are cached properties.
            vars(self).pop(name, None)

    def roll_back(self) -> None:
        """Take back all that was written, except the format version of a new workspace."""
        version = self.note("format_version")
        self.db.rollback()
        vars(self).pop("_connection", None)  # Its macros and temporary tables went too.
        self.begin_again()
        self.set_note("format_version", version)

    def note(self, key: str) -> Any:
        """Return the JSON value under this key, or None. notes.py has typed ways to do this."""
        text = self._notes.get(key)
        return None if text is None else json.loads(text)

    def set_note(self, key: str, value: Any) -> None:
        self._notes[key] = json.dumps(value, default=str)

    @cached_property
    def _stored_notes(self) -> dict[str, str]:
        """Return the notes' JSON texts as they were when the transaction began."""
        return dict(self.db.table("notes").fetchall()) if self.has("notes") else {}

    @cached_property
    def _notes(self) -> dict[str, str]:
        """Return the notes' JSON texts with this transaction's changes, which `commit` stores."""
        return dict(self._stored_notes)
