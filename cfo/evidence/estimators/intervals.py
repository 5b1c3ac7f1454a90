"""Give 95% intervals for a rate, and for the difference and the ratio of two independent rates.

Each rate gets Wilson's score interval. Two are combined by the method of variance estimates recovery
(MOVER), as in Newcombe (1998) for the difference, and Donner and Zou (2012) for the ratio. These
intervals keep their coverage with the few conversions that a small control group has.
"""

import math

from cfo.evidence.estimators.estimate import Estimate, Z


def rate(successes: int, trials: int) -> Estimate:
    """Return the share of successes, with Wilson's interval."""
    centre = (successes + Z**2 / 2) / (trials + Z**2)
    margin = Z * math.sqrt(successes * (trials - successes) / trials + Z**2 / 4) / (trials + Z**2)
    # At the extremes the formula gives 0 and 1 only up to rounding.
    low = centre - margin if successes else 0.0
    high = centre + margin if successes < trials else 1.0
    return Estimate(successes / trials, low, high)


def difference(one: Estimate, other: Estimate) -> Estimate:
    """Return one - other, with Newcombe's interval."""
    value = one.value - other.value
    margin_below = math.hypot(one.value - one.low, other.high - other.value)
    margin_above = math.hypot(one.high - one.value, other.value - other.low)
    return Estimate(value, value - margin_below, value + margin_above)


def relative(one: Estimate, other: Estimate) -> Estimate | None:
    """Return one / other - 1, with Donner and Zou's interval, or None if the other rate is 0.

    With the rates p and q, each end r of the ratio's interval is a root of

        a r^2 - 2 p q r + c = 0,    where c = e (2 p - e) and a = f (2 q - f)

    For the lower end, e is the low end of `one` and f the high end of `other`. For the upper end it
    is the other way round.
    """
    if not other.value:
        return None
    product = one.value * other.value

    def quadratic(end_of_one: float, end_of_other: float) -> tuple[float, float, float]:
        """Return a, c and the square root of the discriminant (p q)^2 - a c."""
        c = end_of_one * (2 * one.value - end_of_one)
        a = end_of_other * (2 * other.value - end_of_other)
        return a, c, math.sqrt(max(product**2 - c * a, 0))

    _, c, root = quadratic(one.low, other.high)
    low = c / (product + root) if c else 0.0  # This form of the smaller root also holds if a is 0.
    a, _, root = quadratic(one.high, other.low)
    high = (product + root) / a
    return Estimate(one.value / other.value - 1, low - 1, high - 1)
