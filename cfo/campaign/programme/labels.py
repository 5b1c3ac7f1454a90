"""The labels of the firm's marketing mail, numbered, and which of them each stream has."""

import datetime

import polars as pl

from cfo.base.settings.campaign import WEEKDAYS
from cfo.base.settings.streams import Stream
from cfo.campaign.measuring.words import with_background_as_mail
from cfo.etl.days.ingested import Logs
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.meaning.type_names import LABEL_SEPARATOR, matches_stream

_FAILURES = ("bounce", "dropped")


class Labels:
    """SQL knows a label by its position in `names`. One that no send has is null."""

    def __init__(self, logs: Logs) -> None:
        self.logs, self.vocabulary = logs, with_background_as_mail(logs)
        is_usable = pl.col("problem").is_null() & (pl.col("first_at") <= logs.context.now)
        sends = self.vocabulary.filter(pl.col("event").is_in(SENDS), is_usable)
        self.first_send: datetime.date | None = sends.select(pl.min("date")).item()
        by_weekday = sends.group_by("label", weekday=pl.col("date").dt.weekday()).agg(
            pl.sum("rows"), pl.max("date")
        )
        self._sent = (
            by_weekday.sort("rows", "weekday")
            .group_by("label")
            .agg(pl.last("weekday"), last_date=pl.max("date"))
            .sort("label")
        )
        self.names: list[str] = self._sent["label"].to_list()

    def of(self, stream: Stream, since: datetime.date = datetime.date.min) -> frozenset[int]:
        """Return the stream's labels that were sent on that date or later."""
        return frozenset(
            at
            for at, (label, weekday, last_date) in enumerate(self._sent.iter_rows())
            if last_date >= since and matches_stream(label, stream)
            if not stream.weekdays or WEEKDAYS[weekday - 1] in stream.weekdays
        )

    def shown(self, label: int) -> str:
        return self.names[label].split(LABEL_SEPARATOR)[0].strip()

    def rows(self, *events: str) -> pl.DataFrame:
        """Return the vocabulary's rows of these events. A send that did not arrive has "failed"."""
        event = pl.col("event").replace(dict.fromkeys(_FAILURES, "failed"))
        return self.vocabulary.with_columns(event).filter(pl.col("event").is_in(events))

    def words(self, *events: str) -> pl.DataFrame:
        """Return the words of these events, as sql/measuring/mail_rows.sql takes them."""
        flagged = [load.id for load in self.logs.loads if load.source.flag]
        number = pl.col("label").replace_strict(
            self.names, range(len(self.names)), default=None, return_dtype=pl.Int32
        )
        # A response with no label may be to any email.
        is_named = (pl.col("label") != "") | pl.col("event").is_in(SENDS)
        return (
            self.rows(*events)
            .unique("word_id")
            .select(
                "word_id",
                "event",
                label=pl.when(is_named).then(number),
                is_flag=pl.col("load_id").is_in(flagged),
            )
        )
