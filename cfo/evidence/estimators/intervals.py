"""95% intervals for a rate, and for the difference and ratio of two.

Wilson's interval for each rate, combined as in Newcombe (1998) and Donner and Zou (2012). They keep
their coverage with the few conversions that a small control group has.
"""

import math

from cfo.evidence.estimators.estimate import Estimate, Z


def rate(successes: int, trials: int) -> Estimate:
    centre = (successes + Z**2 / 2) / (trials + Z**2)
    half = Z * math.sqrt(successes * (trials - successes) / trials + Z**2 / 4) / (trials + Z**2)
    low, high = centre - half if successes else 0.0, centre + half if successes < trials else 1.0
    return Estimate(successes / trials, low, high)


def difference(one: Estimate, other: Estimate) -> Estimate:
    value = one.value - other.value
    down = math.hypot(one.value - one.low, other.high - other.value)
    up = math.hypot(one.high - one.value, other.value - other.low)
    return Estimate(value, value - down, value + up)


def relative(one: Estimate, other: Estimate) -> Estimate | None:
    """one / other - 1, or None if the other rate is 0."""
    if not other.value:
        return None
    product = one.value * other.value

    def terms(top: float, bottom: float) -> tuple[float, float, float]:
        above, under = top * (2 * one.value - top), bottom * (2 * other.value - bottom)
        return above, under, math.sqrt(max(product**2 - above * under, 0))

    above, _, root = terms(one.low, other.high)
    low = above / (product + root) if above else 0.0
    _, under, root = terms(one.high, other.low)
    return Estimate(one.value / other.value - 1, low - 1, (product + root) / under - 1)
