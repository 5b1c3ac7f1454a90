"""Merge the workspace's small folders of events into one.

Each file that is read gets a folder, so a run from cron adds one every time, and every scan of the
events has to open them all.
"""

from pathlib import Path

from cfo import sql
from cfo.etl.read.storing import loads
from cfo.etl.read.storing.catalog import Catalog
from cfo.store.migrations import format_version

MOST_SMALL_FOLDERS = 8  # Up to this many are left as they are.
_SMALL_BYTES = 2 << 20


def compact(catalog: Catalog) -> None:
    """Merge the small folders if there are too many. The sweep after the commit deletes the old ones."""
    store = catalog.store
    of_old_formats = {load.folder for load in catalog.loads if load.layout < format_version()}
    folders = {load.folder for load in catalog.loads} - of_old_formats
    small = {number for number in folders if _is_small(loads.folder_of(store, number))}
    if len(small) <= MOST_SMALL_FOLDERS:
        return
    merged = [load for load in catalog.loads if load.folder in small]
    new_folder = catalog.new_id()
    rows = store.sql.given(new_events=sql.select("written_events"), **loads.events(store, merged))
    loads.write_folder(store, new_folder, rows, size=0)  # That size makes it a single file.
    for load in merged:
        load.kept_in = new_folder


def _is_small(folder: Path) -> bool:
    file = folder / "events.parquet"  # A folder that is split into shards has no such file.
    return file.exists() and file.stat().st_size < _SMALL_BYTES
