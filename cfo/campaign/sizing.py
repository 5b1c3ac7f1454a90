"""Which live test comes next, how large it must be, and what a firm of this size can try."""

import math
from dataclasses import dataclass

import polars as pl

from cfo.base import tuning
from cfo.campaign.campaign import Campaign
from cfo.campaign.measuring.progress import signups_per_day
from cfo.campaign.people.planning.baseline import exploring_share
from cfo.evidence.estimators.estimate import Z
from cfo.evidence.estimators.mean import Sums
from cfo.evidence.estimators.sequential import PLANNED_LOOK, POWER
from cfo.store.plans import LONG_TEST_DAYS, Capacity, Change, LiveTest

_SMALL_FIRM = 1000  # conversions a month
_COST_OF_SEARCH = 0.04  # of the reward; `python -m benchmarks.personal drip` measures it
_SMALL_HOLDOUT, _LARGE_HOLDOUT = 0.05, 0.35
_USUAL_GAIN, _BOLDER_GAINS = 0.1, (0.2, 0.3, 0.5)


@dataclass(frozen=True)
class Question:
    """What a test is to show."""

    algo: str
    has_drip: bool
    forecast_gain: float | None  # of the playbook, where that is clear
    unnamed_drip: dict[int, str] | None  # the log's, which cfo.toml does not have yet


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


def live_test(
    cohorts: pl.DataFrame, earned: Sums, reward_days: int, question: Question, wanted: float | None
) -> LiveTest | None:
    """Sized for `cfo evaluate`: for its verdict or, in an audit, for each email's effect.

    `wanted` is the gain to show, as a share of today's reward.
    """
    if not earned.converted or not earned.mean:
        return None
    shares = {"holdout": _SMALL_HOLDOUT, "random": 0.0}
    if question.algo == "audit":
        against, shares["current"], errors = "holdout", 0.0, Z
        sides = [(1 - _SMALL_HOLDOUT) / 2] * 2
        fewest = 4.0 * tuning.LEAST_FOR_AN_EFFECT
    else:
        against, errors = "current" if question.has_drip else "holdout", PLANNED_LOOK
        shares[against] = (1 - _SMALL_HOLDOUT) / 2 if question.has_drip else _LARGE_HOLDOUT
        sides = [shares[against], 1 - sum(shares.values())]
        fewest = 2 * tuning.LEAST_FOR_A_VERDICT
    shares["learner"] = round(1 - sum(shares.values()), 9)
    usual, daily = abs(earned.mean), signups_per_day(cohorts)
    fewest *= earned.consumers / earned.converted / min(sides)

    def scale(share: float) -> float:
        """A gain g takes (scale / g)^2 sign-ups. More buyers bring more spread."""
        return (errors + POWER) * math.sqrt(
            earned.variance * (1 + share) * sum(1 / s for s in sides)
        )

    def signups(share: float) -> int:
        return math.ceil(max((scale(share) / (share * usual)) ** 2, fewest) / 100) * 100

    def days(share: float) -> int:
        return math.ceil(signups(share) / daily) + reward_days - 1

    is_forecast = wanted is None and question.forecast_gain is not None
    share = wanted or (question.forecast_gain or 0) / usual or _USUAL_GAIN
    return LiveTest(
        question.algo,
        against,
        shares,
        share * usual,
        is_forecast,
        signups(share),
        daily,
        days(share),
        smallest_gain=scale(share) / math.sqrt(daily * max(LONG_TEST_DAYS - reward_days + 1, 1)),
        gain_share=share,
        cost=signups(share) * share * usual * (1 - sides[0]) if question.algo == "audit" else None,
        sooner={f"{each:g}": days(each) for each in _BOLDER_GAINS if days(each) < days(share)},
        unnamed_drip=question.unnamed_drip,
        has_pace=has_pace(cohorts),
    )
