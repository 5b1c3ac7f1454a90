"""One live test or audit: its groups, and the lift of cfo's choice over each control."""

import datetime
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from cfo.base.names import CONVERTED, NO_SUCH_GROUP, REWARD
from cfo.campaign import holdout_ledger, ledger
from cfo.campaign.campaign import Campaign, Queries, groups_of
from cfo.campaign.measuring import warnings
from cfo.campaign.measuring.frames import Answers, Frames, days_followed_until, numbered
from cfo.campaign.measuring.progress import progress_of
from cfo.etl.read.meaning.event_names import SENDS
from cfo.evidence.comparison import Comparison, Contrast, Design, compare
from cfo.evidence.estimators.intervals import difference, rate, relative
from cfo.evidence.results import BY_CONVERSION, TREND, Evaluation, Group, Lift
from cfo.store.ledger import StoredTest

LEARNER = "learner"
# A lift's `conversion` is of the horizon, even under a window. No signal's name has a space.
_IN_HORIZON = "converted in the horizon"


def default_metric(campaign: Campaign) -> str:
    return REWARD if campaign.config.has_reward else CONVERTED


def as_judged(campaign: Campaign, test: StoredTest) -> StoredTest:
    """Return the test with its size and metric: those of [live] now or, once it is over, as they were."""
    if test.name == campaign.tests[-1].name:
        test = replace(test, test_size=campaign.live.test_size, metric=campaign.live.metric)
    return (
        test if test.metric in campaign.metrics else replace(test, metric=default_metric(campaign))
    )


def member_queries(campaign: Campaign, inputs: Mapping[str, Any], test: StoredTest) -> Queries:
    logs, last = campaign.logs, campaign.logs.context.complete_until
    # The log's last date counts once its emails have begun to go out.
    has_sent = logs.vocabulary.filter(
        pl.col("event").is_in(SENDS), pl.col("date") == pl.lit(last, pl.Date)
    ).height
    judged_until = last and last - datetime.timedelta(0 if has_sent else 1)
    return {
        "measuring/members": inputs,
        "measuring/followed": {"test": test.name, "judged_until": judged_until},
    }


def without_a_live_test(campaign: Campaign) -> Evaluation:
    """Return an evaluation whose groups are all empty."""
    names = groups_of(campaign, ())
    return Evaluation(
        last_date=campaign.logs.context.complete_until,
        groups=[summarise_group(name, 0, 0, 0) for name in names],
        waiting=0,
        lifts=[Lift(name, None, None, NO_SUCH_GROUP) for name in _controls(names)],
        emails_decided=0,
        sent_share=None,
        rest_share=None,
        warnings=[],
        mix=pl.DataFrame(),
        currency=campaign.currency,
        window=campaign.reward.window,
        metric=campaign.live.metric or default_metric(campaign),
    )


def judge_live_test(
    campaign: Campaign, test: StoredTest, answers: Answers, frames: Frames
) -> Evaluation:
    """`test` is from `as_judged`, and `answers` are to `member_queries`."""
    days, horizon, metric = (
        campaign.reward_days,
        campaign.logs.funnel.horizon,
        test.metric or REWARD,
    )
    counts = ledger.starts_within(test, campaign.tests, horizon)
    drawn = numbered(answers["measuring/members"])
    # Whoever a stream's holdout spared cfo's emails would dilute every lift.
    drawn = drawn.filter(~holdout_ledger.ever_spared(campaign, drawn))
    members = (
        drawn.filter(counts, test=test.name)
        .sort("consumer_id")
        .with_columns(
            days_followed_until(campaign.logs.context.complete_until),
            entered_at="drawn_on",
            period=pl.col("shares").fill_null(json.dumps(_assumed_shares(campaign, test))),
        )
    )
    names = groups_of(campaign, members["arm"])
    design = Design(
        arms=names,
        pairs=[(LEARNER, name) for name in _controls(names) if name in members["arm"]],
        metrics=[*campaign.metrics, _IN_HORIZON],
        metric=metric,
        horizon=horizon,
        days=days,
        followed_days=campaign.followed_days,
        shares=_planned_sizes(campaign, test, members),
        size=test.test_size,
    )
    early = frames.outcomes.filter(pl.col("day") <= horizon, metric=CONVERTED)
    outcomes = pl.concat([frames.outcomes, early.with_columns(metric=pl.lit(_IN_HORIZON))])
    found = compare(members, frames.covariates(members), outcomes, design)
    finished = members.filter(pl.col("days_followed") >= days)
    lifts = [_lift(found, name, finished, metric) for name in _controls(names)]
    followed = Followed.of(answers["measuring/followed"].filter(counts))
    return replace(
        without_a_live_test(campaign),
        groups=[
            replace(_group(name, finished), reward=found.sums[REWARD][name].estimate())
            for name in names
        ],
        waiting=members.height - finished.height,
        lifts=lifts,
        emails_decided=followed.emails,
        sent_share=followed.sent_share,
        rest_share=followed.rest_share,
        warnings=[
            *warnings.of_delivery(followed.sent_share, followed.rest_share),
            *warnings.of_live_split(found.findings, design.shares),
            *warnings.of_holdout(followed.holdout_mailed, followed.holdout_mailed_before),
            *warnings.of_shared_draws(campaign, test),
            *warnings.of_lifts(campaign, lifts, test.algo),
        ],
        mix=campaign.sql.frame("measuring/mix", test=test.name),
        trend=pl.concat([TREND.to_frame(), *(_trend(found, pair, days) for pair in design.pairs)]),
        progress=progress_of(members, test.test_size, days) if test.test_size else None,
        is_audit=test.algo == "audit",
        in_other_test=drawn.height - members.height,
        test=test.name,
        metric=metric,
    )


