"""A rebuild forgets what the files no longer hold, except that someone must not be mailed."""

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
from cfo.etl.read.storing.vocabulary import with_events
from cfo.store import notes
from cfo.store.database import Store

_BARS = pl.Schema(
    dict.fromkeys(("consumer_id", "written", "file"), pl.String()) | {"is_intact": pl.Boolean()}
)


def lasting_suppressions(store: Store) -> pl.DataFrame:
    """Whom the stored events bar, and whether the file still says so. A "not yet" does not last."""
    ingested = notes.LOGS.read(store)
    if ingested is None:
        return _BARS.to_frame()
    catalog = Catalog(store, parsed(notes.SETTINGS_FILE.read(store)))
    # A folder that was lost is a reason to rebuild.
    loads = [load for load in catalog.active if folder_of(store, load.folder).is_dir()]
    words = with_events(catalog.vocabulary, loads, catalog.config)
    context = build_context(
        store, catalog.config, loads, words, datetime.datetime.max, ingested.types
    )
    bars = everyone_suppressed(store, context, loads, ENTRIES.to_frame())
    if bars.is_empty():
        return _BARS.to_frame()
    lasting = context.meanings.filter(pl.col("not_yet").fill_null(0) == 0)
    bars = bars.join(lasting.select("word_id", "load_id"), "word_id")
    barring = [load for load in loads if load.id in bars["load_id"]]
    files = {load.id: load.path for load in barring}
    intact = [load.id for load in barring if still_holds(load, Path(load.path))]
    return bars.select(
        "consumer_id",
        "written",
        file=pl.col("load_id").replace_strict(files, return_dtype=pl.String),
        is_intact=pl.col("load_id").is_in(intact),
    ).cast(_BARS)


def keep_missing(store: Store, before: pl.DataFrame) -> Iterator[str]:
    """A file that was read again whole has the last word, since its settings may have been mended."""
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
            "not come again. Those people stay barred. If those rows were wrong, name the file under "
            "ignore in cfo.toml."
        )
