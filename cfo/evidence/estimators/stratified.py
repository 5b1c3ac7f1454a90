"""The difference of two groups' means, within strata, at each look.

A stratum is people among whom the groups' shares stood still, such as those who were drawn on one
date. With n and m people, it weighs h = nm / (n + m), as in Mantel and Haenszel's estimator:

    difference = sum h (mean - other mean) / sum h
    variance = sum h^2 (v / n + other v / m) / (sum h)^2
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfo.base import tuning
from cfo.evidence.estimators.sequential import critical_for_planned_looks, critical_values


class Strata(NamedTuple):
    """One group's sums in each stratum, in the order in which they finish."""

    consumers: np.ndarray
    converted: np.ndarray
    total: np.ndarray
    squares: np.ndarray


@dataclass(frozen=True)
class Looks:
    """NaN until a stratum has both groups. The ends are infinite while conversions are few."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


def _variance(count: np.ndarray, total: np.ndarray, squares: np.ndarray) -> np.ndarray:
    return (squares - total**2 / count.clip(1)).clip(0) / (count - 1).clip(1)


class Differences(NamedTuple):
    """At each look. A value is NaN until a stratum has both groups."""

    value: np.ndarray
    error: np.ndarray
    conversions: np.ndarray  # those due in the smaller group


def differences(one: Strata, other: Strata, ends: np.ndarray) -> Differences:
    """Each look sees the strata up to its position in `ends`."""
    is_shared = (one.consumers > 0) & (other.consumers > 0)
    one, other = (Strata(*(each * is_shared for each in side)) for side in (one, other))
    both = Strata(*(a + b for a, b in zip(one, other, strict=True)))
    weight = one.consumers * other.consumers / both.consumers.clip(1)

    def so_far(values: np.ndarray) -> np.ndarray:
        return np.cumsum(values, dtype=np.float64)[ends]

    weights = so_far(weight).clip(1e-300)
    means = [side.total / side.consumers.clip(1) for side in (one, other)]
    value = np.where(so_far(is_shared), so_far(weight * (means[0] - means[1])) / weights, np.nan)
    # A small group that has not yet had a large order looks steadier than it is, so its variance
    # counts as no less than that of both together.
    pooled = so_far(weight * _variance(both.consumers, both.total, both.squares)) / weights
    variance = np.zeros(len(ends))
    for side in (one, other):
        own = _variance(*map(so_far, (side.consumers, side.total, side.squares)))
        variance += (
            np.maximum(own, pooled) * so_far(weight**2 / side.consumers.clip(1)) / weights / weights
        )
    smaller = np.minimum(one.consumers, other.consumers)
    expected = so_far(smaller * both.converted / both.consumers.clip(1))
    return Differences(value, np.sqrt(variance), expected)


def intervals(
    found: Differences,
    finished: np.ndarray | None = None,
    error_share: float = 1.0,
    has_ended: bool = False,
) -> Looks:
    """Return intervals that hold for all looks together.

    `finished` is each look's share of a planned size. Without one, see `critical_values`.
    """
    value, error, expected = found
    if finished is None:
        critical = critical_values(expected, error_share, has_ended)
    else:
        critical = critical_for_planned_looks(expected, finished)
    half = np.where(expected >= tuning.LEAST_FOR_A_VERDICT, critical * error, np.inf)
    return _with_planned_verdict(Looks(value, value - half, value + half), finished)


def _with_planned_verdict(looks: Looks, finished: np.ndarray | None) -> Looks:
    """A verdict at the planned look stands until a later look gives one of its own."""
    if finished is None or not (finished >= 1).any():
        return looks
    at, is_clear = int(np.argmax(finished >= 1)), (looks.low > 0) | (looks.high < 0)
    stands = is_clear[at] & ~is_clear & (np.arange(len(finished)) > at)
    return Looks(
        *(np.where(stands, each[at], each) for each in (looks.value, looks.low, looks.high))
    )
