"""Give the SQL the prices of [reward], from which it works out the reward that each person really brought.

A person's reward is the worth of their orders, plus the prices of their emails and of an unsubscribe,
which are negative. sql/measuring/entries.sql lists those amounts, and rewards.sql adds them up.
"""

from typing import Any

import polars as pl

from cfo.base.errors import require
from cfo.campaign.campaign import Campaign
from cfo.evidence.estimators.mean import Sums


def reward_inputs(campaign: Campaign, days: int | None = None) -> dict[str, Any]:
    """Return what sql/measuring/entries.sql and rewards.sql need.

    If `days` is given, orders count for that many days, and not for the whole window.
    """
    reward = campaign.reward
    require(
        campaign.usual_worth is not None or not campaign.logs.ingested.outcomes["convert"],
        f"No conversion has a usable amount in the column '{reward.column}', so rewards are unknown. "
        "Correct the column and ingest again, or give conversion a number under [reward].",
    )
    types = campaign.logs.context.numbered
    return {
        "prices": pl.DataFrame({"name": types, "price": [reward.of_email(name) for name in types]}),
        "unsubscribe": reward.unsubscribe,
        "counted_since": campaign.counted.since,
        "has_window": bool(reward.window),
        "reward_days": days or campaign.reward_days,
        **campaign.order_values,
    }


def sums_of(cohorts: pl.DataFrame) -> Sums:
    """Add up the rewards in rows of sql/measuring/cohorts.sql."""
    totals = cohorts.select("consumers", "converted", "reward", "squares").sum()
    consumers, converted, reward, squares = totals.row(0)
    return Sums(consumers=consumers, converted=converted, total=reward, squares=squares)
