"""Estimate an email's effect from the logged propensities alone, with no model of people.

This is the excursion effect of micro-randomised trials (Boruvka and others, 2018), by weighted and
centred least squares. The sums run over the days on which a person was drawn between this type of
email and no email. Days near an even chance count most, so no rare draw gets a huge weight.

    effect = sum w (A - p) (Y - u R) / sum w (A - p) (S - p)

    A    1 if the email was drawn, and otherwise 0
    p    the propensity, which is the probability of A = 1
    S    1 if the email really went
    Y    the outcome from that day on
    R    the share of the outcome's days that remain
    u    the outcome that the person's covariates predict; the baseline u R only takes out noise
    w    the date's weight, from `stabilising_weights`

Where a mailer accepts emails and skips some, the draw is an instrument for the send (Wald's
estimator), so the effect is that of the emails that really went. The standard error is clustered by
person. sql/measuring/draws.sql and draw_outcomes.sql take each person's sums.
"""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.estimators.regression_adjustment import Regression


def stabilising_weights(information: pl.DataFrame) -> pl.DataFrame:
    """Return the weight w of each date and type. It is 1 on a date whose draws had the usual variance.

    `information` is the result of sql/measuring/information.sql.

    A learner sends more of what was lucky, so how much evidence comes depends on its own noise, and
    the estimate is not normal. Dividing each date by the standard deviation of its draws, which is
    fixed before they are made, restores normality (Zhang, Janson and Murphy, 2020; Hadad and
    others, 2021).
    """
    decisions = pl.col("decisions")
    standard_deviation = (pl.col("information") / decisions).sqrt()
    mean_over_dates = ((decisions * standard_deviation).sum() / decisions.sum()).over("type")
    return information.select("date", "type", weight=mean_over_dates / standard_deviation)


class Excursions(NamedTuple):
    """Each array holds, for every person, the sum over their draws of the term beside it."""

    outcome: np.ndarray  # w (A - p) Y
    baseline: np.ndarray  # w (A - p) R
    treatment: np.ndarray  # w (A - p) (S - p)
    outcome_squared: np.ndarray  # w^2 p (1 - p) Y^2
    outcome_by_remaining: np.ndarray  # w^2 p (1 - p) Y R
    remaining_squared: np.ndarray  # w^2 p (1 - p) R^2


def excursion_effect(sums: Excursions, regression: Regression | None = None) -> Estimate:
    """Return the effect of one send, with an interval for a single look.

    `regression` is on the people's covariates, with weights in proportion to `remaining_squared`.
    Without it, u is the same for everyone.
    """
    # The least squares slope of Y on R is each person's own value of u, which is then smoothed.
    person_slope = sums.outcome_by_remaining / sums.remaining_squared
    predicted = np.full(len(person_slope), np.average(person_slope, weights=sums.remaining_squared))
    if regression:
        predicted += regression.predictions(person_slope)

    residual = sums.outcome - predicted * sums.baseline
    denominator = float(sums.treatment.sum())
    effect = float(residual.sum()) / denominator

    # These are two estimates of the numerator's variance. The first is too small if the rarer side
    # of the draw has not yet met a large order. The second, sum w^2 p (1 - p) (Y - u R)^2, averages
    # over the draws that could have been made.
    clustered_variance = ((residual - effect * sums.treatment) ** 2).sum()
    design_variance = (
        sums.outcome_squared
        - 2 * predicted * sums.outcome_by_remaining
        + predicted**2 * sums.remaining_squared
    ).sum()
    standard_error = math.sqrt(max(clustered_variance, design_variance, 0)) / denominator
    return Estimate.normal(effect, standard_error)
