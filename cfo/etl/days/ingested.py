"""Read the logs in a workspace, as every command after ingest does through `Logs`.

It rebuilds the context (context.py) as the latest ingest had it, and runs queries of sql/days on
the stored events. Paths and days are not stored, but worked out anew each time that they are
needed.
"""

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
from cfo.etl.days import send_times
from cfo.etl.days.context import Context
from cfo.etl.days.rules import Result, map_parts, person_events
from cfo.etl.days.tallies import Tallies, by_topic, stored_tallies, tallies_of
from cfo.etl.days.whole_log import build_context
from cfo.etl.read.finding.discover import parsed
from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.loads import narrowed
from cfo.etl.read.storing.vocabulary import with_meanings, with_streams_aside
from cfo.store import notes
from cfo.store.database import Store

_ROWS_PER_BATCH = 1_000_000


class Logs:
    """This holds the logs as the latest ingest left them, with their settings and context."""

    def __init__(self, store: Store) -> None:
        ingested = notes.LOGS.read(store)
        if ingested is None:
            raise CfoError(f"{store.name} holds no logs. Run `cfo ingest LOGS` first.")
        self.store = store
        self.ingested = ingested
        self.funnel = ingested.funnel
        self.config = parsed(notes.SETTINGS_FILE.read(store))
        catalog = Catalog(store, self.config)
        self.loads = catalog.active
        self.rows = int(catalog.vocabulary["rows"].sum())  # the number of stored events
        words = with_meanings(catalog.vocabulary, self.loads, self.config)
        self.vocabulary = with_streams_aside(store, words, self.loads, self.config)
        context = build_context(
            store, self.config, self.loads, self.vocabulary, ingested.now, ingested.types
        )
        # A feed is one kind of event, and has stopped if it ends long before the log does. Without
        # purchases or sends (`ends_paths`), the days after that cannot be used.
        stalls = [feed.last_date for feed in ingested.stopped_feeds if feed.ends_paths]
        if stalls:
            # A feed's last date may be only partly there.
            last_whole_date = datetime.date.fromisoformat(min(stalls)) - datetime.timedelta(1)
            context = replace(context, stalled_after=last_whole_date)
        # Workspaces of formats 1 and 2 have no stored send times.
        times = notes.SEND_TIMES.read(store) or send_times.from_a_sample(
            store, context, self.loads, send_times.sampled_shards(context)
        )
        self.context = replace(context, send_times=times)

    @cached_property
    def tallies(self) -> Tallies:
        """Return the log's summary counts (tallies.py)."""
        rows = stored_tallies(self.store)
        if rows is None:  # An upgraded workspace has none stored until its next ingest.
            parts = self.map_parts(partial(tallies_of, self.context))
            rows = [row for part in parts for row in part]
        return by_topic(rows)

    @property
    def orders_known_until(self) -> datetime.date | None:
        """Return the last date up to which the log has all orders, whether or not it has all sends."""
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
        """Call `work` with a runner of each part of the consumers' events, and yield the results.

        `context` stands in for that of the latest ingest. `only` has the `consumer_id` of those
        wanted.
        """
        rows = self.rows
        if only is not None:  # Estimate how many of the events are theirs.
            n_consumers = max(self.ingested.consumers, 1)
            rows = self.rows * min(only.height, n_consumers) // n_consumers
        return map_parts(work, self.store, context or self.context, self.loads, rows, only)

    def map_words(
        self, work: Callable[[sql.Runner], Result], words: pl.DataFrame
    ) -> Iterator[Result]:
        """Do as `map_parts` does, for work that reads only the events of these vocabulary rows."""
        rows = int(words["rows"].sum())
        return map_parts(work, self.store, self.context, self.loads, rows, words=words)

    def started_since(self, date: datetime.date) -> pl.DataFrame:
        """Return the `consumer_id` of all whose path starts from that date on, and a few others."""
        if journey := self.config.journey:
            # A journey starts some time after its trigger. A delay in hours can reach over one more
            # midnight, and over another when the clocks change.
            margin = 2 if journey.hours else 0
            date -= datetime.timedelta(journey.delay.days + margin)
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
        """Yield the table of days in batches, sorted by consumer and day.

        The first batch is empty, so that there always is one with the columns. `only` has the
        `consumer_id` of the few consumers wanted.
        """
        folder = Path(tempfile.mkdtemp(dir=self.store.scratch))

        def write_days(part: sql.Runner) -> str:
            file = str(folder / f"{uuid.uuid4().hex}.parquet")
            part.relation("days/days").to_parquet(file)
            return glob.escape(file)

        files = list(self.map_parts(write_days, only=only))
        db = self.store.db
        db.execute("set preserve_insertion_order = true")
        ordered = db.read_parquet(files, hive_partitioning=False).order("consumer_id, day")
        packing = self.context.packing
        yield packing.decoded(ordered.limit(0).pl(), self.funnel)
        for batch in ordered.to_arrow_reader(_ROWS_PER_BATCH):
            yield packing.decoded(pl.DataFrame(batch), self.funnel)
