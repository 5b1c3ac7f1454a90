"""Estimate a mean, and a difference of two means, from sums. Nothing is adjusted or stratified.

Both get the normal interval for a single look, where s^2 is the sample variance of n people:

    mean +- 1.96 sqrt(s^2 / n)
    mean_1 - mean_2 +- 1.96 sqrt(s_1^2 / n_1 + s_2^2 / n_2)
"""

import math
from dataclasses import dataclass

from cfo.evidence.estimators.estimate import Estimate


@dataclass(frozen=True)
class Sums:
    """These are the sufficient statistics of one quantity, such as the reward, in a group of people."""

    consumers: int  # the size of the group
    converted: int  # the people who had the event behind the quantity, which is usually a purchase
    total: float  # the sum of the quantity
    squares: float  # the sum of its squares

    @property
    def mean(self) -> float:
        return self.total / self.consumers

    @property
    def variance(self) -> float:
        """Return the sample variance of one person's quantity."""
        return max(self.squares - self.total * self.mean, 0) / max(self.consumers - 1, 1)

    def estimate(self) -> Estimate | None:
        """Return the mean with its interval, or None if there are too few people for a variance."""
        if self.consumers < 2:
            return None
        return Estimate.normal(self.mean, math.sqrt(self.variance / self.consumers))


def difference_of_means(one: Sums, other: Sums) -> Estimate | None:
    """Return one mean less the other, with Welch's standard error, or None if a group is too small."""
    if min(one.consumers, other.consumers) < 2:
        return None
    variance = one.variance / one.consumers + other.variance / other.consumers
    return Estimate.normal(one.mean - other.mean, math.sqrt(variance))
