"""Who must not be mailed, why, and on which row's word. Nothing else decides this."""

from collections.abc import Sequence

import polars as pl

from cfo import sql
from cfo.etl.days.rules import person_events
from cfo.etl.days.whole_log import NOTHING, Context
from cfo.etl.read.storing.identity import LINKS
from cfo.etl.read.storing.loads import Load
from cfo.etl.read.storing.vocabulary import STOPS
from cfo.store.database import Store

# The first that applies is a person's reason.
REASONS = {
    "unsubscribed": "unsubscribed or complained",
    "bounced": "hard-bounced",
    "opted_out": "opted out, without consent or suppressed, going by the logs",
    "block_list": "on a block list",
    "converted": "converted",
}
_NOBODY = pl.Schema({"consumer_id": pl.String}).to_frame()


def find_bars(
    store: Store,
    context: Context,
    loads: Sequence[Load],
    listed: pl.DataFrame,
    people: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """A row of sql/bars/bars.sql for each of `people` who must not be mailed.

    `people` has `consumer_id` and `start_date`; `listed` is from `block_list.configured_entries`.
    Only barring rows and these people's orders are read. Without `people`, it is everyone whom a
    row or a list names, and a purchase is no bar.
    """
    words, event = context.meanings, pl.col("event")
    lists = [load.id for load in loads if _is_a_block_list(load)]
    stopping = words.filter(STOPS).with_columns(is_list=pl.col("load_id").is_in(lists))
    is_a_choice = STOPS | event.eq_missing("resubscribe")
    has_lists, may_lift = (
        bool(listed.height or stopping["is_list"].any()),
        bool((stopping["not_yet"] > 0).any()),
    )
    agreeing = words.filter(pl.col("agrees") > 0, pl.lit(may_lift))
    starting = words.filter(event.is_in(context.starts_with), pl.lit(has_lists and people is None))
    of_orders = context.order_words.filter(pl.lit(people is not None)).select(
        "load_id", "word_id", is_a_choice=False
    )
    noted = pl.concat(
        [words.filter(is_a_choice).select("load_id", "word_id", is_a_choice=True), of_orders]
    )
    having = {load for each in (noted, agreeing, starting) for load in each["load_id"]}
    links = store.read("links") if listed.height or stopping.height else None
    values = person_events(store, context, [load for load in loads if load.id in having]) | {
        "events": sql.MadeBy("bars/noted"),
        "noted_words": noted.unique("word_id", keep="first"),
        "stopping": stopping.select("word_id", "event", "bars", "not_yet", "is_list"),
        "agreeing_words": agreeing.select("word_id", "agrees"),
        "starting_words": starting.select("word_id"),
        "listed": listed,
        "all_links": LINKS.to_frame() if links is None else links,
        "lifted": None if may_lift else NOTHING,
        "has_lists": has_lists,
        "has_shared_names": context.names["is_shared"].any(),
        "reasons": list(REASONS),
    }
    if people is None:
        values |= {"people": _NOBODY, "asked": sql.MadeBy("bars/everyone")}
        values |= {"no_purchases": NOTHING} | (
            {} if values["has_resubscribes"] else {"undone": NOTHING}
        )
    else:
        values |= {
            "people": people.select("consumer_id", "start_date"),
            "asked": sql.select("people"),
        }
    with store.beside() as side:
        return side.sql.frame("bars/bars", **values)


def everyone_barred(
    store: Store, context: Context, loads: Sequence[Load], listed: pl.DataFrame
) -> pl.DataFrame:
    """Whether or not they have signed up."""
    if listed.is_empty() and context.meanings.filter(STOPS).is_empty():
        return pl.Schema(
            {"reason": pl.String, "written": pl.String, "word_id": pl.UInt64}
        ).to_frame()
    return find_bars(store, context, loads, listed)


def _is_a_block_list(load: Load) -> bool:
    """Only there does `@example.com` mean a domain. Among events it is a damaged address."""
    kind = load.source.every_row
    return kind == "suppressed" or (kind == "unsubscribe" and not load.source.time)
