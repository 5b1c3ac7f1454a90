"""The DuckDB file of an open workspace."""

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

DEFAULT_MEMORY = 4 << 30
_ENGINE_SHARE = 0.6  # of the memory limit; Python and DuckDB's uncounted buffers need the rest
_BYTES_PER_THREAD = 256 << 20
_ROWS_PER_VECTOR = 2048  # DuckDB never splits so few between threads
_SESSION = "set timezone = 'UTC'; set enable_progress_bar = false"
SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "preserve_insertion_order": False,
    "enable_external_file_cache": False,  # it would fill the memory with files that are read once
}


def threads_within(memory: int) -> int:
    """Each thread has buffers of its own, so a small memory cannot keep many cores busy."""
    return max(min(usable_cores(), memory // _BYTES_PER_THREAD), 1)


def connect(
    database: str | Path, read_only: bool, memory: int, scratch: Path, **settings: Any
) -> duckdb.DuckDBPyConnection:
    settings.setdefault("threads", threads_within(memory))
    settings["memory_limit"] = f"{int(memory * _ENGINE_SHARE)} bytes"
    settings["temp_directory"] = str(scratch / "spill")
    db = duckdb.connect(database, read_only=read_only, config=SETTINGS | settings)
    db.execute(_SESSION)
    with suppress(duckdb.CatalogException):  # Another connection of this process has added it.
        db.create_function(
            "parsed_addresses", parsed_addresses, ["varchar"], "varchar", type="arrow"
        )  # type: ignore[call-overload]
    return db


@dataclass(frozen=True)
class Store:
    """An open workspace. Whatever is written through it lands together or not at all."""

    db: duckdb.DuckDBPyConnection
    folder: Path
    scratch: Path
    memory: int = DEFAULT_MEMORY

    @cached_property
    def _connection(self) -> sql.Connection:
        return sql.Connection(self.db)

    @property
    def sql(self) -> sql.Runner:
        """A new one each time, so that no call sees another's values."""
        return sql.Runner(self._connection)

    @contextmanager
    def beside(self) -> Iterator["Store"]:
        """A connection for temporary tables, where an error does not end the transaction."""
        with self.db.cursor() as db:
            db.execute(_SESSION)
            yield Store(db, self.folder, self.scratch, self.memory)

    @contextmanager
    def apart(self, memory: int, threads: int) -> Iterator["Store"]:
        """An empty database in memory, with its own share of the machine."""
        with (
            tempfile.TemporaryDirectory(dir=self.scratch, ignore_cleanup_errors=True) as scratch,
            connect(":memory:", False, memory, Path(scratch), threads=threads) as db,
        ):
            yield Store(db, self.folder, Path(scratch), memory)

    @cached_property
    def _tables(self) -> set[str]:
        return {name for (name,) in self.sql.run("store/tables")}

    def has(self, table: str) -> bool:
        return table in self._tables

    def forget_tables(self) -> None:
        """Look again which tables there are, after SQL has made or dropped some."""
        vars(self).pop("_tables", None)

    def create(self, name: str) -> None:
        """The tables that a file of SQL defines, unless they are there."""
        if missing := set(sql.file(name).stored) - self._tables:
            self.sql.run(name)
            self._tables.update(missing)

    def append(self, table: str, frame: pl.DataFrame) -> None:
        if self.has(table):
            self.db.from_arrow(frame.to_arrow()).insert_into(table)
        else:
            self.write(table, frame)

    def clear(self) -> None:
        """Forget everything but the format version and which loads have been numbered."""
        kept = {key: self.note(key) for key in ("format_version", "next_load")}
        for table in self._tables - {"notes"}:
            self.drop(table)
        self._notes.clear()
        for key, value in kept.items():
            self.set_note(key, value)

    def read(self, table: str) -> pl.DataFrame | None:
        """A stored table, in the order in which it was written."""
        if not self.has(table):
            return None
        return self.db.table(table).order("rowid").pl()

    def write(self, table: str, frame: pl.DataFrame) -> None:
        self.drop(table)
        may_be_split = frame.height > _ROWS_PER_VECTOR
        if may_be_split:
            self.db.execute("set preserve_insertion_order = true")
        self.db.from_arrow(frame.rechunk().to_arrow()).create(table)
        if may_be_split:
            self.db.execute("set preserve_insertion_order = false")
        self._tables.add(table)

    def drop(self, table: str) -> None:
        if self.has(table):
            self.db.execute(f"drop table {duckdb.ColumnExpression(table)}")
            self._tables.remove(table)

    def commit(self) -> None:
        if self._notes != self._stored_notes:
            self.write(
                "notes",
                pl.DataFrame({"key": list(self._notes), "value": list(self._notes.values())}),
            )
        self.db.commit()

    def roll_back(self) -> None:
        """Take back all that was written, except the format version of a new workspace."""
        version = self.note("format_version")
        self.db.rollback()
        self.db.begin()
        for name in ("_connection", "_tables", "_stored_notes", "_notes"):
            vars(self).pop(name, None)
        self.set_note("format_version", version)

    def note(self, key: str) -> Any:
        """A stored JSON value, or None. Stages use the typed notes of `cfo.store.notes`."""
        text = self._notes.get(key)
        return None if text is None else json.loads(text)

    def set_note(self, key: str, value: Any) -> None:
        self._notes[key] = json.dumps(value, default=str)

    @cached_property
    def _stored_notes(self) -> dict[str, str]:
        return dict(self.db.table("notes").fetchall()) if self.has("notes") else {}

    @cached_property
    def _notes(self) -> dict[str, str]:
        return dict(self._stored_notes)
