"""A value with its 95% interval."""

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

    def negated(self) -> "Estimate":
        """Return the same difference, taken the other way round."""
        return Estimate(-self.value, -self.high, -self.low)
