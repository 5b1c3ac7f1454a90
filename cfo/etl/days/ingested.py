"""The ingested logs as tables: days, and counts of days."""

import datetime
import glob
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import duckdb
import polars as pl

from cfo import sql
from cfo.base.errors import CfoError
from cfo.etl.days.rules import Result, map_parts, person_events
from cfo.etl.days.send_times import with_send_times
from cfo.etl.days.totals import tally
from cfo.etl.days.whole_log import WORDS, Context, build_context
from cfo.etl.read.finding.discover import parsed
from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.loads import SHARDS
from cfo.etl.read.storing.vocabulary import with_events
from cfo.store import notes
from cfo.store.database import Store, threads_within

_ROWS_PER_BATCH = 1_000_000


class Logs:
    """The logs as the latest ingest left them."""

    def __init__(self, store: Store) -> None:
        ingested = notes.LOGS.read(store)
        if ingested is None:
            raise CfoError(f"{store.folder} holds no logs. Run `cfo ingest LOGS` first.")
        self.store, self.ingested, self.funnel = store, ingested, ingested.funnel
        self.config = parsed(notes.SETTINGS_FILE.read(store))
        catalog = Catalog(store, self.config)
        self.loads, self.rows = catalog.active, int(catalog.vocabulary["rows"].sum())
        self.vocabulary = with_events(catalog.vocabulary, self.loads, self.config)
        context = build_context(
            store, self.config, self.loads, self.vocabulary, ingested.now, ingested.types
        )
        stalls = [feed.last_date for feed in ingested.stopped_feeds if feed.ends_paths]
        if stalls:  # A feed's last date may be only partly there.
            whole = datetime.date.fromisoformat(min(stalls)) - datetime.timedelta(1)
            context = replace(context, stalled_after=whole)
        times = notes.SEND_TIMES.read(store)  # formats 1 and 2 have none
        self.context = (
            replace(context, send_times=times)
            if times
            else with_send_times(store, context, self.loads, self.vocabulary)
        )

    def map_parts(
        self,
        work: Callable[[Store], Result],
        context: Context | None = None,
        only: pl.DataFrame | None = None,
        sharing: Mapping[str, duckdb.DuckDBPyRelation] = {},
    ) -> Iterator[Result]:
        """As in `rules.map_parts`. Each part also sees the tables of `sharing`."""
        copies = {table: self.store.shared(rows) for table, rows in sharing.items()}

        def with_copies(part: Store) -> Result:
            for table, copy in copies.items():
                part.db.register(table, part.db.read_parquet(copy, hive_partitioning=False))
            return work(part)

        everyone = max(self.ingested.consumers, 1)
        rows = self.rows if only is None else self.rows * min(only.height, everyone) // everyone
        return map_parts(with_copies, self.store, context or self.context, self.loads, rows, only)

    def start_dates(self) -> dict[str, int]:
        """The paths that begin on each date. An earlier release did not keep this tally."""
        found = Counter(tally(self.store, "start_dates"))
        if self.ingested.consumers and not found:
            given = {"sign": 1, "starts_with": self.context.starts_with}
            for rows in self.map_parts(lambda part: sql.frame(part.db, "totals/tallies", **given)):
                for date, paths in rows.filter(topic="start_dates")["key", "amount"].rows():
                    found[date] += paths
        return found

    def started_since(self, date: datetime.date) -> pl.DataFrame:
        """The `consumer_id` of all whose path starts on that date or later, and of a few others."""
        context = self.context
        words = self.vocabulary.filter(
            pl.col("event").is_in(context.starts_with), pl.col("date") >= date
        ).select(WORDS)
        ids = set(words["load_id"])
        loads = [load for load in self.loads if load.id in ids]
        with self.store.apart(self.store.memory, threads_within(self.store.memory)) as side:
            side.db.register(
                "recent_events", person_events(side, context, loads, range(SHARDS), None)
            )
            return sql.frame(side.db, "live/recent_starters", starting_words=words, since=date)

    def cells(self) -> pl.DataFrame:
        """Days per fold, holdout, state, action and outcome."""
        return self.context.packing.decoded(sql.frame(self.store.db, "totals/cells"), self.funnel)

    def days(self, only: pl.DataFrame | None = None) -> Iterator[pl.DataFrame]:
        """The days table in batches, by consumer and day. It is not stored, but worked out anew.

        `only` has the `consumer_id` of the few consumers wanted.
        """
        folder = Path(tempfile.mkdtemp(dir=self.store.scratch))

        def written(part: Store) -> str:
            file = str(folder / f"{part.scratch.name}.parquet")
            part.db.sql(sql.text("days/days")).to_parquet(file)
            return glob.escape(file)

        files, db = list(self.map_parts(written, only=only)), self.store.db
        db.execute("set preserve_insertion_order = true")
        ordered = db.read_parquet(files, hive_partitioning=False).order("consumer_id, day")
        packing = self.context.packing
        yield packing.decoded(ordered.limit(0).pl(), self.funnel)
        for batch in ordered.to_arrow_reader(_ROWS_PER_BATCH):
            yield packing.decoded(pl.DataFrame(batch), self.funnel)
