"""The workspace: one DuckDB file, the folders beside it, and the lock on them."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import filelock

from cfo.base.errors import CfoError, first_line, require
from cfo.base.files.tables import make_folder, move_in
from cfo.base.progress import log
from cfo.store import migrations, purge
from cfo.store.database import DEFAULT_MEMORY, Store, connect
from cfo.store.places import DATABASE, workspace_folder
from cfo.store.places import Place as Place

PATIENCE_SECONDS = 3600


class Workspace:
    """The folder of `workspace_folder`."""

    def __init__(self, folder: str | Path | None = None) -> None:
        self.folder = workspace_folder(folder)
        self.database = self.folder / DATABASE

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
            self._finish_purge(scratch)
            is_new = not self.exists()
            opened = (
                self._new(memory, scratch) if is_new else self._existing(write, memory, scratch)
            )
            with opened as store:
                yield store
                store.commit()  # Closing without this rolls everything back.
            self._finish_purge(scratch)

    def _finish_purge(self, scratch: Path) -> None:
        if os.access(self.folder, os.W_OK):
            purge.finish(self.database, scratch)

    @contextmanager
    def _new(self, memory: int, scratch: Path) -> Iterator[Store]:
        """Built aside and moved in, so that a kill never leaves half a database."""
        draft = scratch / "draft.duckdb"
        with connect(draft, False, memory, scratch) as db:
            db.begin()
            migrations.mark_as_current(store := Store(db, self.folder, scratch, memory))
            yield store
            db.checkpoint()
        move_in(draft, self.database)

    @contextmanager
    def _existing(self, write: bool, memory: int, scratch: Path) -> Iterator[Store]:
        """In today's format. A workspace that cannot be written is migrated in a copy."""
        with connect(self.database, not write, memory, scratch) as db:
            db.begin()
            if migrations.is_current(store := Store(db, self.folder, scratch, memory)):
                yield store
                return
        database = self.database
        if not write and not all(os.access(path, os.W_OK) for path in (self.folder, database)):
            for file in self.folder.glob(f"{database.name}*"):  # with its write-ahead log
                shutil.copyfile(file, scratch / file.name)
            database = scratch / database.name
        with connect(database, False, memory, scratch) as db:
            migrations.migrate(Store(db, self.folder, scratch, memory))
        with connect(database, not write, memory, scratch) as db:
            db.begin()
            yield Store(db, self.folder, scratch, memory)

    @contextmanager
    def _locked(self, write: bool) -> Iterator[None]:
        if not write and not os.access(self.folder, os.W_OK):
            yield  # DuckDB's own lock still guards the database of a read-only folder.
            return
        make_folder(self.folder)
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
