"""Stop a run that looks like an accident."""

import datetime

import polars as pl

from cfo.base.errors import require
from cfo.live.campaign import Campaign

_RECENT = datetime.timedelta(28)
_SURGE, _LEAST_SURGE = 4, 100  # times the busiest recent day; emails
# Opt-outs spike if, for each email, the last days had so many times the usual, and so many in all.
_SPIKE_DAYS, _SPIKE, _LEAST_RATE, _LEAST_OPT_OUTS, _UNLIKELY = 2, 3, 0.01, 10, 1e-4


def check_brakes(campaign: Campaign, date: datetime.date, emails: int, new: int) -> None:
    """`new` of the `emails` were decided by this run. With no past sends, nothing is stopped."""
    if not emails:
        return
    rows = campaign.logs.context.usable.filter(pl.col("date") <= date)
    daily = rows.group_by("event", "date").agg(pl.col("rows").sum().cast(pl.Int64))
    handed = campaign.sql.frame("outbox/daily")
    logged = daily.filter(pl.col("event").is_in(["sent", "delivered"])).drop("event")
    sends = (
        pl.concat([logged, handed]).group_by("date").agg(pl.max("rows")).filter(pl.col("rows") > 0)
    )
    _check_surge(sends, date, new, campaign.first_date(date))
    background = daily.filter(event="background").drop("event")
    _check_opt_outs(pl.concat([sends, background]), daily.filter(event="unsubscribe"), date)


def _check_surge(
    sends: pl.DataFrame, date: datetime.date, emails: int, began: datetime.date
) -> None:
    past = sends.filter(pl.col("date") < date)
    # A campaign's first date may have been a single hour, which says nothing of a whole day.
    if past.filter(pl.col("date") != began).is_empty():
        return
    busiest = past.filter(pl.col("date") > pl.max("date") - _RECENT).select(pl.max("rows")).item()
    require(
        emails <= max(_SURGE * busiest, _LEAST_SURGE),
        f"The brake stopped this run: it would send {emails:,} emails, and the busiest recent day had "
        f"{busiest:,}. Were old contacts imported? Nothing was sent or decided. See who they are with "
        "--dry-run; to send them all the same, run once with --force.",
    )


def _check_opt_outs(sends: pl.DataFrame, opt_outs: pl.DataFrame, date: datetime.date) -> None:
    since = date - datetime.timedelta(_SPIKE_DAYS - 1)
    before = pl.col("date").is_between(since - _RECENT, since, closed="left")
    earlier_sends, earlier = (int(each.filter(before)["rows"].sum()) for each in (sends, opt_outs))
    # People opt out up to a day after the email.
    mailed = int(sends.filter(pl.col("date") >= since - datetime.timedelta(1))["rows"].sum())
    left = int(opt_outs.filter(pl.col("date") >= since)["rows"].sum())
    if not earlier_sends or not mailed:
        return
    share = _SPIKE_DAYS / (_SPIKE_DAYS + 1)
    usual = (earlier + 1) / earlier_sends * mailed * share
    is_spike = left >= max(_SPIKE * usual, _LEAST_RATE * mailed * share, _LEAST_OPT_OUTS)
    if not is_spike:
        return
    from scipy.special import bdtrc  # slow to load, and seldom needed

    # The conditional test of two Poisson rates, since a young campaign's usual rate is uncertain too.
    p_value = bdtrc(left - 1, left + earlier, mailed * share / (mailed * share + earlier_sends))
    require(
        p_value >= _UNLIKELY,
        f"The brake stopped this run: {left:,} people have unsubscribed or complained since {since}, "
        f"where about {usual:,.0f} would be usual. Nothing was sent or decided. Look at the emails "
        "that went out; to go on, run with --force.",
    )
