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
_ALPHA = 0.05
_TUNING = (-2 * np.log(_ALPHA) + np.log(1 - 2 * np.log(_ALPHA))) / tuning.TIGHTEST_AT


def errors_for_any_look(conversions: np.ndarray | float, alpha: float = _ALPHA) -> np.ndarray:
    """Half the interval in standard errors, where one look would take 1.96."""
    time = np.maximum(conversions, 1e-9) * _TUNING
    return np.sqrt(2 * (1 + 1 / time) * np.log(np.sqrt(1 + time) / alpha))


def errors_for_planned_looks(conversions: np.ndarray, finished: np.ndarray) -> np.ndarray:
    """The same for each look in turn, at which this share of the planned size had finished."""
    planned = np.where(finished < 1, EARLY_LOOKS / np.sqrt(finished.clip(1e-12)), np.inf)
    planned[np.flatnonzero(finished >= 1)[:1]] = PLANNED_LOOK
    return np.minimum(planned, errors_for_any_look(conversions, _RESERVE))


def errors_for_an_arm(conversions: float, arms: int, has_ended: bool) -> float:
    """For each of so many arms against one control, which share the error between them (Bonferroni).

    A test that has ended gets the planned look's part. One that goes on may be looked at daily.
    """
    if has_ended:
        return -NormalDist().inv_cdf(NormalDist().cdf(-PLANNED_LOOK) / arms)
    return float(errors_for_any_look(conversions, _ALPHA / arms))
