"""Files and folders that outlast a loss of power. This loads no library."""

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
        if not path.is_dir() or error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some shares
            raise
    finally:
        os.close(descriptor)


def make_folder(folder: Path) -> None:
    """With its parents, so that all of them outlast a loss of power."""
    missing = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for each in missing:
        sync(each.parent)


def move_in(finished: Path, path: Path) -> None:
    """Replace `path`. After a loss of power it is the old file or the new one, whole."""
    sync(finished)
    finished.replace(path)
    sync(path.parent)


def file_stamp(file: str | Path) -> tuple[int, ...]:
    """Return what changes with the file's content, even if its modification time is set back."""
    try:
        status = os.stat(file)  # noqa: PTH116 - a Path for each of many files would double the time
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
