"""Who must not be mailed, why, and on which row's word. Nothing else decides this."""

from collections.abc import Sequence

import polars as pl

from cfo import sql
from cfo.etl.days.rules import person_events
from cfo.etl.days.whole_log import Context
from cfo.etl.read.finding.discover import matches
from cfo.etl.read.storing.identity import LINKS
from cfo.etl.read.storing.loads import Load, Values, narrowed
from cfo.etl.read.storing.vocabulary import STOPS
from cfo.store.database import Store

# The first that applies is a person's reason.
REASONS = {
    "unsubscribed": "unsubscribed or complained",
    "bounced": "hard-bounced",
    "opted_out": "opted out, without consent or suppressed, going by the logs",
    "block_list": "on a block list",
    "converted": "converted",
    "awaiting_payment": "has an order that awaits payment",
}
KEPT_TABLE = "kept_bars"  # a block list of those whose rows a rebuild did not find again
_NOBODY = pl.Schema({"consumer_id": pl.String}).to_frame()


def find_suppressions(
    store: Store,
    context: Context,
    loads: Sequence[Load],
    listed: pl.DataFrame,
    people: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """A row of sql/suppression/suppressions.sql for each of `people` who must not be mailed.

    `people` has `consumer_id` and `start_date`; `listed` is from `block_list.configured_entries`.
    Only barring rows and these people's orders are read. Without `people`, it is everyone whom a
    row or a list names, and a purchase is no bar.
    """
    words, event = context.meanings, pl.col("event")
    if (kept := store.read(KEPT_TABLE)) is not None:
        heeded = [
            file for file in kept["file"].unique() if not matches(context.config.ignore, file)
        ]
        listed = pl.concat([listed, kept.filter(pl.col("file").is_in(heeded))])
    lists = [load.id for load in loads if _is_a_block_list(load)]
    stopping = words.filter(STOPS).with_columns(is_list=pl.col("load_id").is_in(lists))
    choices = words.filter(STOPS | event.eq_missing("resubscribe"))
    has_lists = bool(listed.height or stopping["is_list"].any())
    may_lift = bool((stopping["not_yet"] > 0).any())
    agreeing = words.filter(pl.col("agrees") > 0, may_lift)
    if people is None:  # A domain on a list may bar anyone who starts a path.
        others = context.starting_words.filter(has_lists)
        own: Values = {
            "asked": sql.select("everyone_named"),
            "people": _NOBODY,
            "no_purchases": sql.empty("no_purchases"),
        }
    else:
        others = context.order_words
        own = {"asked": sql.select("people"), "people": people.select("consumer_id", "start_date")}
    if not may_lift:
        own["lifted"] = sql.empty("lifted")
    is_a_journey = context.config.journey is not None and people is not None
    if not is_a_journey:
        own |= {name: sql.empty(name) for name in ("journey_entries", "awaiting_payment")}
    triggers = context.starting_words.filter(is_a_journey)
    having = {load for each in (choices, agreeing, others, triggers) for load in each["load_id"]}
    values = person_events(store, context, [load for load in loads if load.id in having])
    values = narrowed(values, choices, agreeing, others, triggers)
    links = store.read("links") if listed.height or stopping.height else None
    with store.beside() as side:
        return side.sql.given(**values | own).frame(
            "suppression/suppressions",
            events=sql.select("noted_events"),
            choice_words=choices.select("word_id"),
            stopping=stopping.select("word_id", "event", "bars", "not_yet", "is_list"),
            agreeing_words=agreeing.select("word_id", "agrees"),
            starting_words=others.select("word_id"),
            trigger_words=triggers.select("word_id"),
            listed=listed,
            all_links=LINKS.to_frame() if links is None else links,
            has_lists=has_lists,
            is_a_journey=is_a_journey,
            has_shared_names=context.names["is_shared"].any(),
            reasons=list(REASONS),
        )


def everyone_suppressed(
    store: Store, context: Context, loads: Sequence[Load], listed: pl.DataFrame
) -> pl.DataFrame:
    """Whether or not they have signed up."""
    if (
        listed.is_empty()
        and not store.has(KEPT_TABLE)
        and context.meanings.filter(STOPS).is_empty()
    ):
        return _NOBODY.with_columns(
            reason=pl.lit(None, pl.String), occurred_at=pl.lit(None, pl.Datetime("us"))
        )
    return find_suppressions(store, context, loads, listed)


def _is_a_block_list(load: Load) -> bool:
    """Only there does `@example.com` mean a domain. Among events it is a damaged address."""
    kind = load.source.every_row
    return kind == "suppressed" or (kind == "unsubscribe" and not load.source.time)
