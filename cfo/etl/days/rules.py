"""Run the rules that lead from events to days (sql/days) on one part of the consumers at a time.

Events are stored in *shards*, by a hash of the consumer's id. A *part* is a range of shards that
fits in memory. Each consumer's days depend only on their own events and on the context
(context.py), so parts can run side by side, and the caller adds up their results.
"""

import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import duckdb
import polars as pl

from cfo import sql
from cfo.base.progress import progress
from cfo.base.threads import side_by_side
from cfo.etl.days.context import Context
from cfo.etl.read.storing.loads import (
    EVERY_SHARD,
    SHARDS,
    Load,
    Values,
    events,
    events_in,
    files_in,
    narrowed,
)
from cfo.store.database import Store, threads_within

BYTES_PER_EVENT = 500  # what the rules need at their peak
EVENTS_PER_PART = 2_000_000  # Each part plans its queries anew, and larger ones save no more.
_LEAST_EVENTS_PER_PART = 250_000  # For fewer, a database of their own is not worth starting.
# These skip sql/days/events.sql, for events that are already under their person's one id.
_AS_STORED = {"person_events": sql.select("stored_events"), "events": sql.select("person_events")}

Result = TypeVar("Result")


def person_events(
    store: Store,
    context: Context,
    loads: Sequence[Load],
    shards: range = EVERY_SHARD,
    only: pl.DataFrame | None = None,
) -> Values:
    """Return the values with which a `sql.Runner` can make every table of sql/days for these loads.

    `only` has the `consumer_id` of the people wanted. Names (ids and addresses) are *linked* if
    they are one person's. If any are, `shards` must start at 0: all shards are then read, and
    people are picked by the shard of the one name that stands for them.
    """
    if context.names.is_empty():
        values = context.values | events(store, loads, shards)
        values["person_events"] = sql.select("stored_events")
    else:
        values = context.values | events(store, loads)
        values["sampled_shards"] = None if shards == EVERY_SHARD else len(shards)
    if only is None:
        values["events"] = sql.select("person_events")
    else:
        values["wanted_people"] = only.select("consumer_id")
    return values


def parts_of(store: Store, rows: int) -> list[range]:
    """Split the shards of a log with so many events into equal ranges.

    Each range fits in one core's share of the memory, unless a single shard is too large for that.
    """
    cores = threads_within(store.memory)
    events_per_core = max(math.ceil(rows / cores), _LEAST_EVENTS_PER_PART)
    most_events = min(EVENTS_PER_PART, events_per_core, store.memory // cores // BYTES_PER_EVENT)
    n_shards = SHARDS
    while n_shards > 1 and rows * n_shards > most_events * SHARDS:
        n_shards //= 2
    return [range(first, first + n_shards) for first in range(0, SHARDS, n_shards)]


def map_parts(
    work: Callable[[sql.Runner], Result],
    store: Store,
    context: Context,
    loads: Sequence[Load],
    rows: int,
    only: pl.DataFrame | None = None,
    words: pl.DataFrame | None = None,
) -> Iterator[Result]:
    """Call `work` on each part of the consumers, with a runner of their events, and yield the results.

    `rows` is about how many events will be read. `only` has the `consumer_id` of the people wanted.
    `words` has the `name` of every event that the work reads, so that others can be passed over.
    """
    cores = threads_within(store.memory)
    parts = parts_of(store, rows)

    def events_of(shards: range = EVERY_SHARD) -> Values:
        values = person_events(store, context, loads, shards, only)
        return values if words is None else narrowed(values, words)

    if len(parts) == 1:
        given = events_of()
        if only is not None:
            given["events"] = sql.select("few_events")
        with store.beside() as side:
            result = work(side.sql.given(**given))
        yield result
        return
    if context.names.is_empty():
        values = [events_of(shards) for shards in parts]
    else:  # A person's names lie in different shards, so their events are brought together first.
        folder = Path(tempfile.mkdtemp(dir=store.scratch))
        merged = sql.select("events", duckdb.StarExpression(exclude=["word_id"]))
        store.sql.run(
            "read/store_sharded",
            new_events=merged,
            target=str(folder),
            step=len(parts[0]),
            **events_of(),
        )
        values = [
            context.values | _AS_STORED | events_in(store, files_in(folder, shards))
            for shards in parts
        ]
    # A core for each part is a fifth quicker than all cores on one part after another.
    parts_that_fit = store.memory * len(parts) // max(rows * BYTES_PER_EVENT, 1)
    at_once = max(min(cores, len(parts), parts_that_fit), 1)
    with progress("Building days", len(parts)) as advance:

        def run_part(given: Values) -> Result:
            with store.apart(store.memory // at_once, cores // at_once) as side:
                result = work(side.sql.given(**given))
            advance(1)
            return result

        yield from side_by_side(run_part, values, at_once)
