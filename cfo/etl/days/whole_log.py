"""Work out the facts about the whole log that the rules need before they look at any one consumer.

The result is a `Context` (context.py). Nearly all of it comes from the *vocabulary*, a small table
that counts the stored events by date and by *word*, so the events themselves are seldom read. A
word is one distinct way in which a file describes events: their name, label, status and so on.
"""

import datetime
from collections.abc import Sequence
from functools import partial

import polars as pl

from cfo.base.settings.config import Config
from cfo.etl.days import email_types
from cfo.etl.days.context import Context, date_range
from cfo.etl.days.order_words import loose_changes, order_words
from cfo.etl.read.meaning import type_names
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.storing.identity import stored_names
from cfo.etl.read.storing.loads import Load
from cfo.store import notes
from cfo.store.database import Store


def row_reason(config: Config) -> pl.Expr:
    """Return an expression for why a row of the vocabulary is left out before any rule sees it.

    It is null for a row that is usable. summary.py has the wording of each reason.
    """
    dates, event = date_range(config), pl.col("event")
    names_only_an_order = event.is_in(["refund", "cancel"]) & (pl.col("problem") == "no_consumer")
    is_machine_response = pl.col("machine") & event.is_in(["open", "click"])
    return (
        pl.when(event.is_null())
        .then(pl.col("why"))
        .when(names_only_an_order)
        .then(pl.lit("change_by_order_id"))
        .when(pl.col("problem").is_not_null())
        .then(pl.col("problem"))
        .when(~pl.col("date").is_between(dates["since"], dates["until"]))
        .then(pl.lit("outside_since_until"))
        .when(is_machine_response & (not config.keep_machine_events))
        .then(pl.lit("machine_event"))
    )


def build_context(
    store: Store,
    config: Config,
    loads: Sequence[Load],
    vocabulary: pl.DataFrame,
    now: datetime.datetime,
    types: Sequence[str] | None = None,
) -> Context:
    """Return the context of these loads, as it is at the time `now` (in UTC).

    `vocabulary` must have each word's meaning, as `with_meanings` adds it. The email `types` are
    worked out from the log and the settings, unless they are given.
    """
    usable = vocabulary.filter(row_reason(config).is_null(), pl.col("first_at") <= now)
    sends = usable.filter(pl.col("event").is_in(SENDS))
    sent_labels = sends["label"].unique().sort().to_list()
    type_of = partial(type_names.type_of, config=config, learnt=notes.OWN_LABELS.read(store) or {})
    if types is None and config.types:
        types = email_types.configured_types(config, usable, sent_labels)
    elif types is None:
        types = email_types.types_from_labels(store, config, loads, sends, type_of, now)
    email_types.check_types(config, types)
    words = _meaningful_words(vocabulary, loads)
    words_of_orders = order_words(vocabulary, loads)
    return Context(
        config=config,
        now=now,
        types=tuple(types),
        meanings=email_types.with_types(words, config, types, sent_labels, type_of),
        usable=usable,
        names=stored_names(store),
        order_words=words_of_orders,
        loose_changes=loose_changes(store, loads, vocabulary, words_of_orders),
        has_orders=_orders_may_change(words_of_orders, loads) or config.reward.column is not None,
        has_signups=bool((usable["event"] == "signup").any()),
        first_send=sends.select(pl.col("date").min()).item(),
        last_date=usable.select(pl.col("date").max()).item(),
    )


def _meaningful_words(vocabulary: pl.DataFrame, loads: Sequence[Load]) -> pl.DataFrame:
    """Return a row for each word that is an event, forbids mail (`bars`) or gives consent (`agrees`).

    `is_flag` marks the words that were read from a yes-or-no column, such as `opened`.
    """
    meaningful = vocabulary.filter(
        pl.col("event").is_not_null() | pl.col("bars") | (pl.col("agrees") > 0)
    )
    is_flag = pl.col("load_id").is_in([load.id for load in loads if load.source.flag])
    return meaningful.unique("word_id", maintain_order=True).select(
        "word_id", "load_id", "name", "label", "event", "bars", "not_yet", "agrees", is_flag=is_flag
    )


def _orders_may_change(words_of_orders: pl.DataFrame, loads: Sequence[Load]) -> bool:
    """Return whether any logged conversion could turn out to be no purchase of its own.

    It cannot if conversions are bare events with no id, amount, refund or renewal. The costly
    queries about orders are then skipped.
    """
    loads_with_orders = set(words_of_orders["load_id"])
    # A load with no columns is of a provider's records, which always describe their orders.
    has_details = any(
        not load.columns or load.source.refunded or load.source.amount or load.source.order
        for load in loads
        if load.id in loads_with_orders
    )
    is_no_plain_sale = (words_of_orders["role"] != "convert") | words_of_orders[
        "kind"
    ].is_not_null()
    return has_details or bool(is_no_plain_sale.any())
