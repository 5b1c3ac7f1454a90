"""Run the rules that lead from events to days, on a part of the consumers at a time."""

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
from cfo.etl.days.whole_log import Context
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
_LEAST_EVENTS_PER_PART = 250_000  # for fewer, a database of their own is not worth starting
_AS_STORED = {"person_events": sql.select("stored_events"), "events": sql.select("person_events")}

Result = TypeVar("Result")


def person_events(
    store: Store,
    context: Context,
    loads: Sequence[Load],
    shards: range = EVERY_SHARD,
    only: pl.DataFrame | None = None,
) -> Values:
    """With these, every table of sql/days can be made. `only` has the `consumer_id` of those wanted.

    Where names are linked, the shards must start at 0.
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
    """Equal ranges of shards, each small enough for a core's share of the memory if a shard is."""
    cores = threads_within(store.memory)
    for_each_core = max(math.ceil(rows / cores), _LEAST_EVENTS_PER_PART)
    most = min(EVENTS_PER_PART, for_each_core, store.memory // cores // BYTES_PER_EVENT)
    size = SHARDS
    while size > 1 and rows * size > most * SHARDS:
        size //= 2
    return [range(first, first + size) for first in range(0, SHARDS, size)]


def map_parts(
    work: Callable[[sql.Runner], Result],
    store: Store,
    context: Context,
    loads: Sequence[Load],
    rows: int,
    only: pl.DataFrame | None = None,
    words: pl.DataFrame | None = None,
) -> Iterator[Result]:
    """What `work` makes of each part. `rows` is about how many events there are.

    `words` has the `name` of every event that the work reads, so that others can be passed over.

    A core for each part is a fifth quicker than all cores on one part after another.
    """
    cores, parts = threads_within(store.memory), parts_of(store, rows)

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
            context.values | _AS_STORED | events_in(store, files_in(folder, each)) for each in parts
        ]
    fitting = store.memory * len(parts) // max(rows * BYTES_PER_EVENT, 1)
    at_once = max(min(cores, len(parts), fitting), 1)
    with progress("Building days", len(parts)) as advance:

        def one(given: Values) -> Result:
            with store.apart(store.memory // at_once, cores // at_once) as side:
                result = work(side.sql.given(**given))
            advance(1)
            return result

        yield from side_by_side(one, values, at_once)
