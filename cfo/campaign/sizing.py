"""Choose the next live test of the drip, and work out how many sign-ups and days it needs.

A test compares two groups, which hold the shares p and q of the people. To show a gain g in a
metric with the variance v, four times in five, it needs

    sign-ups = (critical value + POWER_QUANTILE)^2 * v * (1 / p + 1 / q) / g^2

If that would take too long, this file looks for an earlier metric or a larger gain that a test
could show in about a quarter. No test may take over a year. An *audit* is a test that withholds
each email of the drip from half of the people.

The *learner* is the group that gets the emails under test. It is compared with `holdout`, which gets no
email, or with `current`, which gets the firm's drip. A *signal* is an event of the firm's own, such as an
activation. `cohorts` has the totals of the people who signed up on each date.
"""

import math
from dataclasses import dataclass

import polars as pl

from cfo.base import tuning
from cfo.base.names import METRICS
from cfo.base.periods import MONTH, QUARTER, YEAR
from cfo.campaign.campaign import Campaign
from cfo.campaign.early_metrics import Metric
from cfo.campaign.measuring.progress import signups_per_day
from cfo.evidence.estimators.estimate import Z
from cfo.evidence.estimators.mean import Sums
from cfo.evidence.estimators.sequential import PLANNED_CRITICAL_VALUE, POWER_QUANTILE
from cfo.evidence.metrics import is_a_share
from cfo.store.plans import LONG_TEST_DAYS, LiveTest, MetricLength


@dataclass(frozen=True)
class Question:
    """This says what a test is to show."""

    algo: str  # "audit", "playbook" or "personal"
    has_drip: bool
    forecast_gain: float | None  # the playbook's gain per sign-up, if it is clearly above 0
    unnamed_drip: dict[int, str] | None  # by day: a drip that the log shows and cfo.toml lacks

    @property
    def suits_a_signal(self) -> bool:
        """Say whether a signal can judge the test, which is so where it compares emails with no email.

        Against a drip it cannot: a playbook chosen for money may earn more and still lose on the signal.
        """
        return self.algo == "audit" or not self.has_drip


def own_schedule(campaign: Campaign) -> str | None:
    """Return the name of the firm's drip: that of [live], or else its first schedule."""
    return campaign.live.schedule or next(iter(campaign.config.schedules), None)


def has_pace(cohorts: pl.DataFrame) -> bool:
    """Return whether the log shows how fast people sign up. A list loaded in a day or two does not."""
    return cohorts["start_date"].n_unique() > 2


@dataclass(frozen=True)
class _Design:
    """This holds a test's groups, and gives the sign-ups and days that it needs for any metric.

    Here a gain is a share of the metric's mean.
    """

    against: str  # the group that the learner's group is compared with
    shares: dict[str, float]  # of the people, by group
    sides: list[float]  # the shares of the people in the two groups that are compared
    critical_value: float
    least_events: float  # that the smaller of those must be expected to have
    daily: float  # sign-ups a day
    reward_days: int  # for which each person is followed

    @classmethod
    def of(cls, question: Question, daily: float, reward_days: int) -> "_Design":
        """Return the design, which sizes an audit for each email's effect and others for a verdict."""
        shares = {"holdout": tuning.SMALL_HOLDOUT, "random": 0.0}
        if question.algo == "audit":
            against = "holdout"
            shares["current"] = 0.0
            # Each email goes to one half of those outside the holdout, and not to the other.
            half = (1 - tuning.SMALL_HOLDOUT) / 2
            sides = [half, half]
            critical_value = Z
            least_events = 4 * tuning.LEAST_FOR_AN_EFFECT  # Each event counts p(1 - p) = 1/4.
        else:
            if question.has_drip:
                against = "current"
                shares[against] = (1 - tuning.SMALL_HOLDOUT) / 2
            else:
                against = "holdout"
                shares[against] = tuning.LARGE_HOLDOUT
            sides = [shares[against], 1 - sum(shares.values())]
            critical_value = PLANNED_CRITICAL_VALUE
            least_events = 2 * tuning.LEAST_FOR_A_VERDICT
        shares["learner"] = round(1 - sum(shares.values()), 9)
        return cls(
            against=against,
            shares=shares,
            sides=sides,
            critical_value=critical_value,
            least_events=least_events,
            daily=daily,
            reward_days=reward_days,
        )

    @property
    def quarter(self) -> int:
        """Return the days of a test of about a quarter, which leaves at least two months to join."""
        return max(QUARTER, self.reward_days + 2 * MONTH)

    def scale(self, sums: Sums, gain: float) -> float:
        """Return s, where a gain of g in the metric's unit takes (s / g)^2 sign-ups."""
        # The variance grows with the gain, as it does for any rare event.
        variance = sums.variance * (1 + gain) * sum(1 / each for each in self.sides)
        return (self.critical_value + POWER_QUANTILE) * math.sqrt(variance)

    def signups(self, sums: Sums, gain: float) -> int:
        """Return the sign-ups needed, rounded up to a hundred, with enough events in the smaller group."""
        fewest = self.least_events * sums.consumers / sums.converted / min(self.sides)
        needed = (self.scale(sums, gain) / (gain * abs(sums.mean))) ** 2
        return math.ceil(max(needed, fewest) / 100) * 100

    def days(self, sums: Sums, gain: float) -> int:
        """Return the days until enough people have joined, and the last of them have been followed."""
        return math.ceil(self.signups(sums, gain) / self.daily) + self.reward_days - 1

    def is_quick(self, metric: Metric, gain: float) -> bool:
        """Return whether the test ends in about a quarter, and the gain does not take a share above 1."""
        has_room = not is_a_share(metric.name) or metric.sums.mean * (1 + gain) <= 1
        return has_room and self.days(metric.sums, gain) <= min(self.quarter + MONTH, YEAR)


