"""`Estimate` is a value with its 95% interval. Nearly every figure that cfo reports is one."""

import math
from dataclasses import dataclass
from statistics import NormalDist

Z = NormalDist().inv_cdf(0.975)  # 1.96, the critical value of a 95% interval at a single look


@dataclass(frozen=True)
class Estimate:
    """This holds a point estimate and the two ends of its 95% interval."""

    value: float
    low: float
    high: float  # It is infinite (null in JSON) where the data give no upper bound.

    @classmethod
    def normal(cls, value: float, standard_error: float) -> "Estimate":
        """Return the estimate whose interval reaches 1.96 standard errors each way."""
        return cls(value, value - Z * standard_error, value + Z * standard_error)

    @property
    def standard_error(self) -> float:
        """Recover the standard error. It is right only for an estimate that `normal` has made."""
        return (self.high - self.value) / Z

    def times(self, factor: float) -> "Estimate":
        """Return the estimate multiplied by a positive factor."""
        return Estimate(factor * self.value, factor * self.low, factor * self.high)

    def plus(self, other: "Estimate") -> "Estimate":
        """Return the sum of two independent estimates. Their margins on each side add in quadrature."""
        value = self.value + other.value
        margin_below = math.hypot(self.value - self.low, other.value - other.low)
        margin_above = math.hypot(self.high - self.value, other.high - other.value)
        return Estimate(value, value - margin_below, value + margin_above)

    def negated(self) -> "Estimate":
        """Return the same difference, taken the other way round."""
        return Estimate(-self.value, -self.high, -self.low)
