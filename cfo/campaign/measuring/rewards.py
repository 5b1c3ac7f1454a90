"""What consumers really earned, at the prices of `[reward]`."""

from typing import Any

import polars as pl

from cfo.base.errors import require
from cfo.campaign.campaign import Campaign
from cfo.evidence.estimators.mean import Sums


def reward_inputs(campaign: Campaign, days: int | None = None) -> dict[str, Any]:
    """Return what sql/measuring/entries.sql and rewards.sql need. `days` cuts a window short."""
    reward, names = campaign.reward, campaign.logs.context.numbered
    require(
        campaign.usual_worth is not None or not campaign.logs.ingested.outcomes["convert"],
        f"No conversion has a usable amount in the column '{reward.column}', so rewards are unknown. "
        "Correct the column and ingest again, or give conversion a number under [reward].",
    )
    return {
        "prices": pl.DataFrame({"name": names, "price": [reward.of_email(name) for name in names]}),
        "unsubscribe": reward.unsubscribe,
        "counted_since": campaign.counted.since,
        "has_window": bool(reward.window),
        "reward_days": days or campaign.reward_days,
        **campaign.order_values,
    }


def sums_of(cohorts: pl.DataFrame) -> Sums:
    """Add up the rewards in rows of sql/measuring/cohorts.sql."""
    return Sums(*cohorts.select("consumers", "converted", "reward", "squares").sum().row(0))
