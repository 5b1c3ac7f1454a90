"""The log as it was known when a date began."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from cfo import sql
from cfo.algorithms.replay import History
from cfo.etl.logs import Logs
from cfo.etl.rules import each_part, feature_columns
from cfo.mdp.states import StateSpace


def gather(logs: Logs, date: datetime.date, learning: bool, capped: bool) -> None:
    """Fill the tables of sql/live/start.sql. Sign-ups of the date itself are known."""
    midnight = datetime.datetime.combine(date, datetime.time(), ZoneInfo(logs.config.timezone))
    context = logs.context.as_of(midnight.astimezone(datetime.UTC).replace(tzinfo=None), date)
    db = logs.store.db
    sql.run(db, "live/start")
    for part, _ in enumerate(each_part(logs.store, context, logs.loads, logs.rows)):
        sql.run(db, "live/gather", part=part, date=date, learning=learning, capped=capped)


def states_of(frame: pl.DataFrame, logs: Logs, space: StateSpace) -> np.ndarray:
    """The state of each row that has a `day` and a `history`."""
    return space.day_start[frame["day"].to_numpy() - 1] + _histories(frame, logs, space)


def _histories(frame: pl.DataFrame, logs: Logs, space: StateSpace) -> np.ndarray:
    codes = frame["history"].cast(pl.Int128)
    distinct = codes.unique().to_frame()
    last_day = pl.lit(space.funnel.horizon).alias("day")  # on which every history is reachable
    found = space.find(
        distinct.with_columns(last_day, *feature_columns(space.funnel, logs.context.numbered))
    )
    assert (found >= 0).all()
    return codes.replace_strict(
        distinct["history"], space.history[found], return_dtype=pl.Int32
    ).to_numpy()


def read_history(logs: Logs, space: StateSpace) -> History:
    spans = sql.frame(logs.store.db, "live/history")
    path, first_day, day = (spans[name].to_numpy() for name in ("number", "first_day", "day"))
    paths = int(path.max(initial=-1)) + 1
    start, length = np.zeros(paths, np.int64), np.zeros(paths, np.int64)
    start[path], length[path] = spans["start_date"].to_physical(), spans["last_day"]
    first_step = np.concatenate([[0], length.cumsum()])
    # A span's history holds from its first day until the next span's.
    span_at = np.zeros(first_step[-1], np.int32) - 1
    span_at[first_step[path] + first_day - 1] = np.arange(spans.height)
    in_order = span_at[span_at >= 0]
    history = _histories(spans, logs, space)[in_order].repeat((day - first_day + 1)[in_order])
    days_before = np.arange(first_step[-1]) - first_step[:-1].repeat(length)

    steps, outcome = np.zeros((len(history), 2), np.uint32), np.zeros(len(history), np.int8)
    steps[:, 0] = space.day_start[days_before] + history
    actions = space.funnel.actions
    action_of_type = [
        actions.index(name) if name in actions else 0 for name in logs.context.numbered
    ]
    eventful = first_step[path] + day - 1
    steps[eventful, 1] = np.array([*action_of_type, 0])[spans["type"].fill_null(-1).to_numpy()]
    outcome[eventful] = spans["outcome"].to_numpy()
    return History(start, first_step, steps, outcome)
