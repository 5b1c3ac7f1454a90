"""Provide `cfo copy`, which moves a workspace into a bucket or out of one."""

import shutil
from pathlib import Path

from cfo.base.errors import require
from cfo.base.files.durable import make_folder, move_in
from cfo.base.progress import progress
from cfo.etl.read.storing.loads import FRAMES
from cfo.store.results import CopyResult
from cfo.store.storage.interface import DATABASE, EVENTS, WRITE_AHEAD_LOG
from cfo.store.storage.scratch import scratch_folder
from cfo.store.workspace import Place, Workspace

_FOLDERS = (EVENTS, FRAMES, "models")


def copy(target: Place, *, workspace: Place | None = None) -> CopyResult:
    """Copy the workspace to a folder or an s3:// prefix that has none. It waits for any run to end."""
    source, new = Workspace(workspace), Workspace(target)
    source.require_existing()
    taken = f"{new.name} already has a workspace, and cfo copies over none. Name another place."
    require(not new.exists(), taken)
    with source.storage.turn(), source.locked() as old_folder:
        # Opening it finishes any erasure, and refuses a format that this cfo does not know.
        with source.open(write=True, create=False):
            pass
        with new.locked() as new_folder:
            require(not new.exists(), taken)
            return CopyResult(source.name, new.name, _copy_files(old_folder, new_folder))


def _copy_files(old: Path, new: Path) -> int:
    """Copy the files and count them. The database comes last, so half a copy is no workspace."""
    paths = [path for name in _FOLDERS for path in sorted((old / name).rglob("*"))]
    files = [path for path in (*paths, old / WRITE_AHEAD_LOG, old / DATABASE) if path.is_file()]
    (new / WRITE_AHEAD_LOG).unlink(missing_ok=True)  # An earlier copy may have got so far.
    with scratch_folder(new) as scratch, progress("Copying", len(files)) as advance:
        for file in files:
            copied = new / file.relative_to(old)
            make_folder(copied.parent)
            move_in(shutil.copyfile(file, scratch / "file"), copied)
            advance(1)
    return len(files)
