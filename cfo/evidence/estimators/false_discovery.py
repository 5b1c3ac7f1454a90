"""The false discovery rate over many comparisons (Benjamini and Hochberg, 1995).

Of m p-values in rising order, the first k are discoveries, for the largest k with p_k <= level k / m.
Intervals at that level then leave out zero just where there is a discovery (Benjamini and Yekutieli, 2005).
"""

from collections.abc import Sequence

import numpy as np


def error_share(relative_p_values: Sequence[float]) -> float:
    """Return k / m, the share of the level that each comparison may spend. Each p-value is over the level.

    With no discovery it is 1 / m, as by Bonferroni.
    """
    shares = np.arange(1, len(relative_p_values) + 1) / len(relative_p_values)
    return float(shares[np.sort(relative_p_values) < shares].max(initial=shares[0]))
