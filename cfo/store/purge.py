"""This module removes erased people from the workspace's files, once their erasure is committed.

Files cannot be changed within the database's transaction. So `cfo erase` writes new files beside
the old ones, and commits a note of what is left to do. `finish` then does it. If the command is
killed in between, the next one that opens the workspace finishes the work.
"""

import shutil
from pathlib import Path

import duckdb

from cfo.base.files.durable import move_in, sync
from cfo.store import notes
from cfo.store.database import Store, connect
from cfo.store.memory import DEFAULT_MEMORY

_MARKER = (
    ".purge"  # Without this file there is no work, and the database need not be opened to see.
)


def schedule(store: Store, purge: notes.Purge) -> None:
    """Note the work for `finish`. It takes effect only if the store's transaction is committed."""
    notes.PURGE.write(store, purge)
    (store.folder / _MARKER).touch()
    sync(store.folder)


def finish(database: Path, scratch: Path) -> None:
    """Do any scheduled work. The caller must hold the writing lock, with the database closed.

    Each step is safe to repeat.
    """
    folder = database.parent
    if not (folder / _MARKER).exists():
        return
    with connect(database, False, DEFAULT_MEMORY, scratch) as db:
        purge = notes.PURGE.read(Store(db, folder.name, folder, scratch))
    if purge:
        for name, replacement in purge.replace.items():
            if (folder / replacement).exists():
                move_in(folder / replacement, folder / name)
        for path in (folder / name for name in purge.remove):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
        if purge.rewrite_database:
            _rewrite(database, scratch)
        with connect(database, False, DEFAULT_MEMORY, scratch) as db:
            db.begin()
            store = Store(db, folder.name, folder, scratch)
            notes.PURGE.write(store, None)
            store.commit()
    (folder / _MARKER).unlink()


def _rewrite(database: Path, scratch: Path) -> None:
    """Replace the database by a fresh copy, since deleted rows linger in its free pages."""
    draft = scratch / "draft.duckdb"
    with connect(draft, False, DEFAULT_MEMORY, scratch, preserve_insertion_order=True) as db:
        db.execute(f"attach {duckdb.ConstantExpression(str(database))} as old (read_only)")
        db.execute("copy from database old to draft")
    shutil.copymode(database, draft)
    move_in(draft, database)
