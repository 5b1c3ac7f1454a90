"""An email's effect from the logged probabilities alone, with no model of people.

This is the excursion effect of micro-randomised trials (Boruvka and others, 2018), by weighted and
centred least squares. On each day that could have had the type or no email, the outcome still to
come is regressed on whether it was sent, less the chance of that. Days near an even chance count
most, so no rare draw gets a huge weight. Errors are clustered by consumer.

    effect = sum w (A - p) (Y - u R) / sum w (A - p) S

A is the draw, p its chance, S the send, Y the outcome to come, R the share of the days that remain,
u what the person's covariates predict of their outcome, and w a weight. The baseline u R only takes
out noise.

Where a mailer accepts emails and skips some, the draw is an instrument for the send (Wald's
estimator), so the effect is that of the emails that really went.
"""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.estimators.regression_adjustment import Regression


def stabilising_weights(information: pl.DataFrame) -> pl.DataFrame:
    """A weight for each row of sql/measuring/information.sql. It is 1 on a date of usual variance.

    A learner sends more of what was lucky, so how much evidence comes depends on its own noise,
    and the estimate is not normal. Dividing each date by its standard deviation, which is fixed
    before its draws, makes it so (Zhang, Janson and Murphy, 2020; Hadad and others, 2021).
    """
    decisions = pl.col("decisions")
    deviation = (pl.col("information") / decisions).sqrt()
    usual = ((decisions * deviation).sum() / decisions.sum()).over("type")
    return information.select("date", "type", weight=usual / deviation)


class Excursions(NamedTuple):
    """Each person's sums over their draws."""

    outcome: np.ndarray  # w (A - p) Y
    baseline: np.ndarray  # w (A - p) R
    treatment: np.ndarray  # w (A - p) S
    outcome_squared: np.ndarray  # w^2 p (1 - p) Y^2
    outcome_by_remaining: np.ndarray  # w^2 p (1 - p) Y R
    remaining_squared: np.ndarray  # w^2 p (1 - p) R^2


def excursion_effect(sums: Excursions, regression: Regression | None = None) -> Estimate:
    """Return the effect. `regression` has weights in proportion to `remaining_squared`."""
    own = sums.outcome_by_remaining / sums.remaining_squared
    usual = np.full(len(own), np.average(own, weights=sums.remaining_squared))
    if regression:
        usual += regression.predictions(own)
    left, treatment = sums.outcome - usual * sums.baseline, float(sums.treatment.sum())
    effect = float(left.sum()) / treatment
    clustered = ((left - effect * sums.treatment) ** 2).sum()
    # The rarer side may not have met a large order yet, so allow for what the draws could have been.
    by_design = (
        sums.outcome_squared
        - 2 * usual * sums.outcome_by_remaining
        + usual**2 * sums.remaining_squared
    ).sum()
    return Estimate.normal(effect, math.sqrt(max(clustered, by_design, 0)) / treatment)
