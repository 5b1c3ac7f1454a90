"""List the metrics that a test could be judged by, and how well each has predicted payment.

A *signal* is an event that cfo.toml names, such as activation. It is commoner than paying, so a
test judged by it ends sooner. sizing.py offers one only if it has clearly gone with payment in the
log.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from cfo.base.names import CONVERTED, METRICS, REWARD
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.measuring.frames import metric_inputs
from cfo.campaign.measuring.rewards import reward_inputs
from cfo.evidence.estimators.estimate import Z
from cfo.evidence.estimators.mean import Sums

_QUERY = "measuring/metric_sums"


@dataclass(frozen=True)
class Metric:
    """This holds a metric's sums over the finished paths, and its link to payment."""

    name: str
    sums: Sums
    # This says how closely it goes with paying, from 0 to 1. A metric with 0 is never advised.
    correlation: float = 0.0
    paid_with: float | None = None  # the share who then paid, of those who gave the signal
    paid_without: float | None = None  # the share who paid, of the others


def metric_queries(campaign: Campaign, days: int) -> Queries:
    return {_QUERY: {**metric_inputs(campaign), **reward_inputs(campaign, days)}}


def metrics_of(
    campaign: Campaign, answers: Mapping[str, pl.DataFrame], earned: Sums
) -> list[Metric]:
    """Return the reward, and each other metric that some finished paths have."""
    totals = answers[_QUERY].drop("part").group_by("metric").sum()
    rows = totals.rows_by_key("metric", named=True, unique=True)
    payers = rows[CONVERTED]["people"] if CONVERTED in rows else 0
    metrics = [Metric(REWARD, earned, 1.0)]
    for name in (each for each in campaign.metrics if each in rows):
        row = rows[name]
        sums = Sums(earned.consumers, row["people"], row["total"], row["squares"])
        if name not in METRICS:
            metrics.append(_signal(name, sums, row["early"], row["paid"], payers))
        else:  # Any email that is sent raises opens, clicks and unsubscribes, whatever it is worth.
            metrics.append(Metric(name, sums, 1.0 if name == CONVERTED else 0.0))
    return metrics


def _signal(name: str, sums: Sums, early: int, paid: int, payers: int) -> Metric:
    """Return a signal's metric, with its correlation with paying if that is clearly above 0.

    `early` people gave the signal before any purchase, and `paid` of them then paid. `payers`
    counts all who paid.
    """
    everyone = sums.consumers
    others = everyone - early
    if not (early and others and 0 < payers < everyone):
        return Metric(name, sums)
    paid_with, paid_without = paid / early, (payers - paid) / others
    # This is the phi coefficient, whose standard error is 1 / sqrt(n) if there is no link.
    correlation = (paid_with - paid_without) * math.sqrt(
        early * others / payers / (everyone - payers)
    )
    is_clear = correlation * math.sqrt(everyone) > Z
    return Metric(name, sums, correlation if is_clear else 0.0, paid_with, paid_without)
