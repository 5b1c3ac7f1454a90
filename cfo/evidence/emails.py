"""Estimate the effect of one type of email on every metric, and give its verdict.

The evidence is the days on which a person was drawn at random between that type and no email.
campaign/measuring/email_draws.py reads each person's sums over those days, and the formula is in
estimators/excursion.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.names import BETTER, COSTS, NO_CLEAR_EFFECT, PAYS, REWARD, TOO_EARLY, TOO_FEW
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.estimators.excursion import Excursions, excursion_effect
from cfo.evidence.estimators.regression_adjustment import Regression, design_matrix
from cfo.evidence.metrics import MetricEffect, counted_event, is_a_share, verdict_on


@dataclass(frozen=True)
class EmailEffect:
    """This is what one send of a type of email adds, against sending nothing on that day."""

    type: str
    effect: Estimate | None  # on the reward; None where too few sends were randomised
    sends: int  # the number that were randomised against no email
    plain: Estimate | None = None  # the effect on the reward with no adjustment for covariates
    metrics: list[MetricEffect] = field(default_factory=list)
    verdict: str = TOO_FEW  # It goes by the chosen metric, and holds for a single look.


def email_effect(
    name: str,
    draws: pl.DataFrame,
    sums: pl.DataFrame,
    covariates: pl.DataFrame,
    metrics: Sequence[str],
    metric: str = REWARD,
) -> EmailEffect:
    """Estimate the effect of the type `name` on each of `metrics`. The verdict goes by `metric`.

    `draws` has this type's rows of sql/measuring/draws.sql, one for each person, and `sums` has its rows
    of draw_outcomes.sql. `covariates` has `person` and what was known of them beforehand.
    Floating-point sums are taken in the order of `draws`.
    """
    sends = int(draws["sends"].sum())
    if draws["treatment"].sum() <= 0:  # This is the estimator's denominator.
        unknown = [MetricEffect(metric_name, None) for metric_name in metrics]
        return EmailEffect(type=name, effect=None, sends=sends, metrics=unknown)

    people = draws.select("person")
    covariates = people.join(covariates, "person", "left", maintain_order="left").drop("person")
    # A person weighs in the regression by how much noise their outcome adds to the estimate.
    weights = draws["remaining_squared"].to_numpy()
    regression = Regression.on(design_matrix(covariates, draws.height), weights / weights.mean())
    # A skipped email was handed to the mailer, but the log never shows it as sent.
    delivered_share = 1 - int(draws["skipped"].sum()) / max(sends, 1)

    def effect_on_metric(metric_name: str) -> MetricEffect:
        with_event = draws.join(sums.filter(metric=counted_event(metric_name)), "person", "semi")
        # Each draw of a person who had the event counts as p (1 - p), for its propensity p.
        information = float(with_event["variance"].sum()) * delivered_share**2
        if information < _least_information(metric_name):
            return MetricEffect(metric_name, None)
        rows = draws.join(sums.filter(metric=metric_name), "person", "left", maintain_order="left")
        excursions = Excursions(
            *(np.nan_to_num(rows[column].to_numpy()) for column in Excursions._fields)
        )
        return MetricEffect(
            metric_name,
            effect=excursion_effect(excursions, regression),
            plain=excursion_effect(excursions),
        )

    effects = {metric_name: effect_on_metric(metric_name) for metric_name in metrics}
    return EmailEffect(
        type=name,
        effect=effects[REWARD].effect,
        sends=sends,
        plain=effects[REWARD].plain,
        metrics=list(effects.values()),
        verdict=email_verdict(effects[metric].effect, metric),
    )


def _least_information(metric: str) -> float:
    """Return how many events, each weighted by p (1 - p), the normal approximation needs."""
    if is_a_share(metric):
        # At p = 1/2, k events on each side of the draw weigh 2 k / 4 in all.
        return tuning.LEAST_FOR_A_VERDICT / 2
    return tuning.LEAST_FOR_AN_EFFECT


def email_verdict(effect: Estimate | None, metric: str = REWARD) -> str:
    """Return the verdict on an email's effect. Only an effect on the reward can say that it pays."""
    if effect is None:
        return TOO_FEW
    verdict = verdict_on(effect, metric)
    if verdict == TOO_EARLY:
        return NO_CLEAR_EFFECT
    if metric != REWARD:
        return verdict
    return PAYS if verdict == BETTER else COSTS
