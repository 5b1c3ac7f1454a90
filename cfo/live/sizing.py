"""How large a live test must be, and what a firm of this size can try."""

import math

import polars as pl

from cfo.estimators.mean import Sums
from cfo.estimators.sequential import PLANNED_LOOK
from cfo.estimators.stratified import LEAST_CONVERSIONS as LEAST_FOR_A_VERDICT
from cfo.live.campaign import Campaign
from cfo.live.evidence.verdicts import signups_per_day
from cfo.people.planning.baseline import exploring_share
from cfo.store.plans import (
    LONG_TEST_DAYS,
    Capacity,
    Change,
    LiveTest,
    Value,
)

_POWER = 0.84  # standard errors, for four chances in five
_SMALL_FIRM = 1000  # conversions a month
_COST_OF_SEARCH = 0.04  # of the reward; `python -m benchmarks.personal drip` measures it
_SMALL_HOLDOUT, _LARGE_HOLDOUT = 0.05, 0.35


def own_schedule(campaign: Campaign) -> str | None:
    return campaign.live.schedule or next(iter(campaign.config.schedules), None)


def capacity_of(cohorts: pl.DataFrame, earned: Sums, changes: list[Change]) -> Capacity:
    signups = 30 * signups_per_day(cohorts)
    conversions = signups * earned.converted / earned.consumers
    share = exploring_share(conversions)
    is_small = conversions < _SMALL_FIRM
    cost = signups * abs(earned.mean) * _COST_OF_SEARCH
    return Capacity(conversions, share, cost, changes if is_small else [])


def live_test(
    campaign: Campaign, cohorts: pl.DataFrame, earned: Sums, values: dict[str, Value]
) -> LiveTest | None:
    """Sized for the verdict of `cfo evaluate`, against the firm's schedule if cfo.toml has one."""
    if not earned.converted or not earned.mean:
        return None
    schedule = own_schedule(campaign)
    against, share = (
        ("current", (1 - _SMALL_HOLDOUT) / 2) if schedule else ("holdout", _LARGE_HOLDOUT)
    )
    shares = {"holdout": _SMALL_HOLDOUT, "random": 0.0, against: share}
    shares["learner"] = round(1 - sum(shares.values()), 9)
    hoped, rival = values["playbook"].reward, values[schedule or "none"].reward
    is_forecast = bool(hoped and rival and hoped.low > rival.value)
    gain = hoped.value - rival.value if hoped and rival and is_forecast else abs(earned.mean) / 10
    variance = earned.variance * max(1 + gain / abs(earned.mean), 1)  # more buyers, more spread
    # A gain g takes (scale / g)^2 sign-ups.
    scale = (PLANNED_LOOK + _POWER) * math.sqrt(variance * (1 / share + 1 / shares["learner"]))
    fewest = 2 * LEAST_FOR_A_VERDICT * earned.consumers / earned.converted / share
    needed, daily = (
        math.ceil(max((scale / gain) ** 2, fewest) / 100) * 100,
        signups_per_day(cohorts),
    )
    waited = campaign.logs.funnel.horizon - 1
    days, algo = math.ceil(needed / daily) + waited, "playbook" if is_forecast else "personal"
    smallest = scale / math.sqrt(daily * max(LONG_TEST_DAYS - waited, 1))
    return LiveTest(algo, against, shares, gain, is_forecast, needed, daily, days, smallest)
