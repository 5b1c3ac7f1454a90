"""Who must not be mailed, why, and on which row's word. Nothing else decides this."""

from collections.abc import Sequence

import duckdb
import polars as pl

from cfo import sql
from cfo.etl.days.rules import STAGES, person_events, run_stages
from cfo.etl.days.whole_log import WORDS, Context
from cfo.etl.read.meaning.addresses import define_ids
from cfo.etl.read.storing.identity import LINKS
from cfo.etl.read.storing.loads import SHARDS, Load, events
from cfo.store.database import Store, threads_within

# The first that applies is a person's reason.
REASONS = {
    "unsubscribed": "unsubscribed or complained",
    "bounced": "hard-bounced",
    "opted_out": "opted out, without consent or suppressed, going by the logs",
    "block_list": "on a block list",
    "converted": "converted",
}
_OF_MAIL = [
    *("signup", "sent", "delivered", "open", "click"),
    *("signal", "aside", "background", "undelivered"),
]
_STOPS = pl.col("bars") | pl.col("event").is_in(["unsubscribe", "bounce"]).fill_null(False)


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
    event, everyone = pl.col("event"), range(SHARDS)
    lists = [load.id for load in loads if _is_a_block_list(load)]
    stopping = context.meanings.filter(_STOPS).select(
        *WORDS, "event", "bars", is_list=pl.col("load_id").is_in(lists)
    )
    with store.apart(store.memory, threads_within(store.memory)) as side:

        def rows(meant: pl.Expr, only: pl.DataFrame | None = None) -> duckdb.DuckDBPyRelation:
            words = context.meanings.filter(meant).select(WORDS)
            ids = set(words["load_id"])
            having = [load for load in loads if load.id in ids]
            found = person_events(side, context, having, everyone, only)
            return found.join(side.db.from_arrow(words.to_arrow()), ", ".join(WORDS), "semi")

        define_ids(side.db)
        choices = _STOPS | (event == "resubscribe").fill_null(False)
        rows(choices).create("noted")
        if people is not None:
            rows(~choices & ~event.is_in(_OF_MAIL), people.select("consumer_id")).insert_into(
                "noted"
            )
        # The stages up to here find the purchases and the unsubscribes that were undone.
        run_stages(side, context, side.db.table("noted"), stages=STAGES[: STAGES.index("mapped")])
        has_shared, ids = context.names["is_shared"].any(), set(stopping["load_id"])
        side.db.register(
            "written_events", events(side, [e for e in loads if has_shared and e.id in ids])
        )
        links = store.read("links") if listed.height or stopping.height else None
        tables = {"names": context.names, "all_links": LINKS.to_frame() if links is None else links}
        has_domains = sql.frame(side.db, "bars/names", listed=listed, stopping=stopping, **tables)
        if people is None:
            starts = event.is_in(context.starts_with) & pl.lit(has_domains.item())
            rows(starts).select("consumer_id").distinct().create("starters")
            people = sql.frame(side.db, "bars/everyone")
        return sql.frame(
            side.db,
            "bars/bars",
            people=people.select("consumer_id", "start_date"),
            reasons=list(REASONS),
            starts_with=context.starts_with,
        )


def count_barred(
    store: Store, context: Context, loads: Sequence[Load], listed: pl.DataFrame
) -> dict[str, int]:
    """People by reason, whether or not they have signed up."""
    if listed.is_empty() and context.meanings.filter(_STOPS).is_empty():
        return {}
    counts = dict(find_bars(store, context, loads, listed)["reason"].value_counts().iter_rows())
    return {reason: counts[reason] for reason in REASONS if reason in counts}


def _is_a_block_list(load: Load) -> bool:
    """Only there does `@example.com` mean a domain. Among events it is a damaged address."""
    kind = load.source.every_row
    return kind == "suppressed" or (kind == "unsubscribe" and not load.source.time)
