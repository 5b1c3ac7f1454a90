"""The workspace: one DuckDB file, the folders beside it, and their format version."""

import errno
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import duckdb
import filelock
import polars as pl

from cfo.errors import CfoError, first_line, require
from cfo.progress import log
from cfo.threads import usable_cores

FORMAT_VERSION = 1
DEFAULT_MEMORY = 4 << 30
_ENGINE_SHARE = 0.6  # of the memory limit; Python and DuckDB's uncounted buffers need the rest
_BYTES_PER_THREAD = 256 << 20
PATIENCE_SECONDS = 3600
_SESSION = "set timezone = 'UTC'; set enable_progress_bar = false"
_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "preserve_insertion_order": False,
    "enable_external_file_cache": False,  # it would fill the memory with files that are read once
}


def threads_within(memory: int) -> int:
    """Each thread has buffers of its own, so a small memory cannot keep many cores busy."""
    return max(min(usable_cores(), memory // _BYTES_PER_THREAD), 1)


def _connect(
    database: str | Path, read_only: bool, memory: int, scratch: Path, **settings: Any
) -> duckdb.DuckDBPyConnection:
    settings.setdefault("threads", threads_within(memory))
    settings["memory_limit"] = f"{int(memory * _ENGINE_SHARE)} bytes"
    settings["temp_directory"] = str(scratch / "spill")
    db = duckdb.connect(database, read_only=read_only, config=_SETTINGS | settings)
    db.execute(_SESSION)
    return db


@dataclass(frozen=True)
class Store:
    """An open workspace. Whatever is written through it lands together or not at all."""

    db: duckdb.DuckDBPyConnection
    folder: Path
    scratch: Path
    memory: int = DEFAULT_MEMORY

    @contextmanager
    def apart(self, memory: int, threads: int) -> Iterator["Store"]:
        """An empty database in memory, with its own share of the machine."""
        with (
            tempfile.TemporaryDirectory(dir=self.scratch, ignore_cleanup_errors=True) as scratch,
            _connect(":memory:", False, memory, Path(scratch), threads=threads) as db,
        ):
            yield Store(db, self.folder, Path(scratch), memory)

    def has(self, table: str) -> bool:
        try:
            self.db.table(table)
        except duckdb.CatalogException:
            return False
        return True

    def append(self, table: str, frame: pl.DataFrame) -> None:
        if self.has(table):
            self.db.from_arrow(frame.to_arrow()).insert_into(table)
        else:
            self.write(table, frame)

    def clear(self) -> None:
        """Forget everything but the format version and which loads have been numbered."""
        kept = {key: self.note(key) for key in ("format_version", "next_load")}
        tables = self.db.table_function("duckdb_tables").select("table_name")
        for (table,) in tables.fetchall():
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
        self.db.execute("set preserve_insertion_order = true")
        self.db.from_arrow(frame.to_arrow()).create(table)
        self.db.execute("set preserve_insertion_order = false")

    def drop(self, table: str) -> None:
        self.db.execute(f"drop table if exists {duckdb.ColumnExpression(table)}")

    def note(self, key: str) -> Any:
        """A stored JSON value, or None."""
        text = self._notes.get(key)
        return None if text is None else json.loads(text)

    def set_note(self, key: str, value: Any) -> None:
        notes, text = self._notes, json.dumps(value, default=str)
        if notes.get(key) != text:
            notes[key] = text
            self.write("notes", pl.DataFrame({"key": list(notes), "value": list(notes.values())}))

    @cached_property
    def _notes(self) -> dict[str, str]:
        notes = self.read("notes")
        return {} if notes is None else dict(notes.iter_rows())


class Workspace:
    """A folder: the one given, else $CFO_WORKSPACE, else ./cfo-work."""

    def __init__(self, folder: str | Path | None = None) -> None:
        self.folder = Path(folder or os.environ.get("CFO_WORKSPACE") or "cfo-work").expanduser()
        self.database = self.folder / "cfo.duckdb"
        require(not self.folder.is_file(), f"{self.folder} is a file. Give --workspace a folder.")

    def exists(self) -> bool:
        return self.database.exists()

    @contextmanager
    def open(
        self, write: bool = False, memory: int = DEFAULT_MEMORY, create: bool = True
    ) -> Iterator[Store]:
        """Wait for any other command, then open. Writing creates the workspace if need be."""
        require(
            (write and create) or self.exists(),
            f"There is no workspace at {self.folder}. Run `cfo ingest LOGS` first, or name "
            "another with --workspace.",
        )
        with self._explained(), self._locked(write), self._scratch() as scratch:
            if not self.exists():
                self._create(scratch)
            with _connect(self.database, not write, memory, scratch) as db:
                store = Store(db, self.folder, scratch, memory)
                self._check_version(store)
                db.begin()
                yield store
                db.commit()  # Closing without this rolls everything back.

    def _create(self, scratch: Path) -> None:
        """Built aside and moved in, so that a kill never leaves half a database."""
        draft = scratch / "draft.duckdb"
        with duckdb.connect(draft, config=_SETTINGS) as db:
            Store(db, self.folder, scratch).set_note("format_version", FORMAT_VERSION)
        draft.replace(self.database)

    def _check_version(self, store: Store) -> None:
        version = store.note("format_version")
        require(version, f"{self.database} is not a cfo workspace. Name another with --workspace.")
        require(
            version <= FORMAT_VERSION,
            f"{self.folder} has format version {version}, and this cfo reads up to "
            f"{FORMAT_VERSION}. Upgrade cfo.",
        )

    @contextmanager
    def _locked(self, write: bool) -> Iterator[None]:
        if not write and not os.access(self.folder, os.W_OK):
            yield  # DuckDB's own lock still guards the database of a read-only folder.
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.folder / ".lock")
        try:
            lock.acquire(timeout=1)
        except filelock.Timeout:
            log.info(f"Another cfo command is using {self.folder}. Waiting for it to finish.")
            lock.acquire(timeout=PATIENCE_SECONDS)
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def _scratch(self) -> Iterator[Path]:
        for left_by_a_kill in self.folder.glob(".scratch-*"):
            shutil.rmtree(left_by_a_kill, ignore_errors=True)
        beside = self.folder if os.access(self.folder, os.W_OK) else None
        with tempfile.TemporaryDirectory(prefix=".scratch-", dir=beside) as folder:
            yield Path(folder)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn what the machine can do wrong into one message."""
        try:
            yield
        except filelock.Timeout:
            raise CfoError(f"{self.folder} is still busy after an hour. Try again later.") from None
        except duckdb.OutOfMemoryException as error:
            raise CfoError(
                f"Out of memory ({first_line(error)}). Nothing was changed. Raise --memory-limit."
            ) from None
        except (RuntimeError, duckdb.InterruptException) as error:
            if "interrupt" in str(error).lower():  # how DuckDB reports Ctrl-C
                raise KeyboardInterrupt from None
            raise
        except BrokenPipeError:
            raise
        except (OSError, duckdb.OperationalError, duckdb.FatalException) as error:
            text = first_line(error)
            if getattr(error, "errno", None) == errno.ENOSPC or "No space" in str(error):
                mend = "Free some disk space"
            elif "lock" in text:
                mend = f"Close the program that has {self.database.name} open"
            else:
                mend = "Check the path, its permissions and the free disk space"
            raise CfoError(
                f"The workspace {self.folder} cannot be used: {text}. Nothing was changed. {mend}."
            ) from None
