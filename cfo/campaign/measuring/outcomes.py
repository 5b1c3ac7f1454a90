"""What consumers really earned, at the prices of `[reward]`."""

import polars as pl

from cfo.base.errors import require
from cfo.campaign.campaign import Campaign, Queries
from cfo.evidence.estimators.mean import Sums


def outcome_queries(campaign: Campaign, days: int | None = None) -> Queries:
    """`days` cuts a window short."""
    reward, names = campaign.reward, campaign.logs.context.numbered
    require(
        campaign.usual_worth is not None or not campaign.logs.ingested.outcomes["convert"],
        f"No conversion has a usable amount in the column '{reward.column}', so rewards are unknown. "
        "Correct the column and ingest again, or give conversion a number under [reward].",
    )
    given = {
        "prices": pl.DataFrame({"name": names, "price": [reward.of_email(name) for name in names]}),
        "unsubscribe": reward.unsubscribe,
        "counted_since": campaign.counted.since,
    }
    return {"live/outcomes": given | ({"reward_days": days} if days else {})}


def sums_of(cohorts: pl.DataFrame) -> Sums:
    """Of the rewards in rows of sql/live/outcomes.sql."""
    return Sums(*cohorts.select("consumers", "converted", "reward", "squares").sum().row(0))
