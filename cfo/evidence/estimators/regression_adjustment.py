"""Regression adjustment (CUPED): take out of each outcome what was predictable before the draw.

Covariates are known before the draw, so the difference of two arms' residuals keeps its meaning and
loses some noise (Deng and others, 2013). As in the analysis of covariance, the slopes are fitted
within the arms, so that they take up none of the effect.

    slopes = (X'X + ridge I)^-1 X'y, with X and y centred within each arm
    residual = y - (X - mean X) slopes
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy import linalg, sparse

from cfo.base import tuning


def design_matrix(covariates: pl.DataFrame, people: int) -> sparse.csr_array:
    """Return a column for each quantity, in standard deviations, and for each level of a category.

    Columns of floats are quantities, and all others are categories. Null is 0, or no level.
    """
    rows, columns, cells, width = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0)], 0
    for covariate in covariates:
        if covariate.dtype.is_float():
            values = np.nan_to_num(covariate.to_numpy())
            if not people or values.min() == values.max():
                continue
            who = np.flatnonzero(values)
            level, scaled = np.zeros(len(who), np.int64), values[who] / values.std()
        else:
            who = np.flatnonzero(covariate.is_not_null().to_numpy())
            level = covariate.drop_nulls().rank("dense").to_numpy().astype(np.int64) - 1
            scaled = np.ones(len(who))
        rows.append(who)
        columns.append(width + level)
        cells.append(scaled)
        width += level.max(initial=-1) + 1
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(cells), places), (people, width))


@dataclass(frozen=True)
class Regression:
    """A ridge regression on the rows of a design matrix, each with a weight. A weight of 0 leaves it out."""

    design: sparse.csr_array
    weights: np.ndarray
    arm: np.ndarray  # each row's, from 0
    gram: np.ndarray  # X' W X

    @classmethod
    def on(
        cls, design: sparse.csr_array, weights: np.ndarray, arm: np.ndarray | None = None
    ) -> "Regression":
        arm = np.zeros(len(weights), np.int64) if arm is None else arm
        return cls(design, weights, arm, _gram(design, weights))

    def without(self, rows: np.ndarray) -> "Regression":
        """Return the regression on all but these rows, which is quicker than starting again."""
        weights = self.weights.copy()
        weights[rows] = 0
        gram = self.gram - _gram(self.design[rows], self.weights[rows])
        return Regression(self.design, weights, self.arm, gram)

    def predictions(self, outcome: np.ndarray) -> np.ndarray:
        """Return by how much each row's covariates predict its outcome to exceed the mean."""
        if self._is_empty:
            return np.zeros(len(outcome))
        means = np.bincount(self.arm, self.weights * outcome) / self._sizes
        slopes = self._inverse @ (self.design.T @ (self.weights * (outcome - means[self.arm])))
        return np.asarray(
            self.design @ slopes - self._totals.sum(axis=1) @ slopes / self._sizes.sum()
        )

    @property
    def inflation(self) -> float:
        """The factor on a standard error that allows for the fit's degrees of freedom.

        Each makes the residuals look smaller than they are, and adds the error of a slope.
        """
        if self._is_empty:
            return 1.0
        freedom = len(self._inverse) - tuning.RIDGE * np.trace(self._inverse)
        people = self._sizes.sum()
        return float(np.sqrt((people + freedom) / (people - freedom)))

    @cached_property
    def _is_empty(self) -> bool:
        return not self.design.shape[1] or not self.weights.any()

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.bincount(self.arm, self.weights).clip(1e-300)

    @cached_property
    def _totals(self) -> np.ndarray:
        """[column, arm]: the weighted sums of the design."""
        arms = range(len(self._sizes))
        return np.stack(
            [self.design.T @ (self.weights * (self.arm == arm)) for arm in arms], axis=1
        )

    @cached_property
    def _inverse(self) -> np.ndarray:
        centred = self.gram - self._totals / self._sizes @ self._totals.T
        return np.asarray(linalg.inv(centred + tuning.RIDGE * np.eye(len(centred))))


def _gram(design: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    if not design.shape[1]:
        return np.zeros((0, 0))
    return np.asarray((design.T @ design.multiply(weights[:, None])).toarray())
