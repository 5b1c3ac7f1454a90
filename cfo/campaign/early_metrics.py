"""The metrics by which a test could be judged, and how well each signal has predicted payment."""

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
    name: str
    sums: Sums
    # How near it is to the money, from 0 to 1. A test is never advised to go by one with 0.
    correlation: float = 0.0
    paid_with: float | None = None  # as in `MetricLength`
    paid_without: float | None = None


def metric_queries(campaign: Campaign, days: int) -> Queries:
    return {_QUERY: {**metric_inputs(campaign), **reward_inputs(campaign, days)}}


def metrics_of(
    campaign: Campaign, answers: Mapping[str, pl.DataFrame], earned: Sums
) -> list[Metric]:
    """Return the reward, and each other metric that some finished paths have."""
    totals = answers[_QUERY].drop("part").group_by("metric").sum()
    rows = totals.rows_by_key("metric", named=True, unique=True)
    payers = rows[CONVERTED]["people"] if CONVERTED in rows else 0
    found = [Metric(REWARD, earned, 1.0)]
    for name in (each for each in campaign.metrics if each in rows):
        row = rows[name]
        sums = Sums(earned.consumers, row["people"], row["total"], row["squares"])
        if name not in METRICS:
            found.append(_signal(name, sums, row["early"], row["paid"], payers))
        else:  # Any email that is sent raises opens, clicks and unsubscribes, whatever it is worth.
            found.append(Metric(name, sums, 1.0 if name == CONVERTED else 0.0))
    return found


def _signal(name: str, sums: Sums, early: int, paid: int, payers: int) -> Metric:
    """Of `early` people who gave it before any purchase, so many `paid`."""
    everyone, others = sums.consumers, sums.consumers - early
    if not (early and others and 0 < payers < everyone):
        return Metric(name, sums)
    paid_with, paid_without = paid / early, (payers - paid) / others
    # This is the phi coefficient, whose standard error is 1 / sqrt(n) if there is no link.
    correlation = (paid_with - paid_without) * math.sqrt(
        early * others / payers / (everyone - payers)
    )
    is_clear = correlation * math.sqrt(everyone) > Z
    return Metric(name, sums, correlation if is_clear else 0.0, paid_with, paid_without)
