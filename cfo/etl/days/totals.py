"""Keep the counts and tallies in step with the events, redoing only consumers who changed."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from cfo import sql
from cfo.etl.days.rules import map_parts, person_events, set_clocks
from cfo.etl.days.whole_log import Context
from cfo.etl.read.storing.loads import SHARDS, Load, events
from cfo.store import notes
from cfo.store.database import Store, threads_within
from cfo.store.send_times import SendTimes

_TABLES = ("counts", "tallies", "provisional_consumers", "unsent_endings")
_FUNNEL_SETTINGS = {
    *("timezone", "horizon", "track_clicks", "since", "until", "types"),
    *("keep_machine_events", "scanner_seconds", "attributes", "signals"),
}


def _digest(context: Context, loads: Sequence[Load]) -> str:
    """Covers everything, apart from their own events, that a settled consumer's days rest on."""
    grounds = [
        context.config.model_dump(include=_FUNNEL_SETTINGS),
        [context.types, context.starts_with, context.first_send, context.config.reward.column],
        [context.has_orders, context.loose_changes.rows()],
        context.order_words.filter(pl.col("load_id").is_in([load.id for load in loads])).rows(),
        [(load.id, load.source.events, load.id_prefix) for load in loads],
        context.meanings.filter(context.meanings["load_id"].is_in([load.id for load in loads]))
        .sort("load_id", "name", "label")
        .rows(),
        [
            file.read_text("utf-8")
            for folder in ("read", "days", "totals")
            for file in sorted((sql.FOLDER / folder).glob("*.sql"))
        ],
    ]
    return hashlib.sha256(json.dumps(grounds, default=str).encode()).hexdigest()


def update_totals(
    store: Store, context: Context, loads: Sequence[Load], rows: int, old_names: pl.DataFrame
) -> None:
    """`old_names` are those by which the totals were last worked out."""
    before = notes.TOTALS.read(store) or notes.Totals([], "", "", "", {})
    counted = set(before.loads)
    old = [load for load in loads if load.id in counted]
    new = [load for load in loads if load.id not in counted]
    sql.run(store.db, "totals/tables")
    earlier = replace(
        context, names=old_names, send_times=notes.SEND_TIMES.read(store) or SendTimes()
    )
    notes.SEND_TIMES.write(store, context.send_times)
    still_valid = _still_valid(context, old, before)
    if (
        still_valid
        and not new
        and old_names.equals(context.names)
        and earlier.send_times == context.send_times
        and not _time_has_told(store, context, before)
    ):
        return
    if not (
        still_valid and _redo_changed(store, context, earlier, old, new, rows, before.consumers)
    ):
        for table in _TABLES:
            store.drop(table)
        sql.run(store.db, "totals/tables")
        _add(store, context, loads, rows, +1)
    sql.run(store.db, "totals/compact")
    grounds = notes.Totals(
        loads=[load.id for load in loads],
        digest=_digest(context, loads),
        last_date=str(context.last_date),
        now=context.now.isoformat(),
        consumers=tally(store, "consumers"),
    )
    notes.TOTALS.write(store, grounds)


def is_unchanged(
    store: Store, context: Context, loads: Sequence[Load], old_names: pl.DataFrame
) -> bool:
    """Whether the rules would see just the events that the totals rest on."""
    before = notes.TOTALS.read(store)
    return (
        before is not None
        and before.loads == [load.id for load in loads]
        and old_names.equals(context.names)
        and _still_valid(context, loads, before)
        and not _time_has_told(store, context, before)
    )


def _still_valid(context: Context, old: Sequence[Load], before: notes.Totals) -> bool:
    return (
        before.digest == _digest(context, old)
        and before.last_date <= str(context.last_date)
        and before.now <= context.now.isoformat()
    )


def _time_has_told(store: Store, context: Context, before: notes.Totals) -> bool:
    """With no new file, only events that were in the future can change anything."""
    return "in_the_future" in tally(store, "rows") or before.last_date != str(context.last_date)


def _redo_changed(
    store: Store,
    context: Context,
    earlier: Context,
    old: Sequence[Load],
    new: Sequence[Load],
    rows: int,
    consumers: dict[str, int],
) -> bool:
    """False if so many changed that starting over is quicker. `earlier` is what the totals rest on."""
    store.db.register("events", events(store, new))
    changed = sql.frame(
        store.db,
        "totals/changed_consumers",
        old_names=earlier.names,
        new_names=context.names,
        early_before=_early(store, earlier),
        early_now=_early(store, context),
    )
    settled, everyone = changed.filter("was_settled"), max(sum(consumers.values()), 1)
    if changed.height + settled.height > everyone:
        return False
    store.db.register("changed", changed.to_arrow())
    sql.run(store.db, "totals/forget_provisional")
    # A settled consumer's old events give the same days now as when they were added.
    if _has_events(store, earlier, old, settled):  # New consumers have none.
        _add(store, earlier, old, rows * settled.height // everyone, -1, settled)
    _add(store, context, [*old, *new], rows * changed.height // everyone, +1, changed)
    return True


def _has_events(
    store: Store, context: Context, loads: Sequence[Load], people: pl.DataFrame
) -> bool:
    if people.is_empty():
        return False
    with store.apart(store.memory, threads_within(store.memory)) as side:
        found = person_events(side, context, loads, range(SHARDS), people)
        return bool(found.select("consumer_id").limit(1).fetchall())


def _early(store: Store, context: Context) -> pl.DataFrame:
    """The counted conversions and unsubscribes that these send times put on the day before."""
    set_clocks(store, context)
    return sql.frame(store.db, "totals/early_endings")


def _add(
    store: Store,
    context: Context,
    loads: Sequence[Load],
    rows: int,
    sign: int,
    only: pl.DataFrame | None = None,
) -> None:
    def totals_of(part: Store) -> dict[str, pl.DataFrame]:
        given = {"sign": sign, "starts_with": context.starts_with}
        return {table: sql.frame(part.db, f"totals/{table}", **given) for table in _TABLES}

    for totals in map_parts(totals_of, store, context, loads, rows, only):
        for table, frame in totals.items():
            store.append(table, frame)


def tally(store: Store, topic: str) -> dict[str, int]:
    """One topic of totals/tallies.sql, largest first."""
    return dict(sql.run(store.db, "totals/topic", topic=topic).fetchall())
