"""Judge one live test: the figures of its groups, and the lift of cfo's choice over each control.

In a live test, cfo draws each sign-up into a group. The group `learner` gets the emails that cfo chooses.
The controls are `holdout` (no email), `random` (emails at random) and `current` (the firm's own drip).
An audit is a live test whose learner withholds the drip's emails at random. evaluate.py runs the
queries, and `compare` does the statistics.

The *horizon* is the last day on which a person may be mailed. Their reward counts for `reward_days`, which
may be longer, and once the log covers all of those they have *finished*.
"""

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
from cfo.campaign.measuring.frames import Answers, Frames, days_followed_until, with_person_number
from cfo.campaign.measuring.progress import progress_of
from cfo.etl.read.meaning.event_names import SENDS
from cfo.evidence.comparison import Comparison, Contrast, Design, compare
from cfo.evidence.estimators.intervals import difference, rate, relative
from cfo.evidence.results import BY_CONVERSION, TREND, Evaluation, Group, Lift
from cfo.store.ledger import StoredTest

LEARNER = "learner"
# The metric `converted` counts over the whole window, but `Lift.conversion` counts only within the
# horizon. So that gets a metric of its own, whose spaces keep its name apart from any signal's.
_CONVERTED_IN_HORIZON = "converted in the horizon"


def default_metric(campaign: Campaign) -> str:
    return REWARD if campaign.config.has_reward else CONVERTED


def with_size_and_metric(campaign: Campaign, test: StoredTest) -> StoredTest:
    """Return the test with the planned size and the metric by which it is judged.

    The latest test takes them from [live] as it is now. An earlier one keeps those that were stored.
    """
    if test.name == campaign.tests[-1].name:
        test = replace(test, test_size=campaign.live.test_size, metric=campaign.live.metric)
    if test.metric not in campaign.metrics:
        test = replace(test, metric=default_metric(campaign))
    return test


def member_queries(campaign: Campaign, inputs: Mapping[str, Any], test: StoredTest) -> Queries:
    """Return the queries that `judge_live_test` needs. `inputs` are those of `frame_queries`."""
    last_date = campaign.logs.context.complete_until
    sends_on_last_date = campaign.logs.vocabulary.filter(
        pl.col("event").is_in(SENDS), pl.col("date") == pl.lit(last_date, pl.Date)
    )
    # The decisions of the log's last date are checked only once its emails have begun to go out.
    judged_until = last_date
    if last_date and sends_on_last_date.is_empty():
        judged_until = last_date - datetime.timedelta(1)
    return {
        "measuring/members": inputs,
        "measuring/followed": {"test": test.name, "judged_until": judged_until},
    }


