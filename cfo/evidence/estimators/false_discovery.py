"""Control the false discovery rate over many comparisons (Benjamini and Hochberg, 1995).

Of m p-values in rising order, the first k are discoveries, for the largest k with p_k < alpha k / m.
Intervals at the level alpha k / m then leave out zero just where there is a discovery (Benjamini
and Yekutieli, 2005).
"""

from collections.abc import Sequence

import numpy as np


def alpha_fraction(relative_p_values: Sequence[float]) -> float:
    """Return k / m, the fraction of alpha that each comparison may spend.

    Each of `relative_p_values` is a p-value divided by alpha. With no discovery the result is 1 / m,
    which is Bonferroni's correction.
    """
    count = len(relative_p_values)
    thresholds = np.arange(1, count + 1) / count
    is_below = np.sort(relative_p_values) < thresholds
    return float(thresholds[is_below].max(initial=thresholds[0]))
