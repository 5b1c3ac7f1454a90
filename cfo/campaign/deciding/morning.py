"""Who is due on a date, from the log as it was known when that date began."""

import datetime
from dataclasses import dataclass

import polars as pl

from cfo.base.settings.values import listed
from cfo.campaign import constraints
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.deciding.imports import with_dismissals
from cfo.campaign.deciding.opt_outs import needs_a_yes
from cfo.campaign.later_entries import entry_queries
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.meaning.type_names import turn_in_series


@dataclass(frozen=True)
class Morning:
    date: datetime.date
    seed: int
    people: pl.DataFrame  # sql/live/due.sql, by consumer, with the reason of any `bar`
    emails: pl.DataFrame  # sql/live/emails_before.sql
    answers: dict[str, pl.DataFrame]  # to the policy's queries, with the `part` that each row is of
    is_whole: bool = True  # or else only those whose path can be open were read
    now: datetime.datetime | None = None  # in UTC, where cfo itself hands the emails over

    @property
    def on_their_way(self) -> pl.DataFrame:
        """The people who have not bought or left since the date began."""
        return self.people.filter(pl.col("left_on").is_null() | (pl.col("left_on") > self.date))


def read_morning(
    campaign: Campaign,
    date: datetime.date,
    seed: int,
    queries: Queries,
    whole: bool = True,
    now: datetime.datetime | None = None,
) -> Morning:
    """One pass over the log. Sign-ups of the date itself are known."""
    logs = campaign.logs
    rules, context = campaign.rules, logs.context.as_of(campaign.midnight(date), date)
    known = {"date": date, "run_at": now or _sends_known_until(campaign, date)}
    earliest = date - datetime.timedelta(logs.funnel.horizon - 1)  # start of an open path
    asked: Queries = {
        "live/due": {"date": date},
        "live/emails_before": {"date": date, "capped": rules.has_caps},
        "outbox/logged_sends": {**known, "series_words": _series_words(campaign)},
        "outbox/logged_ids": known,
        **entry_queries(campaign, earliest),
        **queries,
    }
    if needs_a_yes(campaign):
        words = context.meanings.filter(pl.col("agrees") > 0).select("word_id")
        asked = {**asked, "live/agreed": {"date": date, "agreeing_words": words}}
    only = None if whole else logs.started_since(earliest)
    found = campaign.ask(asked, context, only)
    people = found.pop("live/due").drop("part")
    emails = found.pop("live/emails_before").drop("part")
    bars = campaign.suppressions(people).select("consumer_id", bar="reason")
    people = people.join(bars, "consumer_id", "left").with_columns(is_late=False)
    if (agreed := found.pop("live/agreed", None)) is not None:
        is_silent = ~pl.col("consumer_id").is_in(agreed["consumer_id"].implode())
        people = people.with_columns(
            bar=pl.coalesce("bar", pl.when(is_silent).then(pl.lit("opted_out")))
        )
    people = with_dismissals(campaign, people)
    constraints.check_kind_of_ids(
        campaign.listed["id"], pl.concat([people["consumer_id"], context.names["name"]])
    )
    return Morning(date, seed, people.sort("consumer_id"), emails, found, whole, now)


def _series_words(campaign: Campaign) -> pl.DataFrame:
    """The words of the sends whose label names a template of a series, with its type and `turn`."""
    delivery = campaign.config.delivery
    series = {n: listed(delivery.templates[n]) for n in delivery.series_lengths} if delivery else {}
    sends = campaign.logs.context.meanings.filter(
        pl.col("event").is_in(SENDS), pl.col("type_name").is_in(list(series))
    ).select("word_id", "label", action="type_name")
    labels = sends.select("label", "action").unique()
    turns = [turn_in_series(label, series[action]) for label, action in labels.iter_rows()]
    return sends.join(
        labels.with_columns(turn=pl.Series(turns, dtype=pl.Int64)), labels.columns
    ).select("word_id", "action", "turn")


def _sends_known_until(campaign: Campaign, date: datetime.date) -> datetime.datetime:
    """A list for a date that the log has passed is a replay, which must not see that date's sends."""
    is_past = date < (campaign.logs.context.last_date or date)
    return campaign.midnight(date + datetime.timedelta(not is_past)) - datetime.timedelta.resolution
