"""Merge small folders of events. Every scan opens each folder, and a run from cron adds one each time."""

from cfo import sql
from cfo.etl.read.storing import loads
from cfo.etl.read.storing.catalog import Catalog
from cfo.store.migrations import format_version

MOST_SMALL_FOLDERS, _SMALL_BYTES = 8, 2 << 20


def compact(catalog: Catalog) -> None:
    """The old folders go with the sweep that follows the commit."""
    store = catalog.store
    files = {
        number: loads.folder_of(store, number) / "events.parquet"
        for number in {load.folder for load in catalog.loads}
        - {load.folder for load in catalog.loads if load.layout < format_version()}
    }
    small = {n for n, file in files.items() if file.exists() and file.stat().st_size < _SMALL_BYTES}
    if len(small) <= MOST_SMALL_FOLDERS:
        return
    merged, number = [load for load in catalog.loads if load.folder in small], catalog.new_id()
    rows = store.sql.given(new_events=sql.select("written_events"), **loads.events(store, merged))
    loads.write_folder(store, number, rows, size=0)
    for load in merged:
        load.kept_in = number
