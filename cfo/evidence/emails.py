"""Each email's effect on every metric, from the days on which it was drawn against no email."""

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
    type: str
    effect: Estimate | None  # on the reward; None where too few sends were randomised
    sends: int  # that were randomised against no email
    plain: Estimate | None = None  # the same, with no adjustment
    metrics: list[MetricEffect] = field(default_factory=list)
    verdict: str = TOO_FEW  # by the chosen metric, for one look


def email_effect(
    name: str,
    draws: pl.DataFrame,
    sums: pl.DataFrame,
    covariates: pl.DataFrame,
    metrics: Sequence[str],
    metric: str = REWARD,
) -> EmailEffect:
    """Estimate one type's effects. The sums are taken in the order of `draws`.

    `draws` and `sums` are its rows of sql/measuring/draws.sql and draw_outcomes.sql, and
    `covariates` is as in `compare`.
    """
    sends = int(draws["sends"].sum())
    if draws["treatment"].sum() <= 0:
        return EmailEffect(name, None, sends, metrics=[MetricEffect(m, None) for m in metrics])
    people = draws.select("person")
    known = people.join(covariates, "person", "left", maintain_order="left").drop("person")
    spread = draws["remaining_squared"].to_numpy()
    regression = Regression.on(design_matrix(known, draws.height), spread / spread.mean())
    really_sent = 1 - int(draws["skipped"].sum()) / max(sends, 1)

    def estimated(each: str) -> MetricEffect:
        with_event = draws.join(sums.filter(metric=counted_event(each)), "person", "semi")
        # At even chances, a quarter of the events is half of those that are due on each side.
        least = tuning.LEAST_FOR_A_VERDICT / 2 if is_a_share(each) else tuning.LEAST_FOR_AN_EFFECT
        if float(with_event["variance"].sum()) * really_sent**2 < least:
            return MetricEffect(each, None)
        rows = draws.join(sums.filter(metric=each), "person", "left", maintain_order="left")
        own = Excursions(*(np.nan_to_num(rows[field].to_numpy()) for field in Excursions._fields))
        return MetricEffect(each, excursion_effect(own, regression), excursion_effect(own))

    found = {each: estimated(each) for each in metrics}
    return EmailEffect(
        name,
        found[REWARD].effect,
        sends,
        plain=found[REWARD].plain,
        metrics=list(found.values()),
        verdict=email_verdict(found[metric].effect, metric),
    )


def email_verdict(effect: Estimate | None, metric: str = REWARD) -> str:
    """Only the reward can say that an email pays."""
    if effect is None:
        return TOO_FEW
    verdict = verdict_on(effect, metric)
    if verdict == TOO_EARLY:
        return NO_CLEAR_EFFECT
    if metric != REWARD:
        return verdict
    return PAYS if verdict == BETTER else COSTS
