"""After an erasure is committed, rid the workspace's files of it. A kill only postpones this."""

import shutil
from pathlib import Path

import duckdb

from cfo.base.files.durable import move_in, sync
from cfo.store import notes
from cfo.store.database import Store, connect
from cfo.store.memory import DEFAULT_MEMORY

_MARKER = ".purge"  # spares every other command a look at the note


def schedule(store: Store, purge: notes.Purge) -> None:
    notes.PURGE.write(store, purge)
    (store.folder / _MARKER).touch()
    sync(store.folder)


def finish(database: Path, scratch: Path) -> None:
    """Under the workspace's lock, with its database closed."""
    folder = database.parent
    if not (folder / _MARKER).exists():
        return
    with connect(database, False, DEFAULT_MEMORY, scratch) as db:
        purge = notes.PURGE.read(Store(db, folder.name, folder, scratch))
    if purge:
        for name, successor in purge.replace.items():
            if (folder / successor).exists():
                move_in(folder / successor, folder / name)
        for path in (folder / name for name in purge.remove):
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
        if purge.rewrite_database:
            _rewrite(database, scratch)
        with connect(database, False, DEFAULT_MEMORY, scratch) as db:
            db.begin()
            store = Store(db, folder.name, folder, scratch)
            notes.PURGE.write(store, None)
            store.commit()
    (folder / _MARKER).unlink()


def _rewrite(database: Path, scratch: Path) -> None:
    """Deleted rows linger in a database's free pages, and a copy has none."""
    draft = scratch / "draft.duckdb"
    with connect(draft, False, DEFAULT_MEMORY, scratch, preserve_insertion_order=True) as db:
        db.execute(f"attach {duckdb.ConstantExpression(str(database))} as old (read_only)")
        db.execute("copy from database old to draft")
    shutil.copymode(database, draft)
    move_in(draft, database)