def live_test(
    campaign: Campaign,
    cohorts: pl.DataFrame,
    metrics: list[Metric],
    question: Question,
    wanted: float | None,
) -> tuple[LiveTest | None, str | None]:
    """Return the test that is advised, or else why none could finish.

    `metrics` begins with the reward. `wanted` is the gain that the user asks to show, as a share of the
    mean. Without it, the forecast's gain is taken, or else a usual one. Both results are None if the log
    has no reward to size a test by.
    """
    earned = metrics[0].sums
    if not earned.converted or not earned.mean:
        return None, None
    design = _Design.of(question, signups_per_day(cohorts), campaign.reward_days)
    named = _named_metric(campaign, question)
    asked = next((each for each in metrics if each.name == named), metrics[0])
    mean_reward = abs(earned.mean)
    is_forecast = wanted is None and question.forecast_gain is not None and asked is metrics[0]
    if wanted:
        asked_gain = wanted
    elif is_forecast:
        asked_gain = (question.forecast_gain or 0) / mean_reward
    else:
        asked_gain = tuning.USUAL_GAIN
    metric, gain = asked, asked_gain
    if has_pace(cohorts):
        is_given = bool(wanted or is_forecast or named)
        # The built-in metrics can judge any test, but a signal only some.
        fitting = [
            each
            for each in metrics
            if each is asked or each.name in METRICS or question.suits_a_signal
        ]
        chosen = _within_reach(design, fitting, asked, asked_gain, is_given)
        if not chosen:
            return None, _too_small(design, asked, asked_gain, question)
        metric, gain = chosen
    signups, days = design.signups(metric.sums, gain), design.days(metric.sums, gain)
    # The plan also reports the smallest gain that a long test could show, and how much sooner a larger
    # gain would show.
    long_test_signups = design.daily * max(LONG_TEST_DAYS - design.reward_days + 1, 1)
    sooner = {f"{each:g}": design.days(metric.sums, each) for each in tuning.BOLDER_GAINS}
    cost = None
    if question.algo == "audit":  # The gain is forgone on everyone who does not get the email.
        cost = signups * gain * mean_reward * (1 - design.sides[0])
    test = LiveTest(
        algo=question.algo,
        against=design.against,
        shares=design.shares,
        gain=gain * mean_reward,
        is_forecast=is_forecast and (metric, gain) == (asked, asked_gain),
        signups=signups,
        signups_per_day=design.daily,
        days=days,
        smallest_gain=design.scale(earned, gain) / math.sqrt(long_test_signups),
        gain_share=gain,
        cost=cost,
        sooner={share: each for share, each in sooner.items() if each < days},
        unnamed_drip=question.unnamed_drip,
        has_pace=has_pace(cohorts),
        metric=metric.name,
        by_metric=[
            MetricLength(
                metric=each.name,
                days=design.days(each.sums, asked_gain),
                mean=each.sums.mean,
                paid_with=each.paid_with,
                paid_without=each.paid_without,
            )
            for each in metrics
        ],
        asked_share=None if gain == asked_gain else asked_gain,
    )
    return test, None


def _named_metric(campaign: Campaign, question: Question) -> str | None:
    """Return the metric that [live] names, unless it was set for an audit that is over."""
    was_the_audits = (
        campaign.latest_algo == "audit" and campaign.tests[-1].metric == campaign.live.metric
    )
    return None if was_the_audits and not question.suits_a_signal else campaign.live.metric


def _within_reach(
    design: _Design, metrics: list[Metric], asked: Metric, gain: float, is_given: bool
) -> tuple[Metric, float] | None:
    """Return the metric and the gain of a test that can finish, as near as may be to those asked for.

    A question that `is_given`, by the user or by a forecast, is kept if it takes no more than a year.
    """
    is_possible = design.days(asked.sums, gain) <= YEAR
    if design.is_quick(asked, gain) or (is_given and is_possible):
        return asked, gain
    if design.quarter + MONTH > YEAR:  # The window is so long that no test is quick.
        return (asked, gain) if is_possible else None
    # The metrics that go most closely with the money are tried first.
    useful = sorted(
        (each for each in metrics if each.correlation or each is asked),
        key=lambda each: -each.correlation,
    )
    if quick := [each for each in useful if design.is_quick(each, gain)]:
        return quick[0], gain
    if is_possible:
        return asked, gain
    for larger_gain in (each for each in tuning.GAINS_WORTH_A_TEST if each > gain):
        for metric in useful:
            if design.is_quick(metric, larger_gain):
                return metric, larger_gain
    return None


def _too_small(design: _Design, asked: Metric, gain: float, question: Question) -> str:
    """Return the message that no test could finish, with what to do instead."""
    days = design.days(asked.sums, gain)
    if design.quarter + MONTH > YEAR:
        return (
            f"No test could finish within a year, as each person is followed for {design.reward_days} "
            "days. Shorten window under [reward], or the horizon."
        )
    why = (
        f"Your volume is too small for a test to finish. At {design.daily:,.0f} people a day, a gain of "
        f"{gain:.0%} in {asked.name} would take {days:,} days to show, and not even one of "
        f"{tuning.GAINS_WORTH_A_TEST[-1]:.0%} would show in about a quarter."
    )
    if question.algo == "playbook":
        return f"{why} Make the playbook your drip, on the evidence that you have."
    if not question.suits_a_signal:
        return f"{why} Keep your drip, and put any new email in it through an audit."
    return (
        f"{why} Go on sending as you do. To test sooner, name an event that is commoner than paying and "
        "leads to it, such as activation, under signals in cfo.toml. Mail to your whole list can be "
        "measured under [streams]."
    )
