"""Which of the log's words are marketing mail and its responses, and which can give a person an arm."""

import polars as pl

from cfo.etl.days.ingested import Logs
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.meaning.type_names import LABEL_SEPARATOR
from cfo.etl.read.storing.vocabulary import with_events
from cfo.evidence.checks import SEND, SIGNUP

# Why a row has no event: it is a send all the same, or it is an event that only the firm knows.
_UNCOUNTED_SENDS = ("not_received", "other_channel")
_OWN_EVENTS = ("unmapped_event", "ignored_event", "no_event_of_its_own", "arm_only")
_LABEL = (
    pl.col("label")
    .str.strip_chars_start(LABEL_SEPARATOR)
    .str.split(LABEL_SEPARATOR)
    .list.first()
    .str.strip_chars()
)


def with_background_as_mail(logs: Logs) -> pl.DataFrame:
    """Return the vocabulary as if no marketing mail were background."""
    if not (logs.config.background or logs.config.streams):
        return logs.vocabulary
    return with_events(
        logs.vocabulary, logs.loads, logs.config.model_copy(update={"background": []})
    )


def mail_words(logs: Logs) -> pl.DataFrame:
    """Return the sends, opens and clicks, background mail's too. Transactional sends are 'aside'."""
    words = with_background_as_mail(logs)
    flagged = [load.id for load in logs.loads if load.source.flag]
    return (
        words.filter(pl.col("event").is_in([*SENDS, "aside", "open", "click"]))
        .unique("word_id")
        .select(
            "word_id",
            _LABEL,
            pl.col("event").replace("delivered", "sent"),
            is_flag=pl.col("load_id").is_in(flagged),
        )
    )


def arm_words(logs: Logs) -> pl.DataFrame:
    """Return the words that can give an arm. A response or an order cannot, as only some people have one."""
    event, why = pl.col("event"), pl.col("why")
    entered_by = (
        pl.when(event == "signup")
        .then(pl.lit(SIGNUP))
        .when(event.is_in([*SENDS, "background", "aside", "dropped"]) | why.is_in(_UNCOUNTED_SENDS))
        .then(pl.lit(SEND))
        .when((event == "signal") | why.is_in(_OWN_EVENTS))
        .then("name")
    )
    words = logs.vocabulary.unique("word_id").select("word_id", _LABEL, entered_by=entered_by)
    return words.drop_nulls("entered_by")
