"""An email's effect from the logged probabilities alone, with no model of people.

This is the excursion effect of micro-randomised trials (Boruvka and others, 2018), by weighted and
centred least squares. On each day that could have had the type or no email, the reward still to
come is regressed on whether it was sent, less the chance of that. Days near an even chance count
most, so no rare draw gets a huge weight. Errors are clustered by consumer.

    effect = sum w (A - p) (Y - u R) / sum w (A - p) S

A is the draw, p its chance, S the send, Y the reward to come, R the days that remain, u the usual
reward of a day, and w a weight. In `total`, outcome, baseline and treatment are the sums of
w (A - p) times Y, R and S. Their squares and products are summed consumer by consumer.

Where a mailer accepts emails and skips some, the draw is an instrument for the send (Wald's
estimator), so the effect is that of the emails that really went.
"""

import math

import polars as pl

from cfo.evidence.estimators.estimate import Estimate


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


def excursion_effect(total: dict[str, float]) -> Estimate:
    """The baseline, a reward in proportion to the days that remain, only takes out noise."""
    spread = total["remaining_squared"]
    usual = total["reward_by_remaining"] / spread if spread else 0.0
    effect = (total["outcome"] - usual * total["baseline"]) / total["treatment"]
    clustered = (
        total["outcome_squared"]
        + usual**2 * total["baseline_squared"]
        + effect**2 * total["treatment_squared"]
        + 2 * usual * effect * total["baseline_by_treatment"]
        - 2 * usual * total["outcome_by_baseline"]
        - 2 * effect * total["outcome_by_treatment"]
    )
    # The rarer side may not have met a large order yet, so allow for what the draws could have been.
    by_design = total["reward_squared"] - usual * total["reward_by_remaining"]
    return Estimate.normal(effect, math.sqrt(max(clustered, by_design, 0)) / total["treatment"])
