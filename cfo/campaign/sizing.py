"""Which live test comes next, how large it must be, and what a firm of this size can try."""

import math
from dataclasses import dataclass

import polars as pl

from cfo.base import tuning
from cfo.base.names import METRICS
from cfo.campaign.campaign import Campaign
from cfo.campaign.early_metrics import Metric
from cfo.campaign.measuring.progress import signups_per_day
from cfo.campaign.people.planning.baseline import exploring_share
from cfo.evidence.estimators.estimate import Z
from cfo.evidence.estimators.mean import Sums
from cfo.evidence.estimators.sequential import PLANNED_LOOK, POWER
from cfo.evidence.metrics import is_a_share
from cfo.store.plans import LONG_TEST_DAYS, Capacity, Change, LiveTest, MetricLength

_SMALL_FIRM = 1000  # conversions a month
_COST_OF_SEARCH = 0.04  # of the reward; `python -m benchmarks.personal drip` measures it
_SMALL_HOLDOUT, _LARGE_HOLDOUT = 0.05, 0.35
_USUAL_GAIN, _BOLDER_GAINS = 0.1, (0.2, 0.3, 0.5)
_GAINS_WORTH_A_TEST = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)  # Hardly an email adds more.
_MONTH, _QUARTER, _YEAR = 30, 91, 365


@dataclass(frozen=True)
class Question:
    """What a test is to show."""

    algo: str
    has_drip: bool
    forecast_gain: float | None  # of the playbook, where that is clear
    unnamed_drip: dict[int, str] | None  # the log's, which cfo.toml does not have yet

    @property
    def suits_a_signal(self) -> bool:
        """Say whether a signal can judge the test, which is so where it compares emails with no email.

        Against a drip it cannot: a playbook chosen for money may earn more and still lose on the signal.
        """
        return self.algo == "audit" or not self.has_drip


def own_schedule(campaign: Campaign) -> str | None:
    """The name of the firm's drip: that of [live], or else its first schedule."""
    return campaign.live.schedule or next(iter(campaign.config.schedules), None)


def has_pace(cohorts: pl.DataFrame) -> bool:
    """A list that was loaded in a day or two says nothing of how fast people come."""
    return cohorts["start_date"].n_unique() > 2


def capacity_of(
    cohorts: pl.DataFrame, earned: Sums, at_stake: float, changes: list[Change]
) -> Capacity:
    """`at_stake` is the reward per sign-up within the horizon."""
    signups = 30 * signups_per_day(cohorts)
    conversions = signups * earned.converted / earned.consumers
    share = exploring_share(conversions)
    is_small = conversions < _SMALL_FIRM
    cost = signups * abs(at_stake) * _COST_OF_SEARCH
    return Capacity(conversions, share, cost, changes if is_small else [])


@dataclass(frozen=True)
class _Design:
    """A test's groups, and the people and days that it needs to show a gain in any metric.

    A gain is a share of the metric's mean. A test shows it four times in five.
    """

    against: str
    shares: dict[str, float]
    sides: list[float]  # the shares of the people in the two groups that are compared
    critical_value: float
    least_events: float  # due in the smaller side
    daily: float  # sign-ups
    reward_days: int

    @classmethod
    def of(cls, question: Question, daily: float, reward_days: int) -> "_Design":
        """An audit is sized for each email's effect, and any other test for its verdict."""
        shares = {"holdout": _SMALL_HOLDOUT, "random": 0.0}
        if question.algo == "audit":
            against, shares["current"], critical_value = "holdout", 0.0, Z
            sides, least = [(1 - _SMALL_HOLDOUT) / 2] * 2, 4 * tuning.LEAST_FOR_AN_EFFECT
        else:
            against, critical_value = "current" if question.has_drip else "holdout", PLANNED_LOOK
            shares[against] = (1 - _SMALL_HOLDOUT) / 2 if question.has_drip else _LARGE_HOLDOUT
            sides, least = (
                [shares[against], 1 - sum(shares.values())],
                2 * tuning.LEAST_FOR_A_VERDICT,
            )
        shares["learner"] = round(1 - sum(shares.values()), 9)
        return cls(against, shares, sides, critical_value, least, daily, reward_days)

    @property
    def quarter(self) -> int:
        """The days of a test of about a quarter. Under a long window, people must still have time to join."""
        return max(_QUARTER, self.reward_days + 2 * _MONTH)

    def scale(self, sums: Sums, gain: float) -> float:
        """Return s, where a gain of g in the metric's unit takes (s / g)^2 sign-ups."""
        # More buyers bring more spread.
        variance = sums.variance * (1 + gain) * sum(1 / each for each in self.sides)
        return (self.critical_value + POWER) * math.sqrt(variance)

    def signups(self, sums: Sums, gain: float) -> int:
        fewest = self.least_events * sums.consumers / sums.converted / min(self.sides)
        needed = (self.scale(sums, gain) / (gain * abs(sums.mean))) ** 2
        return math.ceil(max(needed, fewest) / 100) * 100

    def days(self, sums: Sums, gain: float) -> int:
        return math.ceil(self.signups(sums, gain) / self.daily) + self.reward_days - 1

    def is_quick(self, metric: Metric, gain: float) -> bool:
        """Return whether it ends in about a quarter. A share cannot rise beyond everyone."""
        has_room = not is_a_share(metric.name) or metric.sums.mean * (1 + gain) <= 1
        return has_room and self.days(metric.sums, gain) <= min(self.quarter + _MONTH, _YEAR)


