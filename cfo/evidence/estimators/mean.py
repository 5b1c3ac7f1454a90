"""A mean from sums, with the normal interval: mean +- 1.96 sqrt(s^2 / n)."""

import math
from dataclasses import dataclass

from cfo.evidence.estimators.estimate import Estimate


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
        return Estimate.normal(self.mean, math.sqrt(self.variance / self.consumers))


def difference_of_means(one: Sums, other: Sums) -> Estimate | None:
    """Return Welch's difference of two plain means, with an interval for one look."""
    if min(one.consumers, other.consumers) < 2:
        return None
    variance = one.variance / one.consumers + other.variance / other.consumers
    return Estimate.normal(one.mean - other.mean, math.sqrt(variance))
