"""Each email's effect, from the sums of sql/live/excursions.sql."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from cfo.base import tuning
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.known_people import evidence_of, known_people, people_queries
from cfo.campaign.measuring.outcomes import outcome_queries
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.estimators.excursion import excursion_effect, stabilising_weights

_SENDING = pl.Schema(
    {
        "day": pl.Int32,
        "start_date": pl.Date,
        "action": pl.String,
        "days": pl.Int64,
        "reward": pl.Float64,
    }
)
_WEIGHTS = pl.Schema({"date": pl.Date, "type": pl.String, "weight": pl.Float64})


@dataclass(frozen=True)
class EmailEffect:
    type: str
    effect: Estimate | None  # None where too few sends were randomised
    sends: int  # that were randomised against no email


def excursion_queries(campaign: Campaign) -> tuple[Queries, list[str]]:
    """They follow `outcome_queries`. With them comes what must be said of the past's draws."""
    known, warnings = campaign.logs.context.send_times.is_known, list[str]()
    sending, weights = _SENDING.to_frame(), _WEIGHTS.to_frame()
    # The past counts only if it is known who could be mailed.
    is_randomised = campaign.config.randomised and known
    if is_randomised:
        asked = {**outcome_queries(campaign), "live/past_sending": {"randomised": True}}
        answers = campaign.ask({**asked, **people_queries(campaign, None, tuning.PLAN_SAMPLE)})
        overruled = evidence_of(campaign, known_people(campaign, answers, None)).overruled
        is_randomised = not overruled
        warnings = [overruled] if overruled else [*campaign.counted.notices()]
        if is_randomised:
            cells = answers["live/past_sending"].group_by("day", "start_date", "action")
            sending = cells.agg(pl.col("days", "reward").sum())
    if campaign.has_decisions and campaign.sql.frame("live/adaptive").item():
        given = campaign.logs.context.values
        weights = stabilising_weights(
            campaign.sql.frame(
                "live/information",
                reward_days=campaign.reward_days,
                complete_until=given["complete_until"],
            )
        )
    given = {"past_sending": sending, "date_weights": weights, "knows_send_times": known}
    return {"live/past_sending": {"randomised": is_randomised}, "live/excursions": given}, warnings


def estimate_email_effects(sums: pl.DataFrame, types: Sequence[str]) -> list[EmailEffect]:
    """`sums` is sql/live/excursions.sql, from every part of the log."""
    found = []
    for name in types:
        total = sums.filter(type=name).drop("type").sum().row(0, named=True)
        really_sent = 1 - total["skipped"] / max(total["sends"], 1)
        is_enough = (
            total["conversions"] * really_sent**2 >= tuning.LEAST_FOR_AN_EFFECT
            and total["treatment"] > 0
        )
        found.append(
            EmailEffect(name, excursion_effect(total) if is_enough else None, total["sends"])
        )
    return found