def live_test(
    campaign: Campaign,
    cohorts: pl.DataFrame,
    metrics: list[Metric],
    question: Question,
    wanted: float | None,
) -> tuple[LiveTest | None, str | None]:
    """Return the test that is advised, or else why none could finish.

    `metrics` begins with the reward, and `wanted` is the gain to show, as a share.
    """
    earned = metrics[0].sums
    if not earned.converted or not earned.mean:
        return None, None
    design = _Design.of(question, signups_per_day(cohorts), campaign.reward_days)
    named = _named_metric(campaign, question)
    asked = next((each for each in metrics if each.name == named), metrics[0])
    usual = abs(earned.mean)
    is_forecast = wanted is None and question.forecast_gain is not None and asked is metrics[0]
    asked_gain = wanted or ((question.forecast_gain or 0) / usual if is_forecast else _USUAL_GAIN)
    metric, gain = asked, asked_gain
    if has_pace(cohorts):
        is_given = bool(wanted or is_forecast or named)
        fitting = [m for m in metrics if m is asked or m.name in METRICS or question.suits_a_signal]
        if not (chosen := _within_reach(design, fitting, asked, asked_gain, is_given)):
            return None, _too_small(design, asked, asked_gain, question)
        metric, gain = chosen
    signups, days = design.signups(metric.sums, gain), design.days(metric.sums, gain)
    in_a_long_test = design.daily * max(LONG_TEST_DAYS - design.reward_days + 1, 1)
    sooner = {f"{each:g}": design.days(metric.sums, each) for each in _BOLDER_GAINS}
    test = LiveTest(
        algo=question.algo,
        against=design.against,
        shares=design.shares,
        gain=gain * usual,
        is_forecast=is_forecast and (metric, gain) == (asked, asked_gain),
        signups=signups,
        signups_per_day=design.daily,
        days=days,
        smallest_gain=design.scale(earned, gain) / math.sqrt(in_a_long_test),
        gain_share=gain,
        cost=signups * gain * usual * (1 - design.sides[0]) if question.algo == "audit" else None,
        sooner={share: each for share, each in sooner.items() if each < days},
        unnamed_drip=question.unnamed_drip,
        has_pace=has_pace(cohorts),
        metric=metric.name,
        by_metric=[
            MetricLength(
                m.name, design.days(m.sums, asked_gain), m.sums.mean, m.paid_with, m.paid_without
            )
            for m in metrics
        ],
        asked_share=None if gain == asked_gain else asked_gain,
    )
    return test, None


def _named_metric(campaign: Campaign, question: Question) -> str | None:
    """Return that of [live], unless it was set for an audit that is over."""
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
    is_possible = design.days(asked.sums, gain) <= _YEAR
    if design.is_quick(asked, gain) or (is_given and is_possible):
        return asked, gain
    if design.quarter + _MONTH > _YEAR:
        return (asked, gain) if is_possible else None
    useful = sorted(
        (m for m in metrics if m.correlation or m is asked), key=lambda m: -m.correlation
    )
    if quick := [each for each in useful if design.is_quick(each, gain)]:
        return quick[0], gain
    if is_possible:
        return asked, gain
    larger = (each for each in _GAINS_WORTH_A_TEST if each > gain)
    return next(((m, g) for g in larger for m in useful if design.is_quick(m, g)), None)


def _too_small(design: _Design, asked: Metric, gain: float, question: Question) -> str:
    days = design.days(asked.sums, gain)
    if design.quarter + _MONTH > _YEAR:
        return (
            f"No test could finish within a year, as each person is followed for {design.reward_days} "
            "days. Shorten window under [reward], or the horizon."
        )
    why = (
        f"Your volume is too small for a test to finish. At {design.daily:,.0f} people a day, a gain of "
        f"{gain:.0%} in {asked.name} would take {days:,} days to show, and not even one of "
        f"{_GAINS_WORTH_A_TEST[-1]:.0%} would show in about a quarter."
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
