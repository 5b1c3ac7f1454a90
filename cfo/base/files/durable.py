"""This module writes files and folders so that they outlast a loss of power.

A new name is safe only once the folder that holds it has been synced too. The module imports only
the standard library, so that commands start quickly.
"""

import errno
import os
from pathlib import Path


def sync(path: Path) -> None:
    """Put a file's content, or a folder's list of names, on the disk."""
    if path.is_dir() and (os.name == "nt" or not os.access(path, os.R_OK)):
        return  # Such a folder cannot be opened.
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network drives cannot sync a folder.
        if not path.is_dir() or error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def make_folder(folder: Path) -> None:
    """Create the folder and any missing parents, so that all of them outlast a loss of power."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for path in missing:
        sync(path.parent)


def move_in(finished: Path, path: Path) -> None:
    """Move a finished file to `path`. Even a loss of power leaves the old or the new file whole."""
    sync(finished)
    finished.replace(path)
    sync(path.parent)


def file_stamp(file: str | Path) -> tuple[int, ...]:
    """Return the file's size and times, or an empty tuple if it is missing.

    They change with the file's content, even if its modification time is set back.
    """
    try:
        status = os.stat(file)  # noqa: PTH116 - a Path for each of many files would double the time
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
