"""How fast people sign up, and how far a planned test has come."""

import datetime
import math

import polars as pl

from cfo.evidence.results import Progress

_RECENT_DAYS = 28


def progress_of(members: pl.DataFrame, size: int, reward_days: int) -> Progress:
    """`members` is as in `compare`."""
    daily = members.group_by("start_date").agg(consumers=pl.len()).sort("start_date")
    finished, date = members.filter(pl.col("days_followed") >= reward_days).height, None
    if daily.height:
        dates, missing = daily["start_date"], size - int(daily["consumers"].sum())
        if missing <= 0:
            date = dates.filter(daily["consumers"].cum_sum() >= size)[0]
        else:
            date = dates[-1] + datetime.timedelta(
                min(math.ceil(missing / signups_per_day(daily)), 36_500)
            )
    return Progress(size, finished, date and date + datetime.timedelta(reward_days - 1))


def signups_per_day(cohorts: pl.DataFrame) -> float:
    """Return the pace of the last four weeks. `cohorts` has `consumers` by `start_date`, in order."""
    dates = cohorts["start_date"]
    since = max(dates[-1] - datetime.timedelta(_RECENT_DAYS - 1), dates[0])
    return float(
        int(cohorts.filter(dates >= since)["consumers"].sum()) / ((dates[-1] - since).days + 1)
    )
