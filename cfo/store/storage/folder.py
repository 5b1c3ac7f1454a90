"""This module keeps a workspace in a folder of this machine. interface.py describes each method.

The two locks are the operating system's file locks, so they end with their process, however that
ends. One is the *turn*, which keeps two runs from mailing the same people, and the other keeps
writers apart. A reader gets a copy of the database and hard links to the event files, which never
change.
"""

import filecmp
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

from cfo.base.digest import digest
from cfo.base.errors import CfoError, require
from cfo.base.files.durable import file_stamp, make_folder
from cfo.base.progress import log
from cfo.store.storage import interface
from cfo.store.storage.interface import (
    BUCKET_FOLDER,
    DATABASE,
    EVENTS,
    WRITE_AHEAD_LOG,
    Snapshot,
    Storage,
)
from cfo.store.storage.scratch import scratch_folder

_QUIET_WAIT_SECONDS = 1  # A longer wait for a lock is announced.
_SECONDS_BETWEEN_COPIES = 0.05


class FolderStorage(Storage):
    defers_checkpoints = False

    def __init__(self, folder: Path) -> None:
        self.folder, self.name = folder, str(folder)
        self._turn_lock = filelock.FileLock(folder / ".run.lock")
        self._write_lock = filelock.FileLock(folder / ".lock")

    def exists(self) -> bool:
        if (self.folder / DATABASE).exists():
            return True
        require(
            not (self.folder / BUCKET_FOLDER).is_dir(),
            f"{self.name} holds the objects of a workspace in a bucket, which cannot be opened as "
            "files. Fetch it with `cfo copy s3://BUCKET/PREFIX FOLDER`.",
        )
        return False

    def stamp(self) -> str:
        return digest([(file.name, file_stamp(file)) for file in self._database_files()])

    @contextmanager
    def turn(self) -> Iterator[None]:
        try:
            lock = self._acquire(self._turn_lock, interface.SECONDS_FOR_A_TURN)
        except filelock.Timeout:
            raise self._no_turn_error() from None
        except OSError as error:
            raise CfoError(
                f"The workspace {self.name} cannot be used: {error.strerror}. Check the path."
            ) from None
        with lock:
            yield

    def confirm_turn(self) -> None:
        """Do nothing, since a lock on a file cannot be taken from a living process."""

    def is_running(self) -> bool:
        try:
            with filelock.FileLock(self._turn_lock.lock_file, timeout=0):
                return False
        except filelock.Timeout:
            return True
        except OSError:
            return False  # A reader who may not write cannot tell.

    @contextmanager
    def writing(self, with_events: bool = True) -> Iterator[Path]:
        make_folder(self.folder)
        try:
            lock = self._acquire(self._write_lock, interface.SECONDS_FOR_WRITING)
        except filelock.Timeout:
            raise self._still_busy_error() from None
        with lock:
            yield self.folder

    def _acquire(self, lock: filelock.BaseFileLock, seconds: float) -> filelock.AcquireReturnProxy:
        """Take the lock, and say so if that means waiting. Raise `filelock.Timeout` after `seconds`."""
        try:
            return lock.acquire(timeout=_QUIET_WAIT_SECONDS)
        except filelock.Timeout:
            log.info(self._waiting_notice())
            return lock.acquire(timeout=seconds)

    @contextmanager
    def snapshot(self, with_events: bool = True) -> Iterator[Snapshot]:
        """Copy the database and link the events. Start again if a writer commits meanwhile."""
        is_writable = os.access(self.folder, os.W_OK)
        while True:
            with scratch_folder(self.folder if is_writable else None) as scratch:
                with ExitStack() as stack:
                    # The lock is taken only if it is free. It then makes the first try succeed.
                    with suppress(OSError):
                        stack.enter_context(self._write_lock.acquire(timeout=0))
                    copy = self._try_to_copy(scratch, with_events)
                if copy:
                    yield copy
                    return
            time.sleep(_SECONDS_BETWEEN_COPIES)

    def _try_to_copy(self, scratch: Path, with_events: bool) -> Snapshot | None:
        """Return a snapshot in `scratch`, or None if the database changed during the copy.

        Old event files are removed only after a commit. So if the database is unchanged, all the
        events that it refers to have been linked.
        """
        before, files = self.stamp(), self._database_files()
        try:
            for file in files:
                shutil.copyfile(file, scratch / file.name)
            folder = self.folder
            if with_events and self._link_events(scratch):
                folder = scratch
            # Two writes within one tick of the clock leave the same stamp, so without the lock the
            # contents are compared too.
            is_same = self._write_lock.is_locked or all(
                filecmp.cmp(file, scratch / file.name, shallow=False) for file in files
            )
        except FileNotFoundError:
            if not (self.folder / DATABASE).exists():
                raise
            return None  # A checkpoint has removed the write-ahead log.
        if not is_same or self.stamp() != before:
            return None
        return Snapshot(scratch / DATABASE, folder, scratch)

    def _link_events(self, target: Path) -> bool:
        """Make a hard link under `target` to each event file, and return whether that worked.

        It fails on a disk without hard links, where the events must be read in place.
        """
        for parent, _, names in os.walk(self.folder / EVENTS):
            copy = target / Path(parent).relative_to(self.folder)
            copy.mkdir()
            for name in names:
                try:
                    os.link(Path(parent, name), copy / name)
                except FileNotFoundError:
                    continue  # A writer has just removed it, so the latest commit does not need it.
                except OSError:
                    return False
        return True

    def _database_files(self) -> list[Path]:
        return [self.folder / DATABASE, *sorted(self.folder.glob(f"{WRITE_AHEAD_LOG}*"))]

    def read_sidecar(self, name: str) -> str | None:
        try:
            return (self.folder / name).read_text(encoding="utf-8", errors="replace")
        except OSError:
            return None

    def write_sidecar(self, name: str, text: str | None) -> None:
        file, draft = self.folder / name, self.folder / f".{name}.{os.getpid()}"
        # If the folder cannot be written, the command reports that when it writes the database.
        with suppress(OSError):
            if text is None:
                file.unlink()
            else:
                draft.write_text(text, encoding="utf-8")
                draft.replace(file)
