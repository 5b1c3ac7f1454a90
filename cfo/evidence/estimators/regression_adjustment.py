"""Regression adjustment: take out of each outcome what the person's attributes predict of it.

Attributes are known before the draw, and the fit does not see the groups, so the difference of two
groups keeps its meaning and loses some noise (Deng and others, 2013).

    residual = y - X (X'X + ridge I)^-1 X' (y - mean y), fitted on the other half of the people
"""

import numpy as np
from scipy import linalg, sparse

from cfo.base import tuning


def residuals(design: sparse.csr_array, outcomes: np.ndarray, half: np.ndarray) -> np.ndarray:
    """`outcomes` is [person, measure]. Each `half` of the people is predicted from the other."""
    left = outcomes.astype(np.float64)
    if not design.shape[1] or half.all() or not half.any():
        return left
    for is_fitted in (half, ~half):
        rows, centred = design[is_fitted], outcomes[is_fitted] - outcomes[is_fitted].mean(axis=0)
        gram = (rows.T @ rows).toarray() + tuning.RIDGE * np.eye(design.shape[1])
        left[~is_fitted] -= design[~is_fitted] @ linalg.solve(
            gram, rows.T @ centred, assume_a="pos"
        )
    return left
