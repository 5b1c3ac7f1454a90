"""What consumers really earned, at the prices of `[reward]`."""

import math
from dataclasses import dataclass

import polars as pl

from cfo.base.errors import require
from cfo.live.campaign import Campaign, Queries
from cfo.live.intervals import Z
from cfo.store.results import Estimate


@dataclass(frozen=True)
class Sums:
    """Of one quantity over a group's consumers."""

    consumers: int
    converted: int
    total: float
    squares: float

    @property
    def mean(self) -> float:
        return self.total / self.consumers

    @property
    def variance(self) -> float:
        return max(self.squares - self.total * self.mean, 0) / max(self.consumers - 1, 1)

    def estimate(self) -> Estimate | None:
        """The plain mean, with an interval for one look."""
        if self.consumers < 2:
            return None
        half = Z * math.sqrt(self.variance / self.consumers)
        return Estimate(self.mean, self.mean - half, self.mean + half)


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
    }
    return {"live/outcomes": given}


def sums_of(cohorts: pl.DataFrame) -> Sums:
    """Of the rewards in rows of sql/live/outcomes.sql."""
    return Sums(*cohorts.select("consumers", "converted", "reward", "squares").sum().row(0))
