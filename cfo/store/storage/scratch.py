"""This module makes temporary folders that are removed even if their command is killed.

They may hold personal data. Each has a lock file beside it, which its command holds. Whoever makes
a new folder first removes those in the same place whose lock is free.
"""

import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

SCRATCH = ".scratch-"  # In a workspace, this begins the name of each such folder and its lock.


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """Yield a new folder in `parent`, or else among the system's temporary files."""
    prefix = SCRATCH if parent else "cfo-scratch-"
    parent = parent or Path(tempfile.gettempdir())
    for folder in parent.glob(f"{prefix}*"):
        if folder.is_dir():
            _remove_if_abandoned(folder)
    folder = parent / f"{prefix}{uuid.uuid4().hex[:12]}"
    # The lock comes first, so that the folder never looks abandoned.
    lock = filelock.FileLock(_lock_of(folder))
    lock.acquire()
    try:
        folder.mkdir(mode=0o700)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        lock.release()
        _lock_of(folder).unlink(missing_ok=True)


def _lock_of(folder: Path) -> Path:
    return folder.with_name(f"{folder.name}.lock")


def _remove_if_abandoned(folder: Path) -> None:
    with suppress(OSError):  # It is in use, or it is another user's.
        with filelock.FileLock(_lock_of(folder), timeout=0):
            shutil.rmtree(folder)
        _lock_of(folder).unlink()
