"""Pick out the kinds of row in the log that a test reads: marketing mail, and rows that can give an arm.

A word is one distinct kind of row, such as a send of the email "Welcome" in one file. The vocabulary
lists every word with the event that it stands for, and each row of the log has its `word_id`. A label is
an email's name. Background mail is marketing mail that is no part of the drip, such as a newsletter.
"""

import polars as pl

from cfo.etl.days.ingested import Logs
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.meaning.type_names import LABEL_SEPARATOR
from cfo.etl.read.storing.vocabulary import with_meanings
from cfo.evidence.checks import SEND, SIGNUP

# The column `why` says why a word stands for no event. For these reasons, it is a send all the same.
_UNCOUNTED_SENDS = ("not_received", "other_channel")
# For these, it is an event that only the firm knows, such as "entered_test".
_OWN_EVENTS = ("unmapped_event", "ignored_event", "no_event_of_its_own", "arm_only")
# A word's label may join several names of its email, such as a name and an id. This takes the first.
_FIRST_LABEL = (
    pl.col("label")
    .str.strip_chars_start(LABEL_SEPARATOR)
    .str.split(LABEL_SEPARATOR)
    .list.first()
    .str.strip_chars()
)


def with_background_as_mail(logs: Logs) -> pl.DataFrame:
    """Return the vocabulary in which background mail has ordinary sends, opens and clicks."""
    if not (logs.config.background or logs.config.streams):
        return logs.vocabulary
    without_background = logs.config.model_copy(update={"background": []})
    return with_meanings(logs.vocabulary, logs.loads, without_background)


def mail_words(logs: Logs) -> pl.DataFrame:
    """Return the words of sends, opens and clicks, including those of background mail.

    A transactional send has the event "aside". `is_flag` marks a file that gives a response as a yes or
    no on the row of its send, so that the response has no time of its own.
    """
    words = with_background_as_mail(logs)
    flag_loads = [load.id for load in logs.loads if load.source.flag]
    return (
        words.filter(pl.col("event").is_in([*SENDS, "aside", "open", "click"]))
        .unique("word_id")
        .select(
            "word_id",
            _FIRST_LABEL,
            pl.col("event").replace("delivered", "sent"),
            is_flag=pl.col("load_id").is_in(flag_loads),
        )
    )


def arm_words(logs: Logs) -> pl.DataFrame:
    """Return the words whose rows can give a person their arm, each with its kind as `entered_by`.

    An open, a click or an order cannot, since only the people who respond have one.
    """
    event, why = pl.col("event"), pl.col("why")
    is_send = event.is_in([*SENDS, "background", "aside", "dropped"]) | why.is_in(_UNCOUNTED_SENDS)
    is_own_event = (event == "signal") | why.is_in(_OWN_EVENTS)
    entered_by = (
        pl.when(event == "signup")
        .then(pl.lit(SIGNUP))
        .when(is_send)
        .then(pl.lit(SEND))
        .when(is_own_event)
        .then(pl.col("name"))
    )
    words = logs.vocabulary.unique("word_id").select("word_id", _FIRST_LABEL, entered_by=entered_by)
    return words.drop_nulls("entered_by")
