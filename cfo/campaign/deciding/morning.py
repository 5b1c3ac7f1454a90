"""Read who is in the drip on a date, and all that the log says about them, in one pass.

The result is called a `Morning`, because it shows people's paths as they were known when the date
began, whatever the hour. A path is a person's days in the drip, and is open until they buy, leave
or reach the horizon. Suppressions, such as opt-outs, go by everything that the logs hold now.
"""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from cfo.base.settings.values import listed
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.constraints import SUPPRESSION, check_kind_of_ids
from cfo.campaign.deciding.imports import with_dismissals
from cfo.campaign.deciding.opt_outs import needs_explicit_consent
from cfo.campaign.later_entries import entry_queries
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.meaning.type_names import turn_in_series


@dataclass(frozen=True)
class Morning:
    """This holds the people whose path is open on a date, with what is needed to decide for them."""

    date: datetime.date
    seed: int  # of the date's random draws
    # These are the rows of sql/live/due.sql, sorted by `consumer_id`. They also have the reason of any
    # suppression, `is_dismissed`, and `is_late`, which `cfo run` sets for those who missed day 1.
    people: pl.DataFrame
    emails: pl.DataFrame  # the rows of sql/live/emails_before.sql, which the caps go by
    answers: dict[str, pl.DataFrame]  # the rows of each further query, by the name of its file
    is_whole: bool = True  # If false, only the people whose path can be open were read.
    now: datetime.datetime | None = None  # the time of a `cfo run`, in UTC; None for a send list

    @property
    def is_for_send_list(self) -> bool:
        """Return whether the decisions go on a list that the firm mails, and not to the mailer."""
        return self.now is None

    @property
    def on_their_way(self) -> pl.DataFrame:
        """Return the people who have not bought or unsubscribed by the end of the date."""
        return self.people.filter(pl.col("left_on").is_null() | (pl.col("left_on") > self.date))


def read_morning(
    campaign: Campaign,
    date: datetime.date,
    seed: int,
    queries: Queries,
    whole: bool = True,
    now: datetime.datetime | None = None,
) -> Morning:
    """Read the date's open paths, including those that start on it, and answer `queries` as well.

    If `whole` is false, only people who started within the last horizon are read, which is faster.
    """
    logs = campaign.logs
    has_caps = campaign.rules.has_caps
    context = logs.context.as_of(campaign.midnight(date), date)
    times = {"date": date, "run_at": now or _sends_known_until(campaign, date)}
    earliest_start = date - datetime.timedelta(logs.funnel.horizon - 1)
    all_queries: dict[str, Mapping[str, Any]] = {
        "live/due": {"date": date},
        "live/emails_before": {"date": date, "capped": has_caps},
        "outbox/logged_sends": {**times, "series_words": _series_words(campaign)},
        "outbox/logged_ids": times,
        **entry_queries(campaign, earliest_start),
        **queries,
    }
    needs_consent = needs_explicit_consent(campaign)
    if needs_consent:
        words = context.meanings.filter(pl.col("agrees") > 0).select("word_id")
        all_queries["live/agreed"] = {"date": date, "agreeing_words": words}
    only = None if whole else logs.started_since(earliest_start)
    answers = campaign.ask(all_queries, context, only)
    people = answers.pop("live/due").drop("part")
    emails = answers.pop("live/emails_before").drop("part")

    suppressed = campaign.suppressions(people).select(
        "consumer_id", pl.col("reason").alias(SUPPRESSION)
    )
    people = people.join(suppressed, "consumer_id", "left").with_columns(is_late=False)
    if needs_consent:
        has_agreed = pl.col("consumer_id").is_in(
            answers.pop("live/agreed")["consumer_id"].implode()
        )
        reason = pl.coalesce(SUPPRESSION, pl.when(~has_agreed).then(pl.lit("opted_out")))
        people = people.with_columns(reason.alias(SUPPRESSION))
    people = with_dismissals(campaign, people)
    known_names = pl.concat([people["consumer_id"], context.names["name"]])
    check_kind_of_ids(campaign.listed["id"], known_names)
    return Morning(
        date=date,
        seed=seed,
        people=people.sort("consumer_id"),
        emails=emails,
        answers=answers,
        is_whole=whole,
        now=now,
    )


def _series_words(campaign: Campaign) -> pl.DataFrame:
    """Return the `word_id`, type and `turn` of each label of a send whose type has a series.

    A series is a list of templates that a person gets one after another, and a turn is a place in
    it.
    """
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
    """Return the last instant whose sends a send list for this date may take into account.

    That is the end of the date. But if the log already goes past it, the list is a replay, which must
    not see the date's own sends.
    """
    is_replay = date < (campaign.logs.context.last_date or date)
    first_unknown_date = date if is_replay else date + datetime.timedelta(1)
    return campaign.midnight(first_unknown_date) - datetime.timedelta.resolution
