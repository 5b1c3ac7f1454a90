"""Estimate the difference of two groups' means within strata, at each look at a running test.

A stratum is a set of people among whom the groups' shares did not change, such as those who were drawn
on one date. Strata are numbered in the order in which they finish, and each look (one reading of the
results) sees all strata up to some number. A stratum with n people of one group and m of the other has
the weight h = n m / (n + m), as in Mantel and Haenszel's estimator:

    difference = sum h (mean - other mean) / sum h
    variance = sum h^2 (v / n + other v / m) / (sum h)^2

Here v is the variance of one person's outcome, over all of a group's strata so far.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfo.base import tuning
from cfo.evidence.estimators.sequential import critical_for_planned_looks, critical_values

_TINY = 1e-300  # As a divisor's floor, it turns 0 / 0 into 0.


class Strata(NamedTuple):
    """These are one group's sufficient statistics. Each array has a value for every stratum."""

    consumers: np.ndarray  # the number of people
    converted: np.ndarray  # those of them who had the event behind the outcome, such as a purchase
    total: np.ndarray  # the sum of the outcome
    squares: np.ndarray  # the sum of its squares


class Differences(NamedTuple):
    """This is the stratified difference. Each array has a value for every look."""

    value: np.ndarray  # It is NaN until some stratum has both groups.
    standard_error: np.ndarray
    # The events that the smaller group would be expected to have, if the groups did not differ.
    # They say whether the normal approximation holds, and are the time of a confidence sequence.
    expected_events: np.ndarray


@dataclass(frozen=True)
class Looks:
    """These are the difference and the ends of its interval, with a value for every look.

    The difference is NaN until some stratum has both groups. The ends are infinite while there are too
    few events for the normal approximation.
    """

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


def _sample_variance(count: np.ndarray, total: np.ndarray, squares: np.ndarray) -> np.ndarray:
    return (squares - total**2 / count.clip(1)).clip(0) / (count - 1).clip(1)


def differences(one: Strata, other: Strata, ends: np.ndarray) -> Differences:
    """Return one group's mean less the other's. `ends` has the last stratum that each look sees."""
    has_both = (one.consumers > 0) & (other.consumers > 0)
    one = Strata(*(sums * has_both for sums in one))
    other = Strata(*(sums * has_both for sums in other))
    both = Strata(*(a + b for a, b in zip(one, other, strict=True)))

    def at_looks(by_stratum: np.ndarray) -> np.ndarray:
        """Add up the strata that each look sees."""
        return np.cumsum(by_stratum, dtype=np.float64)[ends]

    weight = one.consumers * other.consumers / both.consumers.clip(1)
    total_weight = at_looks(weight).clip(_TINY)
    by_stratum = one.total / one.consumers.clip(1) - other.total / other.consumers.clip(1)
    value = np.where(at_looks(has_both), at_looks(weight * by_stratum) / total_weight, np.nan)

    # A small group that has not yet had a large order looks steadier than it is, so its variance
    # counts as no less than that of both groups together.
    within_strata = _sample_variance(both.consumers, both.total, both.squares)
    pooled_variance = at_looks(weight * within_strata) / total_weight
    variance = np.zeros(len(ends))
    for group in (one, other):
        group_variance = _sample_variance(
            at_looks(group.consumers), at_looks(group.total), at_looks(group.squares)
        )
        v = np.maximum(group_variance, pooled_variance)
        variance += v * at_looks(weight**2 / group.consumers.clip(1)) / total_weight / total_weight

    smaller_group = np.minimum(one.consumers, other.consumers)
    expected_events = at_looks(smaller_group * both.converted / both.consumers.clip(1))
    return Differences(value, np.sqrt(variance), expected_events)


def intervals(
    difference: Differences,
    information_fraction: np.ndarray | None = None,
    alpha_fraction: float = 1.0,
    has_ended: bool = False,
) -> Looks:
    """Return intervals that hold for all looks together.

    If the test has a planned size, `information_fraction` is the share of it that had finished at each
    look. Otherwise it is None, and the last two arguments go to `sequential.critical_values`.
    """
    value, standard_error, events = difference
    if information_fraction is None:
        critical_value = critical_values(events, alpha_fraction, has_ended)
    else:
        critical_value = critical_for_planned_looks(events, information_fraction)
    margin = np.where(events >= tuning.LEAST_FOR_A_VERDICT, critical_value * standard_error, np.inf)
    looks = Looks(value, value - margin, value + margin)
    if information_fraction is None:
        return looks
    return _with_planned_verdict(looks, information_fraction)


def _with_planned_verdict(looks: Looks, information_fraction: np.ndarray) -> Looks:
    """Repeat the planned look's figures, if it gave a verdict, at each later look that gives none."""
    has_planned_size = information_fraction >= 1
    if not has_planned_size.any():
        return looks
    planned = int(np.argmax(has_planned_size))
    excludes_zero = (looks.low > 0) | (looks.high < 0)
    is_later = np.arange(len(information_fraction)) > planned
    repeats = excludes_zero[planned] & ~excludes_zero & is_later
    return Looks(
        value=np.where(repeats, looks.value[planned], looks.value),
        low=np.where(repeats, looks.low[planned], looks.low),
        high=np.where(repeats, looks.high[planned], looks.high),
    )
