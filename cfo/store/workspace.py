"""Open the workspace: one DuckDB file and the folders beside it, wherever they are kept.

Every command goes through `Workspace.open`, which yields a `Store`. A writer holds the lock, and
its changes are committed together when the block ends. A reader works on a copy of its own. Opening
also upgrades an older format (migrations.py), and finishes an erasure that was interrupted
(purge.py).
"""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb

from cfo.base.errors import CfoError, first_line, require
from cfo.base.files.durable import move_in
from cfo.base.progress import log
from cfo.store import migrations, notes, purge
from cfo.store.database import Store, connect, defer_checkpoints
from cfo.store.memory import memory_explained, memory_limit
from cfo.store.storage import Place as Place
from cfo.store.storage import storage_at
from cfo.store.storage.interface import DATABASE, Storage
from cfo.store.storage.scratch import scratch_folder


class Workspace:
    """This is the workspace at the given place, or else at $CFO_WORKSPACE, or else in ./cfo-work."""

    def __init__(self, place: Place | Storage | None = None) -> None:
        self.storage = storage_at(place)
        self.name = self.storage.name

    def exists(self) -> bool:
        return self.storage.exists()

    def require_existing(self) -> None:
        require(
            self.exists(),
            f"There is no workspace at {self.name}. Run `cfo ingest LOGS` first, or name another "
            "with --workspace.",
        )

    @contextmanager
    def open(
        self,
        write: bool = False,
        memory: int | None = None,
        create: bool = True,
        with_events: bool = True,
    ) -> Iterator[Store]:
        """Open the workspace. A writer waits for other writers, and may `create` it.

        A reader gets a copy of its own, so it waits for nobody and whatever it changes is dropped.
        A caller that needs only the database's tables is quicker without `with_events`. `memory` is
        the limit in bytes.
        """
        if not (write and create):
            self.require_existing()
        memory = memory or memory_limit()
        opened = self._writing(memory, with_events) if write else self._reading(memory, with_events)
        with self._errors_explained(), opened as store:
            yield store

    @contextmanager
    def locked(self) -> Iterator[Path]:
        """Keep other writers out over several openings, and yield the folder of the workspace's files."""
        with self._errors_explained(), self.storage.writing() as folder:
            yield folder

    @contextmanager
    def _reading(self, memory: int, with_events: bool) -> Iterator[Store]:
        with (
            self.storage.snapshot(with_events) as copy,
            connect(copy.database, False, memory, copy.scratch) as db,
        ):
            defer_checkpoints(db)
            store, _ = self._begin_and_migrate(db, copy.folder, copy.scratch, memory)
            if notes.PURGE.read(store):
                self._finish_erasure(memory)
            yield store

    def _finish_erasure(self, memory: int) -> None:
        """Finish an erasure that was killed after its commit, unless this reader may not write."""
        with suppress(CfoError), self.open(write=True, memory=memory, create=False):
            pass

    @contextmanager
    def _writing(self, memory: int, with_events: bool) -> Iterator[Store]:
        with self.storage.writing(with_events) as folder, scratch_folder(folder) as scratch:
            database = folder / DATABASE
            purge.finish(database, scratch)  # of an earlier command that was killed
            opening = self._existing if database.exists() else self._new
            with opening(folder, scratch, memory) as store:
                yield store
                store.commit()  # Closing without this rolls everything back.
            purge.finish(database, scratch)

    @contextmanager
    def _new(self, folder: Path, scratch: Path, memory: int) -> Iterator[Store]:
        """Build the database aside and move it in, so that a kill never leaves half of one."""
        draft = scratch / "draft.duckdb"
        with connect(draft, False, memory, scratch) as db:
            db.begin()
            store = Store(db, self.name, folder, scratch, memory)
            migrations.mark_as_current(store)
            yield store
            db.checkpoint()
        move_in(draft, folder / DATABASE)

    @contextmanager
    def _existing(self, folder: Path, scratch: Path, memory: int) -> Iterator[Store]:
        with connect(folder / DATABASE, False, memory, scratch) as db:
            if self.storage.defers_checkpoints:
                defer_checkpoints(db)
            store, version = self._begin_and_migrate(db, folder, scratch, memory)
            current = migrations.format_version()
            if version < current:
                log.info(f"Upgraded {self.name} from format {version} to {current}.")
            yield store

    def _begin_and_migrate(
        self, db: duckdb.DuckDBPyConnection, folder: Path, scratch: Path, memory: int
    ) -> tuple[Store, int]:
        """Return the store, upgraded and in a transaction, and the format that it was found in."""
        db.begin()
        store = Store(db, self.name, folder, scratch, memory)
        version = migrations.version_of(store)
        if version < migrations.format_version():
            migrations.migrate(store)
            store.begin_again()
        return store, version

    @contextmanager
    def _errors_explained(self) -> Iterator[None]:
        """Turn a lack of memory or disk space, or a locked or forbidden file, into one message."""
        try:
            with memory_explained():
                yield
        except (RuntimeError, duckdb.InterruptException) as error:
            if "interrupt" in str(error).lower():  # how DuckDB reports Ctrl-C
                raise KeyboardInterrupt from None
            raise
        except BrokenPipeError:
            raise
        except (OSError, duckdb.OperationalError, duckdb.FatalException) as error:
            text = first_line(error)
            if getattr(error, "errno", None) == errno.ENOSPC or "No space" in str(error):
                remedy = "Free some disk space"
            elif "lock" in text:
                remedy = f"Close the program that has {DATABASE} open"
            else:
                remedy = "Check the path, its permissions and the free disk space"
            raise CfoError(
                f"The workspace {self.name} cannot be used: {text}. Nothing was changed. {remedy}."
            ) from None
