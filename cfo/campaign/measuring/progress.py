"""Work out how fast people sign up, and when a live test will reach its planned size."""

import datetime
import math

import polars as pl

from cfo.evidence.results import Progress

_RECENT_DAYS = 28  # The pace is that of whole weeks, so that no weekday counts twice.
_LONGEST_WAIT = 36_500  # days; a far longer wait would overflow a date


def progress_of(members: pl.DataFrame, size: int, reward_days: int) -> Progress:
    """Return how far a test has come toward `size` people.

    `members` has each person's `start_date` and `days_followed`. A person has finished once they have
    been followed for `reward_days`.
    """
    finished = members.filter(pl.col("days_followed") >= reward_days).height
    cohorts = members.group_by("start_date").agg(consumers=pl.len()).sort("start_date")
    if cohorts.is_empty():
        return Progress(size=size, finished=finished, date=None)
    dates = cohorts["start_date"]
    missing = size - int(cohorts["consumers"].sum())
    if missing <= 0:
        last_start = dates.filter(cohorts["consumers"].cum_sum() >= size)[0]
    else:
        days_to_fill = min(math.ceil(missing / signups_per_day(cohorts)), _LONGEST_WAIT)
        last_start = dates[-1] + datetime.timedelta(days_to_fill)
    last_finish = last_start + datetime.timedelta(reward_days - 1)
    return Progress(size=size, finished=finished, date=last_finish)


def signups_per_day(cohorts: pl.DataFrame) -> float:
    """Return the pace of the last four weeks. `cohorts` has `consumers` by `start_date`, in order."""
    dates = cohorts["start_date"]
    since = max(dates[-1] - datetime.timedelta(_RECENT_DAYS - 1), dates[0])
    signups = int(cohorts.filter(dates >= since)["consumers"].sum())
    days = (dates[-1] - since).days + 1
    return float(signups / days)