def without_a_live_test(campaign: Campaign) -> Evaluation:
    """Return an evaluation whose groups are all empty."""
    groups = groups_of(campaign, ())
    return Evaluation(
        last_date=campaign.logs.context.complete_until,
        groups=[summarise_group(name, consumers=0, converted=0, unsubscribed=0) for name in groups],
        waiting=0,
        lifts=[_lift_over_nobody(control) for control in _controls(groups)],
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
    """Return the evaluation of a test from `with_size_and_metric`, given the answers to `member_queries`."""
    reward_days = campaign.reward_days
    horizon = campaign.logs.funnel.horizon
    metric = test.metric or REWARD

    drawn = with_person_number(answers["measuring/members"])
    # Whoever a stream's holdout spared cfo's emails would dilute every lift.
    drawn = drawn.filter(~holdout_ledger.ever_spared(campaign, drawn))
    # A person counts only if their whole horizon lies within this test.
    is_within_test = ledger.starts_within(test, campaign.tests, horizon)
    members = (
        drawn.filter(is_within_test, test=test.name)
        .sort("consumer_id")
        .with_columns(
            days_followed_until(campaign.logs.context.complete_until),
            entered_at="drawn_on",
            # The groups' shares, as JSON, tell one period from another.
            period=pl.col("shares").fill_null(json.dumps(_assumed_shares(campaign, test))),
        )
    )

    groups = groups_of(campaign, members["arm"])
    design = Design(
        arms=groups,
        pairs=[(LEARNER, control) for control in _controls(groups) if control in members["arm"]],
        metrics=[*campaign.metrics, _CONVERTED_IN_HORIZON],
        metric=metric,
        horizon=horizon,
        outcome_days=reward_days,
        persistence_days=campaign.followed_days,
        shares=_expected_sizes(campaign, test, members),
        planned_size=test.test_size,
    )
    in_horizon = frames.outcomes.filter(pl.col("day") <= horizon, metric=CONVERTED)
    in_horizon = in_horizon.with_columns(metric=pl.lit(_CONVERTED_IN_HORIZON))
    outcomes = pl.concat([frames.outcomes, in_horizon])
    comparison = compare(members, frames.covariates(members), outcomes, design)

    finished = members.filter(pl.col("days_followed") >= reward_days)
    lifts = [_lift(comparison, control, finished, metric) for control in _controls(groups)]
    trends = [_trend(comparison, pair, reward_days) for pair in design.pairs]
    compliance = Compliance.of(answers["measuring/followed"].filter(is_within_test))
    return replace(
        without_a_live_test(campaign),
        groups=[
            replace(_group(name, finished), reward=comparison.sums[REWARD][name].estimate())
            for name in groups
        ],
        waiting=members.height - finished.height,
        lifts=lifts,
        emails_decided=compliance.emails,
        sent_share=compliance.sent_share,
        rest_share=compliance.rest_share,
        warnings=[
            *warnings.of_delivery(compliance.sent_share, compliance.rest_share),
            *warnings.of_live_findings(comparison.findings, design.shares),
            *warnings.of_holdout(compliance.holdout_mailed, compliance.holdout_mailed_before),
            *warnings.of_shared_draws(campaign, test),
            *warnings.of_lifts(campaign, lifts, test.algo),
        ],
        mix=campaign.sql.frame("measuring/mix", test=test.name),
        trend=pl.concat([TREND.to_frame(), *trends]),
        progress=progress_of(members, test.test_size, reward_days) if test.test_size else None,
        is_audit=test.algo == "audit",
        in_other_test=drawn.height - members.height,
        test=test.name,
        metric=metric,
    )


@dataclass(frozen=True)
class Compliance:
    """This says how far the log shows that a test's decisions were carried out."""

    emails: int  # the decisions to send an email
    sent_share: float | None  # the share of those that the log shows as sent
    rest_share: float | None  # the share of the decisions to send nothing that were followed
    holdout_mailed: int  # the people of the holdout who were mailed after their draw
    holdout_mailed_before: int  # those who were mailed before it

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "Compliance":
        """Add up the rows of sql/measuring/followed.sql."""

        def column_sums(some_rows: pl.DataFrame) -> dict[str, Any]:
            return some_rows.drop("arm", "start_date").sum().row(0, named=True)

        total = column_sums(rows)
        holdout = column_sums(rows.filter(arm="holdout"))
        return cls(
            emails=total["emails"],
            sent_share=total["emails_sent"] / total["emails"] if total["emails"] else None,
            rest_share=total["rests_kept"] / total["rests"] if total["rests"] else None,
            holdout_mailed=holdout["people_mailed"],
            holdout_mailed_before=holdout["people_mailed_before"],
        )


def _controls(groups: Sequence[str]) -> list[str]:
    return [name for name in ("holdout", "random", "current") if name in groups]


def _assumed_shares(campaign: Campaign, test: StoredTest) -> dict[str, float]:
    """Return the shares of [live], for people whom an earlier cfo drew without storing the shares."""
    # The list names the groups that the learner takes over. An audit has no group `random`.
    return ledger.shares_of(campaign.live, ["random"] if test.algo == "audit" else [])


def _expected_sizes(
    campaign: Campaign, test: StoredTest, members: pl.DataFrame
) -> dict[str, float]:
    """Return the number of people that each group should have, by the shares of each one's draw."""
    if test.name != campaign.tests[-1].name and members["shares"].has_nulls():
        # Nothing says what the shares of this old test were, so its sizes are taken as they are.
        return dict(members["arm"].value_counts().rows())
    sizes = Counter[str]()
    for shares, people in members["period"].value_counts().sort("period").iter_rows():
        sizes.update({name: people * share for name, share in json.loads(shares).items()})
    return dict(sizes)


def summarise_group(name: str, consumers: int, converted: int, unsubscribed: int) -> Group:
    """Return a group with these counts, and the rates that follow from them."""
    return Group(
        group=name,
        consumers=consumers,
        converted=converted,
        unsubscribed=unsubscribed,
        conversion=rate(converted, consumers) if consumers else None,
        unsubscribe=rate(unsubscribed, consumers) if consumers else None,
    )


def _group(name: str, finished: pl.DataFrame) -> Group:
    """Summarise one group among the `finished` members, whose reward is complete."""
    people = finished.filter(arm=name)
    totals = people.select("converted", "unsubscribed", "emails").sum()
    converted, unsubscribed, emails = totals.row(0)
    group = summarise_group(name, people.height, converted, unsubscribed)
    return replace(group, emails=emails / people.height if people.height else None)


def _lift_over_nobody(control: str) -> Lift:
    return Lift(over=control, difference=None, relative=None, verdict=NO_SUCH_GROUP)


def _lift(comparison: Comparison, control: str, finished: pl.DataFrame, metric: str) -> Lift:
    """Return the learner's adjusted effects over one control, and the plain gap in their conversion."""
    contrast = comparison.contrasts.get((LEARNER, control))
    if contrast is None:
        return _lift_over_nobody(control)
    lift = Lift(
        over=control,
        difference=None,
        relative=None,
        verdict=contrast.verdict,
        reward=contrast.effect(REWARD),
        conversion=contrast.effect(_CONVERTED_IN_HORIZON),
        judged_by=BY_CONVERSION if metric == CONVERTED else metric,
        curve=contrast.curve,
        persistence=contrast.persistence,
        plain=contrast.plain[REWARD],
        metrics=[effect for effect in contrast.metrics if effect.name != _CONVERTED_IN_HORIZON],
    )
    if lift.reward is None:
        return lift
    # The plain rates leave out the dates before both groups had people.
    first_shared_date = _looks(comparison, contrast)["start_date"][0]
    since_then = finished.filter(pl.col("start_date") >= first_shared_date)
    learner_rate = _group(LEARNER, since_then).conversion
    control_rate = _group(control, since_then).conversion
    assert learner_rate and control_rate
    return replace(
        lift,
        difference=difference(learner_rate, control_rate),
        relative=relative(learner_rate, control_rate),
    )


def _looks(comparison: Comparison, contrast: Contrast) -> pl.DataFrame:
    """Return the lift and its interval as they were once each `start_date`'s sign-ups had finished."""
    looks = contrast.looks(contrast.design.metric)
    rows = pl.DataFrame(
        {
            "start_date": comparison.look_dates,
            "value": looks.value,
            "low": looks.low,
            "high": looks.high,
        }
    )
    return rows.filter(pl.col("value").is_not_nan())


def _trend(comparison: Comparison, pair: tuple[str, str], reward_days: int) -> pl.DataFrame:
    """Return the lift that `cfo evaluate` would have reported on each date, once its interval had ends."""
    if comparison.look_dates.is_empty():
        return TREND.to_frame()
    _, control = pair
    looks = _looks(comparison, comparison.contrasts[pair]).filter(pl.col("high").is_finite())
    finished_on = pl.col("start_date") + datetime.timedelta(reward_days - 1)
    return looks.select(
        pl.lit(control).alias("over"), finished_on.alias("date"), "value", "low", "high"
    )