@dataclass(frozen=True)
class Followed:
    """How far the log bears out a test's decisions."""

    emails: int
    sent_share: float | None
    rest_share: float | None
    holdout_mailed: int
    holdout_mailed_before: int

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "Followed":
        """`rows` is sql/measuring/followed.sql."""
        total, holdout = (
            each.drop("arm", "start_date").sum().row(0, named=True)
            for each in (rows, rows.filter(arm="holdout"))
        )
        return cls(
            total["emails"],
            total["emails_sent"] / total["emails"] if total["emails"] else None,
            total["rests_kept"] / total["rests"] if total["rests"] else None,
            holdout["people_mailed"],
            holdout["people_mailed_before"],
        )


def _controls(groups: Sequence[str]) -> list[str]:
    return [name for name in ("holdout", "random", "current") if name in groups]


def _assumed_shares(campaign: Campaign, test: StoredTest) -> dict[str, float]:
    """Return the shares of [live], for people who were drawn before the ledger kept theirs."""
    return ledger.shares_of(campaign.live, ["random"] if test.algo == "audit" else [])


def _planned_sizes(campaign: Campaign, test: StoredTest, members: pl.DataFrame) -> dict[str, float]:
    """Return the people whom each group should have. Of an old test that is over, nothing says."""
    if test.name != campaign.tests[-1].name and members["shares"].has_nulls():
        return dict(members["arm"].value_counts().rows())
    sizes = Counter[str]()
    for shares, people in members["period"].value_counts().sort("period").iter_rows():
        sizes.update({name: people * share for name, share in json.loads(shares).items()})
    return dict(sizes)


def summarise_group(name: str, consumers: int, converted: int, unsubscribed: int) -> Group:
    rates = [rate(count, consumers) if consumers else None for count in (converted, unsubscribed)]
    return Group(name, consumers, converted, unsubscribed, rates[0], rates[1])


def _group(name: str, finished: pl.DataFrame) -> Group:
    own = finished.filter(arm=name)
    converted, unsubscribed, emails = own.select("converted", "unsubscribed", "emails").sum().row(0)
    group = summarise_group(name, own.height, converted, unsubscribed)
    return replace(group, emails=emails / own.height if own.height else None)


def _lift(found: Comparison, control: str, finished: pl.DataFrame, metric: str) -> Lift:
    contrast = found.contrasts.get((LEARNER, control))
    if contrast is None:
        return Lift(control, None, None, NO_SUCH_GROUP)
    lift = Lift(
        control,
        None,
        None,
        contrast.verdict,
        reward=contrast.effect(REWARD),
        conversion=contrast.effect(_IN_HORIZON),
        judged_by=BY_CONVERSION if metric == CONVERTED else metric,
        curve=contrast.curve,
        persistence=contrast.persistence,
        plain=contrast.plain[REWARD],
        metrics=[each for each in contrast.metrics if each.name != _IN_HORIZON],
    )
    if lift.reward is None:
        return lift
    # The plain rates leave out the dates before the group was first filled.
    since = _looks(found, contrast)["start_date"][0]
    ours, theirs = (
        _group(name, finished.filter(pl.col("start_date") >= since)).conversion
        for name in (LEARNER, control)
    )
    assert ours and theirs
    return replace(lift, difference=difference(ours, theirs), relative=relative(ours, theirs))


def _looks(found: Comparison, contrast: Contrast) -> pl.DataFrame:
    """Return what could be said once each date's sign-ups had finished."""
    looks = contrast.looks(contrast.design.metric)
    rows = pl.DataFrame({"start_date": found.look_dates, **vars(looks)})
    return rows.filter(pl.col("value").is_not_nan())


def _trend(found: Comparison, pair: tuple[str, str], reward_days: int) -> pl.DataFrame:
    """Return what `evaluate` would have said on each date."""
    if found.look_dates.is_empty():
        return TREND.to_frame()
    bounded = _looks(found, found.contrasts[pair]).filter(pl.col("high").is_finite())
    date = pl.col("start_date") + datetime.timedelta(reward_days - 1)
    return bounded.select(pl.lit(pair[1]).alias("over"), date.alias("date"), "value", "low", "high")
