"""Intervals that hold however often one looks, at 95% for all looks together.

Without a planned size, they are the asymptotic confidence sequences of Waudby-Smith and others
(arXiv 2103.06476), with time counted in conversions, since those carry nearly all the information.

With one, the error is spent in three parts, which add up to 4.8%:

    at the planned look    |Z| > 2.1                      3.6%
    before it              |Z| > 2.4 / sqrt(t)            0.7% more (O'Brien and Fleming's shape)
    at any time            a confidence sequence          0.5%

Here t is the share of the planned size that has finished. By the reflection principle, the chance of
crossing 2.4 and ending under 2.1 is that of ending beyond 2.7.
"""

from statistics import NormalDist

import numpy as np

from cfo.base import tuning

PLANNED_LOOK, EARLY_LOOKS, _RESERVE = 2.1, 2.4, 0.005
POWER = 0.84  # standard errors beyond the critical value, for four chances in five
_ALPHA = 0.05
_TUNING = (-2 * np.log(_ALPHA) + np.log(1 - 2 * np.log(_ALPHA))) / tuning.TIGHTEST_AT


def critical_for_any_look(conversions: np.ndarray | float, alpha: float = _ALPHA) -> np.ndarray:
    """Return half the interval in standard errors, where one look would take 1.96."""
    time = np.maximum(conversions, 1e-9) * _TUNING
    return np.sqrt(2 * (1 + 1 / time) * np.log(np.sqrt(1 + time) / alpha))


def critical_for_planned_looks(conversions: np.ndarray, finished: np.ndarray) -> np.ndarray:
    """Return the critical value of each look, at which this share of the planned size had finished."""
    planned = np.where(finished < 1, EARLY_LOOKS / np.sqrt(finished.clip(1e-12)), np.inf)
    planned[np.flatnonzero(finished >= 1)[:1]] = PLANNED_LOOK
    return np.minimum(planned, critical_for_any_look(conversions, _RESERVE))


def critical_values(conversions: np.ndarray, error_share: float, has_ended: bool) -> np.ndarray:
    """Return the critical value of each look at a test with no planned size.

    The comparison may spend `error_share` of the chance of a false verdict. A test that has ended
    gets the planned look's part of that chance, and one that goes on may be looked at daily.
    """
    if has_ended:
        tail = NormalDist().cdf(-PLANNED_LOOK) * error_share
        return np.full(len(conversions), -NormalDist().inv_cdf(tail))
    return critical_for_any_look(conversions, _ALPHA * error_share)


def least_error_share(z: float, conversions: float, has_ended: bool) -> float:
    """Return the `error_share` at which `critical_values` is just |z|: a p-value over its level."""
    if has_ended:
        return NormalDist().cdf(-abs(z)) / NormalDist().cdf(-PLANNED_LOOK)
    time = conversions * _TUNING
    return float(np.sqrt(1 + time) * np.exp(-(z**2) * time / (2 * (1 + time))) / _ALPHA)
