"""The ingested logs as tables: days, and counts of days."""

import datetime
import glob
import tempfile
import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import polars as pl

from cfo import sql
from cfo.base.errors import CfoError
from cfo.etl.days import send_times, totals
from cfo.etl.days.rules import Result, map_parts, person_events
from cfo.etl.days.whole_log import Context, build_context
from cfo.etl.read.finding.discover import parsed
from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.loads import narrowed
from cfo.etl.read.storing.vocabulary import with_events, with_streams_aside
from cfo.store import notes
from cfo.store.database import Store

_ROWS_PER_BATCH = 1_000_000


class Logs:
    """The logs as the latest ingest left them."""

    def __init__(self, store: Store) -> None:
        ingested = notes.LOGS.read(store)
        if ingested is None:
            raise CfoError(f"{store.name} holds no logs. Run `cfo ingest LOGS` first.")
        self.store, self.ingested, self.funnel = store, ingested, ingested.funnel
        self.config = parsed(notes.SETTINGS_FILE.read(store))
        catalog = Catalog(store, self.config)
        self.loads, self.rows = catalog.active, int(catalog.vocabulary["rows"].sum())
        words = with_events(catalog.vocabulary, self.loads, self.config)
        self.vocabulary = with_streams_aside(store, words, self.loads, self.config)
        context = build_context(
            store, self.config, self.loads, self.vocabulary, ingested.now, ingested.types
        )
        stalls = [feed.last_date for feed in ingested.stopped_feeds if feed.ends_paths]
        if stalls:  # A feed's last date may be only partly there.
            whole = datetime.date.fromisoformat(min(stalls)) - datetime.timedelta(1)
            context = replace(context, stalled_after=whole)
        # Formats 1 and 2 have no send times.
        times = notes.SEND_TIMES.read(store) or send_times.from_a_sample(
            store, context, self.loads, send_times.sampled_shards(context)
        )
        self.context = replace(context, send_times=times)

    @cached_property
    def tallies(self) -> totals.Tallies:
        """An upgraded workspace has none stored until its next ingest."""
        rows = totals.stored_tallies(self.store)
        if rows is None:
            rows = [
                row
                for part in self.map_parts(partial(totals.tallies_of, self.context))
                for row in part
            ]
        return totals.by_topic(rows)

    @property
    def orders_known_until(self) -> datetime.date | None:
        """The last date with all its orders, whether or not the log has every send up to it."""
        stalls = [
            datetime.date.fromisoformat(feed.last_date) - datetime.timedelta(1)
            for feed in self.ingested.stopped_feeds
            if feed.kind == "conversions"
        ]
        return min(filter(None, [self.context.last_date, *stalls]), default=None)

    def map_parts(
        self,
        work: Callable[[sql.Runner], Result],
        context: Context | None = None,
        only: pl.DataFrame | None = None,
    ) -> Iterator[Result]:
        """As in `rules.map_parts`."""
        everyone = max(self.ingested.consumers, 1)
        rows = self.rows if only is None else self.rows * min(only.height, everyone) // everyone
        return map_parts(work, self.store, context or self.context, self.loads, rows, only)

    def map_words(
        self, work: Callable[[sql.Runner], Result], words: pl.DataFrame
    ) -> Iterator[Result]:
        """Do as `map_parts`, for work that reads only these rows of the vocabulary."""
        rows = int(words["rows"].sum())
        return map_parts(work, self.store, self.context, self.loads, rows, words=words)

    def started_since(self, date: datetime.date) -> pl.DataFrame:
        """The `consumer_id` of all whose path starts on that date or later, and of a few others."""
        if journey := self.config.journey:
            # Hours can reach over one more midnight, and another when the clocks change.
            date -= datetime.timedelta(journey.delay.days + (2 if journey.hours else 0))
        words = self.vocabulary.filter(pl.col("date") >= date).join(
            self.context.starting_words, "word_id", "semi"
        )
        ids = set(words["load_id"])
        given = person_events(
            self.store, self.context, [load for load in self.loads if load.id in ids]
        )
        given |= {"starting_words": words.select("word_id"), "since": date}
        return self.store.sql.frame("live/recent_starters", **narrowed(given, words))

    def days(self, only: pl.DataFrame | None = None) -> Iterator[pl.DataFrame]:
        """The days table in batches, by consumer and day. It is not stored, but worked out anew.

        `only` has the `consumer_id` of the few consumers wanted.
        """
        folder = Path(tempfile.mkdtemp(dir=self.store.scratch))

        def written(part: sql.Runner) -> str:
            file = str(folder / f"{uuid.uuid4().hex}.parquet")
            part.relation("days/days").to_parquet(file)
            return glob.escape(file)

        files, db = list(self.map_parts(written, only=only)), self.store.db
        db.execute("set preserve_insertion_order = true")
        ordered = db.read_parquet(files, hive_partitioning=False).order("consumer_id, day")
        packing = self.context.packing
        yield packing.decoded(ordered.limit(0).pl(), self.funnel)
        for batch in ordered.to_arrow_reader(_ROWS_PER_BATCH):
            yield packing.decoded(pl.DataFrame(batch), self.funnel)
