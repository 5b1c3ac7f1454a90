"""Run the rules that lead from events to days, on a part of the consumers at a time."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import duckdb
import polars as pl

from cfo import sql
from cfo.base.progress import Advance, progress
from cfo.base.threads import side_by_side
from cfo.etl.days.whole_log import Context
from cfo.etl.read.storing.loads import SHARDS, Load, events, in_shards, read_shards, write_sharded
from cfo.store.database import Store, threads_within

_OF_ORDERS = ("order_rows", "sales", "orders")
STAGES = (
    "undone",
    "mapped",
    "paths",
    "placed",
    "void_sends",
    "email_days",
    "endings",
    "action_days",
    "responses",
    "spans",
    "details",
    "attribute_bucket",
    "cut_days",
)
BYTES_PER_EVENT = 500  # what the stages need at their peak
EVENTS_PER_PART = 2_000_000  # larger parts are no quicker
_NEVER_SENT = 99  # the number of a type that a response names and no send has
_BOUNDS = {"lowest": pl.List(pl.Int32), "highest": pl.List(pl.Int32)}
_QUANTILE = pl.Struct({"clock": pl.Int32, "seconds": pl.Int32, "share": pl.Float64})
_SEND_TIME_TABLES: dict[str, dict[str, Any]] = {
    "timings": _BOUNDS | {"quantiles": pl.List(_QUANTILE), "typical": _QUANTILE},
    "propensities": _BOUNDS | {"chance": pl.Float64},
}

Result = TypeVar("Result")


def map_parts(
    work: Callable[[Store], Result],
    store: Store,
    context: Context,
    loads: Sequence[Load],
    rows: int,
    only: pl.DataFrame | None = None,
) -> Iterator[Result]:
    """What `work` makes of each part, in a database of its own that holds the tables of `STAGES`.

    `rows` is about how many events there are. `only` has the `consumer_id` of those wanted.
    A core for each part is a fifth quicker than all cores on one part after another.
    """
    cores = threads_within(store.memory)
    parts = _parts(rows, store.memory // cores)
    fitting = store.memory * len(parts) // max(rows * BYTES_PER_EVENT, 1)
    at_once = max(min(cores, len(parts), fitting), 1)
    folder = None
    if context.names.height and len(parts) > 1:
        # A person's names lie in different shards, so their events are brought together first.
        folder = Path(tempfile.mkdtemp(dir=store.scratch))
        write_sharded(store, person_events(store, context, loads, range(SHARDS), only), folder)
    with progress("Building days", len(parts) * len(STAGES)) as advance:

        def one(shards: range) -> Result:
            with store.apart(store.memory // at_once, cores // at_once) as side:
                found = (
                    read_shards(side, folder, shards)
                    if folder
                    else person_events(side, context, loads, shards, only)
                )
                run_stages(side, context, found, advance)
                return work(side)

        yield from side_by_side(one, parts, at_once)


@contextmanager
def sampled(
    store: Store, context: Context, loads: Sequence[Load], shards: range
) -> Iterator[Store]:
    """A database with the stages that need no send times, for the people of some shards."""
    with store.apart(store.memory, threads_within(store.memory)) as side:
        if context.names.height:
            found = in_shards(person_events(side, context, loads, range(SHARDS), None), shards)
        else:
            found = person_events(side, context, loads, shards, None)
        run_stages(side, context, found, lambda _: None, STAGES[: STAGES.index("action_days")])
        yield side


def set_clocks(store: Store, context: Context) -> None:
    """Give a database the context's send times, and the macros that read them."""
    times = asdict(context.send_times)
    for table, schema in _SEND_TIME_TABLES.items():
        store.db.register(table, pl.DataFrame(times[table], schema).to_arrow())
    sql.run(
        store.db,
        "days/clocks",
        zone=context.config.timezone,
        horizon=context.config.horizon,
        **times,
    )


def _parts(rows: int, memory: int) -> list[range]:
    """Equal ranges of shards, each small enough for the memory if a shard is."""
    most, size = min(EVENTS_PER_PART, memory // BYTES_PER_EVENT), SHARDS
    while size > 1 and rows * size > most * SHARDS:
        size //= 2
    return [range(first, first + size) for first in range(0, SHARDS, size)]


def person_events(
    store: Store, context: Context, loads: Sequence[Load], shards: range, only: pl.DataFrame | None
) -> duckdb.DuckDBPyRelation:
    found = events(store, loads, shards)
    if context.names.height:
        store.db.register("stored_events", found)
        store.db.register("names", context.names.to_arrow())
        found = store.db.sql(sql.text("days/resolved"))
    if only is not None:
        found = found.join(store.db.from_arrow(only.to_arrow()), "consumer_id", "semi")
    return found


def run_stages(
    store: Store,
    context: Context,
    found: duckdb.DuckDBPyRelation,
    advance: Advance = lambda _: None,
    stages: Sequence[str] = STAGES,
) -> None:
    set_clocks(store, context)
    _register_meanings(store, context)
    store.db.register("events", found)
    store.db.register("loose_changes", context.loose_changes.to_arrow())
    store.db.register("order_words", context.order_words.to_arrow())
    parameters = context.parameters()
    for stage in _OF_ORDERS if context.has_orders else ["no_orders"]:
        sql.run(store.db, f"days/{stage}", **parameters)
    for stage in stages:
        sql.run(store.db, f"days/{stage}", **parameters)
        advance(1)


def _register_meanings(store: Store, context: Context) -> None:
    names, tracked = context.numbered, context.config.track_clicks
    number = pl.col("type_name").replace_strict(names, range(len(names)), default=_NEVER_SENT)
    typed = context.meanings.with_columns(
        type=pl.when(pl.col("type_name").is_not_null()).then(number).otherwise("signal")
    )
    # With no track_clicks, a type that turns out to have no counted click needs no special care.
    tracks = [tracked is None or name in tracked for name in names]
    columns = {"type": range(len(names)), "name": names, "tracks_clicks": tracks}
    types = pl.DataFrame(columns | context.packing.positions())
    store.db.register("meanings_frame", typed.to_arrow())
    store.db.register("types_frame", types.to_arrow())
    sql.run(store.db, "days/meanings", **context.parameters())
