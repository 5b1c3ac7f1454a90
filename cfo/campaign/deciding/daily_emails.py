"""Count the emails that went on each earlier date, which the brakes compare today with."""

import datetime

import polars as pl

from cfo.campaign.campaign import Campaign


def emails_by_date(campaign: Campaign, logged: pl.DataFrame, before: datetime.date) -> pl.DataFrame:
    """Return the columns `date` and `emails`, for the dates before `before`, in no order.

    `logged` has the number of the log's `rows` by `date` and `event`, for the sends that are to count.
    One email may be in the log as both sent and delivered, and in cfo's own records too. So each date
    gets the largest of those counts, and not their sum.
    """
    by_event = logged.group_by("date", "event").agg(pl.col("rows").sum().cast(pl.Int64))
    rows = pl.col("rows")
    is_background = pl.col("event") == "background"  # marketing mail that cfo does not choose
    of_the_drip = rows.filter(~is_background).max().fill_null(0)
    in_log = by_event.group_by("date").agg(rows=of_the_drip + rows.filter(is_background).sum())
    from_cfo = campaign.sql.frame("outbox/daily", with_lists=True)
    both = pl.concat([in_log, from_cfo]).filter(pl.col("date") < before)
    return both.group_by("date").agg(emails=rows.max())
