"""Say how much a firm of this size can explore with `personal`, and what that may cost it."""

import polars as pl

from cfo.base import tuning
from cfo.base.periods import MONTH
from cfo.campaign.measuring.progress import signups_per_day
from cfo.campaign.people.planning.baseline import exploring_share
from cfo.evidence.estimators.mean import Sums
from cfo.store.plans import Capacity, Change


def capacity_of(
    cohorts: pl.DataFrame, earned: Sums, at_stake: float, changes: list[Change]
) -> Capacity:
    """Return the firm's monthly conversions, the share who would explore, and its monthly cost.

    `at_stake` is the reward per sign-up within the horizon. `changes` are single changes to the
    drip, which only a small firm is offered.
    """
    monthly_signups = MONTH * signups_per_day(cohorts)
    conversions = monthly_signups * earned.converted / earned.consumers
    return Capacity(
        monthly_conversions=conversions,
        exploring_share=exploring_share(conversions),
        monthly_cost=monthly_signups * abs(at_stake) * tuning.COST_OF_SEARCH,
        changes=changes if conversions < tuning.SMALL_FIRM else [],
    )
