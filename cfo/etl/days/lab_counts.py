"""Count the days that the lab's models are fitted on.

All of the lab's features are discrete, so a log of any size reduces to *cells*: a number of days
for each fold, state, action and outcome. Days are either calendar days, or are cut so that each
runs from one send time to the next. Nothing here is stored, so a firm that never calibrates pays
nothing for it.
"""

from dataclasses import dataclass

import polars as pl

from cfo import sql
from cfo.etl.days.ingested import Logs

_CELL = ["fold", "holdout", "day", "history", "type", "outcome"]


@dataclass(frozen=True)
class DayCounts:
    """This holds the cells, and what cutting the days at the send times did to them."""

    cells: pl.DataFrame  # days per fold, holdout, state, action and outcome
    converted_before: float = 0.0  # the share of sign-ups who bought before day 1's send time
    reached: float = 1.0  # the share who were still on their path at that time
    is_changed: bool = False  # whether they differ from the counts of calendar days


def _cells(logs: Logs, counts: pl.DataFrame) -> pl.DataFrame:
    """Add up the counts of the log's parts, and unpack each history into the columns of its state."""
    summed = counts.group_by(_CELL).agg(pl.sum("days")).sort(_CELL, nulls_last=True)
    return logs.context.packing.decoded(summed, logs.funnel)


def calendar_counts(logs: Logs) -> DayCounts:
    """Return the counts of calendar days, as the paper has them."""
    parts = logs.map_parts(lambda part: part.frame("lab/counts", counted_spans=sql.select("spans")))
    return DayCounts(_cells(logs, pl.concat(parts)))


def cut_counts(logs: Logs) -> DayCounts:
    """Return the counts of days that run from one send time to the next, for comparing actions."""
    context = logs.context
    if context.stalled_after:  # Days with missing events would be taken for quiet ones.
        context = context.until(context.stalled_after)
    parts = logs.map_parts(
        lambda part: (
            part.frame("lab/counts", counted_spans=sql.select("cut_spans")),
            part.frame("lab/cuts"),
        ),
        context,
    )
    counts, cuts_by_part = (pl.concat(frames) for frames in zip(*parts, strict=True))
    cuts = cuts_by_part.sum().row(0, named=True)
    # If people buy between midnight and the send time, the outcome of the log's last date is not
    # known yet, and that date is left out.
    finished = counts.filter(~pl.col("is_unfinished")) if cuts["overnight"] else counts
    return DayCounts(
        _cells(logs, finished),
        converted_before=cuts["converted_before"] / max(cuts["paths"], 1),
        reached=1 - cuts["ended_before"] / max(cuts["paths"], 1),
        is_changed=bool(cuts["moved"]) or finished.height < counts.height,
    )


def activity(logs: Logs) -> pl.DataFrame:
    """Count people and their conversions by how many emails they received, opened and clicked."""
    parts = pl.concat(logs.map_parts(lambda part: part.frame("lab/activity")))
    return parts.group_by("kind", "emails").sum().sort("kind", "emails")
