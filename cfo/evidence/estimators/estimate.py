"""A value with its 95% interval."""

import math
from dataclasses import dataclass
from statistics import NormalDist

Z = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float  # infinite (null in JSON) where a ratio has no upper bound

    @classmethod
    def normal(cls, value: float, standard_error: float) -> "Estimate":
        return cls(value, value - Z * standard_error, value + Z * standard_error)

    @property
    def standard_error(self) -> float:
        """That of an estimate that `normal` has made."""
        return (self.high - self.value) / Z

    def times(self, factor: float) -> "Estimate":
        """Return the estimate of a positive multiple."""
        return Estimate(factor * self.value, factor * self.low, factor * self.high)

    def plus(self, other: "Estimate") -> "Estimate":
        """Return the estimate of the sum of two independent ones."""
        value = self.value + other.value
        below = math.hypot(self.value - self.low, other.value - other.low)
        above = math.hypot(self.high - self.value, other.high - other.value)
        return Estimate(value, value - below, value + above)

    def negated(self) -> "Estimate":
        """Return the same difference, taken the other way round."""
        return Estimate(-self.value, -self.high, -self.low)
