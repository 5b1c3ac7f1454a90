"""Give critical values for intervals that hold however often one looks at a running test.

A look is one reading of the results, and an interval reaches `critical value x standard error` each
way. Alpha, the chance of a false verdict at any look, is 5%.

A test with no planned size gets the asymptotic confidence sequence of Waudby-Smith and others
(arXiv 2103.06476). Its time is counted in events, which are usually conversions, since those carry
nearly all the information. After n events, with v = n rho^2:

    critical value = sqrt(2 (1 + 1 / v) log(sqrt(1 + v) / alpha))

A test with a planned size spends alpha in three parts, which add up to 4.8%:

    at the planned look    |Z| > 2.1                      3.6%
    before it              |Z| > 2.4 / sqrt(t)            0.7% more (O'Brien and Fleming's shape)
    at any time            a confidence sequence          0.5%

Here t is the information fraction: the share of the planned size that has finished. By the reflection
principle, the chance of crossing 2.4 and ending under 2.1 is that of ending beyond 2.7.
"""

from statistics import NormalDist

import numpy as np

from cfo.base import tuning

PLANNED_CRITICAL_VALUE = 2.1  # the critical value at the planned size
EARLY_LOOKS = 2.4  # divided by sqrt(t), the critical value before the planned size
# This is the normal quantile for 80% power. A test shows an effect of
# PLANNED_CRITICAL_VALUE + POWER_QUANTILE standard errors four times in five.
POWER_QUANTILE = 0.84

_ALPHA = 0.05
_RESERVED_ALPHA = 0.005  # what a planned test keeps for looks at any time
# This is the paper's choice of rho^2 that makes the sequence narrowest at TIGHTEST_AT events.
_RHO_SQUARED = (-2 * np.log(_ALPHA) + np.log(1 - 2 * np.log(_ALPHA))) / tuning.TIGHTEST_AT


def critical_for_any_look(events: np.ndarray | float, alpha: float = _ALPHA) -> np.ndarray:
    """Return the critical value of the confidence sequence after so many events."""
    v = np.maximum(events, 1e-9) * _RHO_SQUARED  # The floor avoids a division by 0.
    return np.sqrt(2 * (1 + 1 / v) * np.log(np.sqrt(1 + v) / alpha))


def critical_for_planned_looks(events: np.ndarray, information_fraction: np.ndarray) -> np.ndarray:
    """Return the critical value of each look at a test that has a planned size.

    The planned look is the first whose information fraction is 1 or more. After it, only the
    confidence sequence is left.
    """
    early = EARLY_LOOKS / np.sqrt(information_fraction.clip(1e-12))
    boundary = np.where(information_fraction < 1, early, np.inf)
    planned_look = np.flatnonzero(information_fraction >= 1)[:1]  # It is empty until then.
    boundary[planned_look] = PLANNED_CRITICAL_VALUE
    return np.minimum(boundary, critical_for_any_look(events, _RESERVED_ALPHA))


def critical_values(events: np.ndarray, alpha_fraction: float, has_ended: bool) -> np.ndarray:
    """Return the critical value of each look at a test with no planned size.

    `alpha_fraction` multiplies alpha, and is below 1 where several comparisons share it. A test that
    has ended is read once, and gets the 3.6% of a planned look. One that goes on may be read daily.
    """
    if has_ended:
        tail = NormalDist().cdf(-PLANNED_CRITICAL_VALUE) * alpha_fraction
        return np.full(len(events), -NormalDist().inv_cdf(tail))
    return critical_for_any_look(events, _ALPHA * alpha_fraction)


def p_value_over_alpha(z: float, events: float, has_ended: bool) -> float:
    """Return the p-value of the statistic z, divided by alpha.

    This inverts `critical_values`: it is the `alpha_fraction` whose critical value is just |z|.
    """
    if has_ended:
        return NormalDist().cdf(-abs(z)) / NormalDist().cdf(-PLANNED_CRITICAL_VALUE)
    v = events * _RHO_SQUARED
    return float(np.sqrt(1 + v) * np.exp(-(z**2) * v / (2 * (1 + v))) / _ALPHA)
