"""What consumers really earned, at the prices of `[reward]`."""

import polars as pl

from cfo.base.errors import require
from cfo.estimators.mean import Sums
from cfo.live.campaign import Campaign, Queries


def outcome_queries(campaign: Campaign) -> Queries:
    reward, logs = campaign.reward, campaign.logs
    usual = campaign.worths.usual if campaign.worths else reward.conversion
    require(
        usual is not None or not logs.ingested.outcomes["convert"],
        f"No conversion has a usable amount in the column '{reward.column}', so rewards are unknown. "
        "Correct the column and ingest again, or give conversion a number under [reward].",
    )
    names = logs.context.numbered
    given = {
        "prices": pl.DataFrame({"name": names, "price": [reward.of_email(name) for name in names]}),
        "unsubscribe": reward.unsubscribe,
        "usual": usual or 0.0,
        "counted_since": campaign.counted.since,
    }
    return {"live/outcomes": given}


def sums_of(cohorts: pl.DataFrame) -> Sums:
    """Of the rewards in rows of sql/live/outcomes.sql."""
    return Sums(*cohorts.select("consumers", "converted", "reward", "squares").sum().row(0))
