"""Take out of each outcome what was predictable before the draw (regression adjustment, or CUPED).

Covariates are known before the draw, so the difference of two arms' residuals estimates the same
effect with less noise (Deng and others, 2013). As in the analysis of covariance, the slopes are
fitted within the arms, so that they take up none of the effect. With the design matrix X, the
weights W and the outcome y:

    slopes = (X' W X + ridge I)^-1 X' W y,    with X and y centred within each arm
    prediction = (X - mean X) slopes
    residual = y - prediction
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy import linalg, sparse

from cfo.base import tuning

_TINY = 1e-300  # As a divisor's floor, it turns 0 / 0 into 0.


def design_matrix(covariates: pl.DataFrame, people: int) -> sparse.csr_array:
    """Return X, with a row for each person.

    A covariate of floats is a quantity. It gets one column, in units of its standard deviation, in
    which null is 0. Any other covariate is a category. It gets an indicator column for each of its
    levels, and null has no level.
    """
    # These are the coordinates and values of the entries that are not 0. There may be none.
    rows = [np.zeros(0, np.int64)]
    columns = [np.zeros(0, np.int64)]
    entries = [np.zeros(0)]
    width = 0
    for covariate in covariates:
        if covariate.dtype.is_float():
            values = np.nan_to_num(covariate.to_numpy())
            if not people or values.min() == values.max():
                continue
            row = np.flatnonzero(values)
            level = np.zeros(len(row), np.int64)
            entry = values[row] / values.std()
        else:
            row = np.flatnonzero(covariate.is_not_null().to_numpy())
            level = covariate.drop_nulls().rank("dense").to_numpy().astype(np.int64) - 1
            entry = np.ones(len(row))
        rows.append(row)
        columns.append(width + level)
        entries.append(entry)
        width += level.max(initial=-1) + 1
    coordinates = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(entries), coordinates), (people, width))


@dataclass(frozen=True)
class Regression:
    """This holds all of a weighted ridge regression that does not depend on the outcome.

    So one object serves every metric: `predictions` fits the slopes to whichever outcome it is given.
    """

    design: sparse.csr_array  # X
    weights: np.ndarray  # of each row; a weight of 0 leaves the row out of the fit
    arm: np.ndarray  # of each row, numbered from 0
    gram: np.ndarray  # X' W X, before centring

    @classmethod
    def on(
        cls, design: sparse.csr_array, weights: np.ndarray, arm: np.ndarray | None = None
    ) -> "Regression":
        """Prepare the regression on this design matrix. Without `arm`, everyone is in one arm."""
        if arm is None:
            arm = np.zeros(len(weights), np.int64)
        return cls(design=design, weights=weights, arm=arm, gram=_gram(design, weights))

    def without(self, rows: np.ndarray) -> "Regression":
        """Return the regression on all but these rows, which is quicker than starting again."""
        weights = self.weights.copy()
        weights[rows] = 0
        gram = self.gram - _gram(self.design[rows], self.weights[rows])
        return Regression(design=self.design, weights=weights, arm=self.arm, gram=gram)

    def predictions(self, outcome: np.ndarray) -> np.ndarray:
        """Return by how much each row's covariates predict its outcome to exceed the mean."""
        if self._is_empty:
            return np.zeros(len(outcome))
        arm_means = np.bincount(self.arm, self.weights * outcome) / self._arm_sizes
        centred_outcome = outcome - arm_means[self.arm]
        slopes = self._penalised_inverse @ (self.design.T @ (self.weights * centred_outcome))
        mean_prediction = self._column_sums.sum(axis=1) @ slopes / self._arm_sizes.sum()
        return np.asarray(self.design @ slopes - mean_prediction)

    @property
    def inflation(self) -> float:
        """Return sqrt((n + d) / (n - d)), by which to multiply a standard error of the residuals.

        Here n is the number of people, and d the fit's effective degrees of freedom. Each of those
        makes the residuals look smaller than they are, and also adds the error of one slope.
        """
        if self._is_empty:
            return 1.0
        inverse = self._penalised_inverse
        degrees_of_freedom = len(inverse) - tuning.RIDGE * np.trace(inverse)
        people = self._arm_sizes.sum()
        return float(np.sqrt((people + degrees_of_freedom) / (people - degrees_of_freedom)))

    @cached_property
    def _is_empty(self) -> bool:
        """Return whether there are no covariates or no people to fit."""
        return not self.design.shape[1] or not self.weights.any()

    @cached_property
    def _arm_sizes(self) -> np.ndarray:
        """Return the total weight of each arm."""
        return np.bincount(self.arm, self.weights).clip(_TINY)

    @cached_property
    def _column_sums(self) -> np.ndarray:
        """Return the weighted sums of X within each arm. The result has the shape (column, arm)."""
        arms = range(len(self._arm_sizes))
        return np.stack(
            [self.design.T @ (self.weights * (self.arm == arm)) for arm in arms], axis=1
        )

    @cached_property
    def _penalised_inverse(self) -> np.ndarray:
        """Return (X' W X + ridge I)^-1, with X centred within each arm."""
        centred_gram = self.gram - self._column_sums / self._arm_sizes @ self._column_sums.T
        return np.asarray(linalg.inv(centred_gram + tuning.RIDGE * np.eye(len(centred_gram))))


def _gram(design: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """Return X' W X as a dense matrix."""
    if not design.shape[1]:
        return np.zeros((0, 0))
    return np.asarray((design.T @ design.multiply(weights[:, None])).toarray())
