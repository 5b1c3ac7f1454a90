"""Tallies are the summary counts of a log, from which an ingest reports and checks it.

Each is an amount under a topic and a key, such as 120 under the topic "rows" and the key
"duplicate". The headers of sql/totals/tallies.sql and order_tallies.sql list the topics. Tallies
add up over consumers, so they can be worked out in parts. totals.py keeps the stored ones current.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable

import polars as pl

from cfo import sql
from cfo.etl.days.context import Context
from cfo.store.database import Store

# The tallies of provisional consumers, whose days can still change as time passes, are kept apart.
TALLY_COLUMNS = pl.Schema(
    {"provisional": pl.Boolean, "topic": pl.String, "key": pl.String, "amount": pl.Int64}
)

Tally = tuple[bool, str, str, int]  # a row with the `TALLY_COLUMNS`
Tallies = defaultdict[str, Counter[str]]  # amounts by topic and then by key, the largest first


def by_topic(rows: Iterable[Tally]) -> Tallies:
    """Add up the rows by topic and key, provisional or not. Keys that sum to 0 are left out."""
    sums = Counter[tuple[str, str]]()
    for _, topic, key, amount in rows:
        sums[topic, key] += amount
    tallies = Tallies(Counter)
    for (topic, key), amount in sorted(sums.items(), key=lambda item: (-item[1], item[0])):
        if amount:
            tallies[topic][key] = amount
    return tallies


def stored_tallies(store: Store) -> list[Tally] | None:
    return store.db.table("tallies").fetchall() if store.has("tallies") else None


def tallies_of(context: Context, part: sql.Runner) -> list[Tally]:
    """Work out the tallies of the consumers whose events `part` has been given."""
    rows = part.run("totals/tallies")
    if context.has_orders:
        rows += part.run("totals/order_tallies")
    if context.config.attributes:
        rows += part.run("totals/attribute_tallies")
    return rows


def negated(rows: Iterable[Tally]) -> list[Tally]:
    return [(provisional, topic, key, -amount) for provisional, topic, key, amount in rows]
