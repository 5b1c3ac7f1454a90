"""Counts of days that run from one send time to the next, for comparing actions.

The stored counts are of calendar days. Send times are inferred anew as the log grows, so the
correction is not stored: it is worked out from the few paths that it can change.
"""

from dataclasses import dataclass

import polars as pl

from cfo import sql
from cfo.etl.days.ingested import Logs
from cfo.etl.days.rules import map_parts
from cfo.etl.days.whole_log import WORDS, Context
from cfo.etl.read.storing.loads import events
from cfo.mdp.funnel import CONVERT
from cfo.store.database import Store

_CELL = ["fold", "holdout", "day", "history", "type", "outcome"]


@dataclass(frozen=True)
class DayCounts:
    cells: pl.DataFrame  # as `Logs.cells`
    converted_before: float = 0.0  # the share of sign-ups who bought before day 1's send time
    reached: float = 1.0  # the share who were still on their path at that time
    is_changed: bool = False  # whether they differ from the counts of calendar days


def cut_counts(logs: Logs) -> DayCounts:
    context = logs.context
    if context.stalled_after:  # The stored counts take days with missing events for quiet ones.
        context = context.until(context.stalled_after)
        stored = _from_parts(logs, context, "totals/counts", None)
    else:
        stored = sql.frame(logs.store.db, "totals/cells")
    changes = _from_parts(logs, context, "totals/cut_counts", _who_may_change(logs))
    # Where nobody buys between midnight and the send time, a day is over at midnight.
    kinds = ["moved", *["unfinished"] * ("overnight" in changes["kind"])]
    correction = changes.filter(pl.col("kind").is_in(kinds))
    cells = _added(stored, correction)
    if (cells["days"] < 0).any():  # An earlier version counted them, by other rules.
        cells = _added(_from_parts(logs, context, "totals/counts", None), correction)
    before, everyone = (
        changes.filter(kind="before"),
        max(int(stored.filter(day=1)["days"].sum()), 1),
    )
    return DayCounts(
        logs.context.packing.decoded(cells, logs.funnel),
        converted_before=int(before.filter(outcome=CONVERT)["days"].sum()) / everyone,
        reached=1 - int(before["days"].sum()) / everyone,
        is_changed=not correction.is_empty(),
    )


def _who_may_change(logs: Logs) -> pl.DataFrame | None:
    """None for everyone: an event of linked names does not say whose it is."""
    if logs.context.names.height:
        return None
    endings = logs.context.meanings.filter(pl.col("event").is_in(["convert", "unsubscribe"]))
    logs.store.db.register("events", events(logs.store, logs.loads))
    return sql.frame(logs.store.db, "totals/ending_consumers", endings=endings.select(WORDS))


def _from_parts(
    logs: Logs, context: Context, query: str, only: pl.DataFrame | None
) -> pl.DataFrame:
    def answer(part: Store) -> pl.DataFrame:
        return sql.frame(part.db, query, sign=1, **context.parameters())

    share = 1 if only is None else min(only.height / max(logs.ingested.consumers, 1), 1)
    rows = int(logs.rows * share)
    return pl.concat(map_parts(answer, logs.store, context, logs.loads, rows, only))


def _added(counts: pl.DataFrame, correction: pl.DataFrame) -> pl.DataFrame:
    both = pl.concat(
        [each.select(*_CELL, "days") for each in (counts, correction)], how="vertical_relaxed"
    )
    summed = both.group_by(_CELL).agg(pl.col("days").sum())
    return summed.filter(pl.col("days") != 0).sort(_CELL, nulls_last=True)
