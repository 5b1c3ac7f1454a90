"""Each email's worth from the logged probabilities alone, with no model of people.

This is the excursion effect of micro-randomised trials (Boruvka and others, 2018), by weighted and
centred least squares. On each day that could have had the type or no email, the reward still to
come is regressed on whether it was sent, less the chance of that. Days near an even chance count
most, so no rare draw gets a huge weight. Errors are clustered by consumer.

Where a mailer accepts emails and skips some, the draw is an instrument for the send (Wald's
estimator), so the effect is that of the emails that really went.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from cfo import sql
from cfo.live.campaign import Campaign, Queries
from cfo.live.intervals import Z
from cfo.live.outcomes import outcome_queries
from cfo.store.results import Estimate

LEAST_CONVERSIONS = 8  # weighted by p(1 - p): 32 at even chances
_SENDING = pl.Schema({"day": pl.Int32, "action": pl.String, "days": pl.Int64, "reward": pl.Float64})
_WEIGHTS = pl.Schema({"date": pl.Date, "type": pl.String, "weight": pl.Float64})


@dataclass(frozen=True)
class EmailWorth:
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


def stabilising_weights(information: pl.DataFrame) -> pl.DataFrame:
    """A weight for each row of sql/live/information.sql. It is 1 on a date of usual variance.

    A learner sends more of what was lucky, so how much evidence comes depends on its own noise,
    and the estimate is not normal. Dividing each date by its standard deviation, which is fixed
    before its draws, makes it so (Zhang, Janson and Murphy, 2020; Hadad and others, 2021).
    """
    decisions = pl.col("decisions")
    deviation = (pl.col("information") / decisions).sqrt()
    usual = ((decisions * deviation).sum() / decisions.sum()).over("type")
    return information.select("date", "type", weight=usual / deviation)


def email_worths(sums: pl.DataFrame, types: Sequence[str]) -> list[EmailWorth]:
    """`sums` is sql/live/excursions.sql, from every part of the log."""
    found = []
    for name in types:
        total = sums.filter(type=name).drop("type").sum().row(0, named=True)
        really_sent = 1 - total["skipped"] / max(total["sends"], 1)
        is_enough = total["conversions"] * really_sent**2 >= LEAST_CONVERSIONS and total["c"] > 0
        found.append(EmailWorth(name, _effect(total) if is_enough else None, total["sends"]))
    return found


def _effect(total: dict[str, float]) -> Estimate:
    """The baseline, a reward in proportion to the days that remain, only takes out noise."""
    usual = total["ry"] / total["rr"] if total["rr"] else 0.0
    effect = (total["a"] - usual * total["b"]) / total["c"]
    clustered = total["aa"] + usual**2 * total["bb"] + effect**2 * total["cc"]
    clustered += 2 * (usual * effect * total["bc"] - usual * total["ab"] - effect * total["ac"])
    # The rarer side may not have met a large order yet, so allow for what the draws could have been.
    by_design = total["yy"] - usual * total["ry"]
    half = Z * math.sqrt(max(clustered, by_design, 0)) / total["c"]
    return Estimate(effect, effect - half, effect + half)
