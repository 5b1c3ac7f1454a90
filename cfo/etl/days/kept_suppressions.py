"""Keep people suppressed across a rebuild, even if the rows that suppressed them are gone.

`cfo ingest --rebuild` forgets whatever the files no longer hold, but it must never lose an opt-out.
So ingest calls `lasting_suppressions` before the rebuild and `keep_missing` after it. Those who are
no longer suppressed by the logs go onto a block list that is stored in the workspace.
"""

import datetime
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from cfo.base.errors import listing
from cfo.etl.days.suppression import KEPT_TABLE, everyone_suppressed
from cfo.etl.days.whole_log import build_context
from cfo.etl.read.finding.discover import parsed
from cfo.etl.read.formats.block_list import ENTRIES
from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.loads import folder_of, read_loads, still_holds
from cfo.etl.read.storing.vocabulary import with_meanings
from cfo.store import notes
from cfo.store.database import Store

# `written` is the name as the suppressing row has it, and `is_intact` says that the row's file
# still holds what was read from it.
_COLUMNS = pl.Schema(
    dict.fromkeys(("consumer_id", "written", "file"), pl.String()) | {"is_intact": pl.Boolean()}
)


def lasting_suppressions(store: Store) -> pl.DataFrame:
    """Return the people whom the stored events suppress for good, each with the file that says so.

    Consent that is merely "not yet" given is left out, since a later yes can lift it.
    """
    ingested = notes.LOGS.read(store)
    if ingested is None:
        return _COLUMNS.to_frame()
    catalog = Catalog(store, parsed(notes.SETTINGS_FILE.read(store)))
    # The user may be rebuilding because a folder of stored events was lost, so such loads are
    # skipped.
    loads = [load for load in catalog.active if folder_of(store, load.folder).is_dir()]
    words = with_meanings(catalog.vocabulary, loads, catalog.config)
    context = build_context(
        store, catalog.config, loads, words, datetime.datetime.max, ingested.types
    )
    suppressed = everyone_suppressed(store, context, loads, ENTRIES.to_frame())
    if suppressed.is_empty():
        return _COLUMNS.to_frame()
    lasting = context.meanings.filter(pl.col("not_yet").fill_null(0) == 0)
    suppressed = suppressed.join(lasting.select("word_id", "load_id"), "word_id")
    suppressing = [load for load in loads if load.id in suppressed["load_id"]]
    files = {load.id: load.path for load in suppressing}
    intact = [load.id for load in suppressing if still_holds(load, Path(load.path))]
    return suppressed.select(
        "consumer_id",
        "written",
        file=pl.col("load_id").replace_strict(files, return_dtype=pl.String),
        is_intact=pl.col("load_id").is_in(intact),
    ).cast(_COLUMNS)


def keep_missing(store: Store, before: pl.DataFrame) -> Iterator[str]:
    """Put on the stored block list those of `before` whom the rebuild lost, and yield a warning.

    `before` is the result of `lasting_suppressions` from before the rebuild. If a file is intact
    and was read again, the new reading stands, since the user may have corrected its settings.
    """
    was_read = pl.col("file").is_in([load.path for load in read_loads(store)])
    missing = before.filter(~(pl.col("is_intact") & was_read))
    if missing.height:
        missing = missing.join(lasting_suppressions(store), "written", "anti")
    if missing.height:
        names = missing.select(id=pl.concat_list("consumer_id", "written"), file="file")
        rows = names.explode("id").unique().sort("id", "file").with_columns(line=None)
        store.append(KEPT_TABLE, rows.cast(ENTRIES))
        yield (
            f"{missing.height:,} opt-outs or bounces of {listing(missing['file'].unique().sort())} did "
            "not come again. Those people stay suppressed. If those rows were wrong, name the file "
            "under ignore in cfo.toml."
        )
