"""Intervals that hold however often one looks, at 95% for all looks together.

They are the asymptotic confidence sequences of Waudby-Smith and others (arXiv 2103.06476), with
time counted in conversions, since those carry nearly all the information.
"""

import math
from dataclasses import dataclass

from cfo.live.intervals import Z
from cfo.store.results import Estimate

_ALPHA = 0.05
_TIGHTEST_AT = 150  # conversions in the smaller group
_TUNING = (-2 * math.log(_ALPHA) + math.log(1 - 2 * math.log(_ALPHA))) / _TIGHTEST_AT
LEAST_CONVERSIONS = 5  # to be expected in the smaller group, before the normal law is trusted


@dataclass(frozen=True)
class Sums:
    """Of one quantity over a group's consumers."""

    consumers: int
    converted: int
    total: float
    squares: float

    @property
    def mean(self) -> float:
        return self.total / self.consumers

    @property
    def variance(self) -> float:
        return max(self.squares - self.total * self.mean, 0) / max(self.consumers - 1, 1)

    def estimate(self) -> Estimate | None:
        """The plain mean, with an interval for one look."""
        if self.consumers < 2:
            return None
        half = Z * math.sqrt(self.variance / self.consumers)
        return Estimate(self.mean, self.mean - half, self.mean + half)


def errors_for_any_look(conversions: float) -> float:
    """Half the interval in standard errors, where one look would take 1.96."""
    time = conversions * _TUNING
    return math.sqrt(2 * (1 + 1 / time) * math.log(math.sqrt(1 + time) / _ALPHA))


def difference_at_any_look(one: Sums, other: Sums) -> Estimate | None:
    """Of the means. Unbounded while there are too few conversions."""
    if not one.consumers or not other.consumers:
        return None
    value, everyone = one.mean - other.mean, one.consumers + other.consumers
    expected = min(one.consumers, other.consumers) * (one.converted + other.converted) / everyone
    if expected < LEAST_CONVERSIONS:
        return Estimate(value, -math.inf, math.inf)
    # A small group that has not yet had a large order looks steadier than it is, so its variance
    # counts as no less than that of both together.
    pooled = Sums(everyone, 0, one.total + other.total, one.squares + other.squares).variance
    error = math.sqrt(sum(max(each.variance, pooled) / each.consumers for each in (one, other)))
    half = errors_for_any_look(expected) * error
    return Estimate(value, value - half, value + half)
