"""Each email's effect, from the sums of sql/live/excursions.sql."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from cfo import sql
from cfo.estimators.estimate import Estimate
from cfo.estimators.excursion import excursion_effect, stabilising_weights
from cfo.live.campaign import Campaign, Queries
from cfo.live.evidence.outcomes import outcome_queries

LEAST_CONVERSIONS = 8  # weighted by p(1 - p): 32 at even chances
_SENDING = pl.Schema({"day": pl.Int32, "action": pl.String, "days": pl.Int64, "reward": pl.Float64})
_WEIGHTS = pl.Schema({"date": pl.Date, "type": pl.String, "weight": pl.Float64})


@dataclass(frozen=True)
class EmailEffect:
    type: str
    effect: Estimate | None  # None where too few sends were randomised
    sends: int  # that were randomised against no email


def excursion_queries(campaign: Campaign) -> Queries:
    """They follow `outcome_queries`. The past counts only if it is known who could be mailed."""
    known = campaign.logs.context.send_times.is_known
    past: Queries = {"live/past_sending": {"randomised": campaign.config.randomised and known}}
    sending, weights = _SENDING.to_frame(), _WEIGHTS.to_frame()
    if past["live/past_sending"]["randomised"]:
        parts = campaign.ask({**outcome_queries(campaign), **past})["live/past_sending"]
        sending = parts.group_by("day", "action").agg(pl.col("days", "reward").sum())
    if campaign.has_decisions and sql.frame(campaign.db, "live/adaptive").item():
        given = campaign.logs.context.parameters()
        weights = stabilising_weights(sql.frame(campaign.db, "live/information", **given))
    given = {"past_sending": sending, "date_weights": weights, "knows_send_times": known}
    return {**past, "live/excursions": given}


def estimate_email_effects(sums: pl.DataFrame, types: Sequence[str]) -> list[EmailEffect]:
    """`sums` is sql/live/excursions.sql, from every part of the log."""
    found = []
    for name in types:
        total = sums.filter(type=name).drop("type").sum().row(0, named=True)
        really_sent = 1 - total["skipped"] / max(total["sends"], 1)
        is_enough = total["conversions"] * really_sent**2 >= LEAST_CONVERSIONS and total["c"] > 0
        found.append(
            EmailEffect(name, excursion_effect(total) if is_enough else None, total["sends"])
        )
    return found
