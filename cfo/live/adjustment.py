"""Regression adjustment: take out of each outcome what the person's attributes predict of it.

Attributes are known before the draw, and the fit does not see the groups, so the difference of two
groups keeps its meaning and loses some noise (Deng and others, 2013).
"""

import numpy as np
import polars as pl
from scipy import linalg, sparse

from cfo.people.attributes import learn_attributes, one_spelling

_RIDGE = 300  # people: a level with so many gets half its own mean


def residuals(attributes: pl.DataFrame, outcomes: np.ndarray, half: np.ndarray) -> np.ndarray:
    """`outcomes` is [person, measure]. Each `half` of the people is predicted from the other."""
    tidy = pl.DataFrame([one_spelling(column) for column in attributes])
    blocks = []
    for attribute in learn_attributes(tidy):
        codes = attribute.codes(tidy[attribute.name])
        who = np.flatnonzero(codes >= 0)
        shape = len(codes), len(attribute.levels)
        blocks.append(sparse.csr_array((np.ones(len(who)), (who, codes[who])), shape))
    left = outcomes.astype(np.float64)
    if not sum(block.shape[1] for block in blocks) or half.all() or not half.any():
        return left
    design = sparse.hstack(blocks, "csr")
    for is_fitted in (half, ~half):
        rows, centred = design[is_fitted], outcomes[is_fitted] - outcomes[is_fitted].mean(axis=0)
        gram = (rows.T @ rows).toarray() + _RIDGE * np.eye(design.shape[1])
        left[~is_fitted] -= design[~is_fitted] @ linalg.solve(
            gram, rows.T @ centred, assume_a="pos"
        )
    return left
