"""Find who must not be mailed, why, and which row says so. Nothing else in cfo decides this.

Such a person is *suppressed*. The rules are in sql/suppression. This file picks the few *words* of
the log that can bear on them (a word is one distinct way in which a file describes events), so that
only those events are read.
"""

from collections.abc import Sequence

import polars as pl

from cfo import sql
from cfo.etl.days.context import Context
from cfo.etl.days.rules import person_events
from cfo.etl.read.finding.discover import matches
from cfo.etl.read.storing.identity import LINKS
from cfo.etl.read.storing.loads import Load, Values, narrowed
from cfo.etl.read.storing.vocabulary import SUPPRESSES
from cfo.store.database import Store

# These are the reasons, with their wording. A person who has several is given the first.
REASONS = {
    "unsubscribed": "unsubscribed or complained",
    "bounced": "hard-bounced",
    "opted_out": "opted out, without consent or suppressed, going by the logs",
    "block_list": "on a block list",
    "converted": "converted",
    "awaiting_payment": "has an order that awaits payment",
}
# This stored table is a block list of the people whose suppressing rows a rebuild did not find again.
KEPT_TABLE = "kept_bars"
_NOBODY = pl.Schema({"consumer_id": pl.String}).to_frame()


def find_suppressions(
    store: Store,
    context: Context,
    loads: Sequence[Load],
    listed: pl.DataFrame,
    people: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """Return a row of sql/suppression/suppressions.sql for each of `people` who must not be mailed.

    `people` has `consumer_id` and `start_date`. `listed` has the entries of the block lists in
    cfo.toml, from `block_list.configured_entries`. Without `people`, everyone whom an event or a
    list names is judged, and a purchase suppresses nobody.
    """
    listed = _with_kept_entries(store, context, listed)
    words = context.meanings
    list_loads = [load.id for load in loads if _is_a_block_list(load)]
    # These words suppress a person: an unsubscribe, a bounce, or a value that forbids mail (`bars`).
    stopping = words.filter(SUPPRESSES).with_columns(is_list=pl.col("load_id").is_in(list_loads))
    choices = words.filter(SUPPRESSES | pl.col("event").eq_missing("resubscribe"))
    has_lists = bool(listed.height or stopping["is_list"].any())

    # A yes matters only if somebody's consent is "not yet" given, since nothing else can be lifted.
    may_lift = bool((stopping["not_yet"] > 0).any())
    agreeing = words.filter(pl.col("agrees") > 0) if may_lift else words.clear()

    tables: Values
    if people is None:
        # A domain on a list may suppress anyone who starts a path, so they must all be found.
        other_words = context.starting_words if has_lists else words.clear()
        tables = {
            "asked": sql.select("everyone_named"),
            "people": _NOBODY,
            "no_purchases": sql.empty("no_purchases"),
        }
    else:
        other_words = context.order_words
        tables = {
            "asked": sql.select("people"),
            "people": people.select("consumer_id", "start_date"),
        }
    if not may_lift:
        tables["lifted"] = sql.empty("lifted")
    is_a_journey = context.config.journey is not None and people is not None
    if not is_a_journey:
        tables |= {name: sql.empty(name) for name in ("journey_entries", "awaiting_payment")}
    triggers = context.starting_words if is_a_journey else words.clear()

    needed_words = (choices, agreeing, other_words, triggers)
    load_ids = {load_id for frame in needed_words for load_id in frame["load_id"]}
    values = person_events(store, context, [load for load in loads if load.id in load_ids])
    values = narrowed(values, *needed_words)
    links = store.read("links") if listed.height or stopping.height else None
    with store.beside() as side:
        return side.sql.given(**values | tables).frame(
            "suppression/suppressions",
            events=sql.select("noted_events"),
            choice_words=choices.select("word_id"),
            stopping=stopping.select("word_id", "event", "bars", "not_yet", "is_list"),
            agreeing_words=agreeing.select("word_id", "agrees"),
            starting_words=other_words.select("word_id"),
            trigger_words=triggers.select("word_id"),
            listed=listed,
            all_links=LINKS.to_frame() if links is None else links,
            has_lists=has_lists,
            is_a_journey=is_a_journey,
            has_shared_names=context.names["is_shared"].any(),
            reasons=list(REASONS),
        )


def _with_kept_entries(store: Store, context: Context, listed: pl.DataFrame) -> pl.DataFrame:
    """Add the entries that rebuilds have kept, except those from files that cfo.toml ignores."""
    kept = store.read(KEPT_TABLE)
    if kept is None:
        return listed
    files = [file for file in kept["file"].unique() if not matches(context.config.ignore, file)]
    return pl.concat([listed, kept.filter(pl.col("file").is_in(files))])


def everyone_suppressed(
    store: Store, context: Context, loads: Sequence[Load], listed: pl.DataFrame
) -> pl.DataFrame:
    """Return everyone whom an event or a list suppresses, whether or not they have signed up."""
    if (
        listed.is_empty()
        and not store.has(KEPT_TABLE)
        and context.meanings.filter(SUPPRESSES).is_empty()
    ):
        return _NOBODY.with_columns(
            reason=pl.lit(None, pl.String), occurred_at=pl.lit(None, pl.Datetime("us"))
        )
    return find_suppressions(store, context, loads, listed)


def _is_a_block_list(load: Load) -> bool:
    """Return whether the load is a list of names to suppress, and not a log of events.

    Only on a list does `@example.com` mean a domain. Among events it is a damaged address.
    """
    kind = load.source.every_row
    return kind == "suppressed" or (kind == "unsubscribe" and not load.source.time)
