"""Number the labels of the firm's marketing mail, and say which of them belong to each stream.

A label is what the log calls an email: its name, perhaps joined with its tags and ids. A stream picks its
labels by patterns in cfo.toml. A word is one distinct kind of row in the log, such as an open of one
label in one file, and the vocabulary lists every word with the event that it stands for.
"""

import datetime

import polars as pl

from cfo.base.settings.campaign import WEEKDAYS
from cfo.base.settings.streams import Stream
from cfo.campaign.measuring.words import with_background_as_mail
from cfo.etl.days.ingested import Logs
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.meaning.type_names import LABEL_SEPARATOR, matches_stream

_FAILURES = ("bounce", "dropped")  # the events of a send that did not arrive


class Labels:
    """This holds every label that was ever sent. A label's number is its position in `names`."""

    def __init__(self, logs: Logs) -> None:
        self.logs = logs
        self.vocabulary = with_background_as_mail(logs)
        is_usable = pl.col("problem").is_null() & (pl.col("first_at") <= logs.context.now)
        sends = self.vocabulary.filter(pl.col("event").is_in(SENDS), is_usable)
        self.first_send: datetime.date | None = sends.select(pl.min("date")).item()
        by_weekday = sends.group_by("label", weekday=pl.col("date").dt.weekday()).agg(
            pl.sum("rows"), pl.max("date")
        )
        # Each label has a row, with the weekday on which it mostly went (1 is Monday) and its last date.
        self._sent = (
            by_weekday.sort("rows", "weekday")
            .group_by("label")
            .agg(pl.last("weekday"), last_date=pl.max("date"))
            .sort("label")
        )
        self.names: list[str] = self._sent["label"].to_list()

    def of(self, stream: Stream, since: datetime.date = datetime.date.min) -> frozenset[int]:
        """Return the numbers of the stream's labels that were sent on that date or later."""
        return frozenset(
            number
            for number, (label, weekday, last_date) in enumerate(self._sent.iter_rows())
            if last_date >= since and matches_stream(label, stream)
            if not stream.weekdays or WEEKDAYS[weekday - 1] in stream.weekdays
        )

    def shown(self, label: int) -> str:
        """Return the name under which a message shows the label with this number."""
        return self.names[label].split(LABEL_SEPARATOR)[0].strip()

    def vocabulary_of(self, *events: str) -> pl.DataFrame:
        """Return the vocabulary's rows of these events. A send that did not arrive is the event "failed"."""
        event = pl.col("event").replace(dict.fromkeys(_FAILURES, "failed"))
        return self.vocabulary.with_columns(event).filter(pl.col("event").is_in(events))

    def words(self, *events: str) -> pl.DataFrame:
        """Return the words of these events, as the table `mail_words` of sql/measuring/mail_rows.sql.

        Each has its label's number, or null if no send has that label.
        """
        flag_loads = [load.id for load in self.logs.loads if load.source.flag]
        number = pl.col("label").replace_strict(
            self.names, range(len(self.names)), default=None, return_dtype=pl.Int32
        )
        # A response with an empty label may be to any email, so it gets null too.
        names_an_email = (pl.col("label") != "") | pl.col("event").is_in(SENDS)
        return (
            self.vocabulary_of(*events)
            .unique("word_id")
            .select(
                "word_id",
                "event",
                label=pl.when(names_an_email).then(number),
                is_flag=pl.col("load_id").is_in(flag_loads),
            )
        )
