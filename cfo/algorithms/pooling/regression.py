"""A Beta-binomial logistic regression on counts, with priors set by empirical Bayes.

Each cell's chance is Beta-distributed around the regression's. The prior variance of each group of
coefficients, and the overdispersion, maximise the marginal likelihood (MacKay, 1992) under a Laplace
approximation.

It is not the campaign's regression, since on a grid of histories and contexts the curvature is a
product that needs no design matrix. `python -m benchmarks.regressions` times both ways.
"""

import copy
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import digamma

from cfo.algorithms.pooling.design import GROUPS, PRIOR_SDS, Design

PRIOR_VARIANCES = np.array(list(PRIOR_SDS.values())) ** 2
PRIOR_WEIGHT = 3.0  # a group's starting spread counts as this many well-measured coefficients
PRIOR_OVERDISPERSION, OVERDISPERSION_WEIGHT = 0.1, 3.0
LEAST_OVERDISPERSION, MOST_OVERDISPERSION = 1e-4, 5.0
_LONGEST_STEP = 2.0  # in logits: Newton's method overshoots when chances are small
_LEVERAGED_CELLS = 300


def sigmoid(logits: np.ndarray) -> np.ndarray:
    return 1.0 / (1.0 + np.exp(-logits.clip(-30, 30)))


def _digamma_difference(start: np.ndarray, count: np.ndarray) -> np.ndarray:
    """digamma(start + count) - digamma(start), by a series where subtracting would lose digits."""
    rise = np.log1p(count / start) + count / (2 * start * (start + count))
    small = np.flatnonzero((start < 1e3) & (count > 0))
    rise[small] = digamma(start[small] + count[small]) - digamma(start[small])
    return rise


@dataclass(frozen=True)
class Trials:
    """Cells with at least one trial. `cell` is history * contexts + context."""

    cell: np.ndarray
    successes: np.ndarray
    trials: np.ndarray


class Regression:
    def __init__(self, design: Design, prior_logit: float) -> None:
        self.design = design
        self._prior_mean = np.where(design.groups == GROUPS.index("intercept"), prior_logit, 0.0)
        self.coefficients = self._prior_mean.copy()
        self.variances = PRIOR_VARIANCES.copy()
        self.overdispersion = (
            PRIOR_OVERDISPERSION  # the variance of a cell's logit about the regression's
        )
        self._learns_priors = True
        self.root = np.diag(np.sqrt(self.variances[design.groups]))  # covariance = root' root

    def with_fixed_priors(self) -> "Regression":
        """One that starts from here, and keeps these spreads whatever its data."""
        other = copy.copy(self)
        other._learns_priors = False
        return other

    def fit(self, data: Trials, most_steps: int = 40, tolerance: float = 0.02) -> None:
        """Step from the present estimates until nothing moves by more than `tolerance`."""
        if not len(data.cell):
            return
        history, context = np.divmod(data.cell, self.design.n_contexts)
        seen = np.bincount(history, minlength=self.design.n_histories) > 0
        position = (seen.cumsum() - 1)[history] * self.design.n_contexts + context
        for _ in range(most_steps):
            if self._step(data, np.flatnonzero(seen), position) < tolerance:
                break

    def strength(self, chances: np.ndarray) -> np.ndarray:
        """How many trials the regression's chance is worth, as the prior of one cell."""
        return 1.0 / (self.overdispersion * chances * (1.0 - chances))

    def _step(self, data: Trials, histories: np.ndarray, position: np.ndarray) -> float:
        design = self.design

        def on_grid(values: np.ndarray) -> np.ndarray:
            grid = np.zeros(len(histories) * design.n_contexts)
            grid[position] = values
            return grid.reshape(len(histories), -1)

        chance = sigmoid(design.logits(self.coefficients, histories).ravel()[position])
        strength = self.strength(chance)
        share = strength / (strength + data.trials)  # of a cell's evidence that is not its own
        excess = data.successes - data.trials * chance
        own = chance + excess / (strength + data.trials)
        weight = data.trials * own * (1.0 - own) * share

        precision = 1.0 / self.variances[design.groups]
        hessian = design.gram(histories, on_grid(weight)) + np.diag(precision)
        self.root = lapack.dtrtri(np.linalg.cholesky(hessian), lower=True)[0]
        gradient = design.sums(histories, on_grid(excess * share))
        gradient -= precision * (self.coefficients - self._prior_mean)
        step = self.root.T @ (self.root @ gradient)
        moved = design.logits(step, histories).ravel()[position]
        length = float(np.abs(moved).max())
        self.coefficients = self.coefficients + step * min(1.0, _LONGEST_STEP / max(length, 1e-9))
        if length > _LONGEST_STEP or not self._learns_priors:
            return length  # Too far from the fit for its residuals to say anything about priors.
        chance = sigmoid(np.log(chance / (1 - chance)) + moved)
        return max(length, self._learn_prior_sds(), self._learn_overdispersion(data, chance))

    def _learn_prior_sds(self) -> float:
        groups, before = self.design.groups, self.variances
        measured = 1.0 - (self.root**2).sum(axis=0) / before[groups]
        squares = np.bincount(groups, self.coefficients**2, len(GROUPS))
        self.variances = (squares + PRIOR_WEIGHT * PRIOR_VARIANCES) / (
            np.bincount(groups, measured, len(GROUPS)) + PRIOR_WEIGHT
        )
        self.variances[GROUPS.index("intercept")] = PRIOR_SDS["intercept"] ** 2
        return float(np.abs(np.sqrt(self.variances) - np.sqrt(before)).max())

    def _learn_overdispersion(self, data: Trials, chance: np.ndarray) -> float:
        """One scoring step on the Beta-binomial likelihood.

        Moments would not do: a learner keeps returning to the cells that deviate the most.
        """
        strength = self.strength(chance)
        weight = data.trials * chance * (1.0 - chance) * strength / (strength + data.trials)
        telling = data.trials > 1  # one trial says nothing about spread
        p, k, yes, n = (each[telling] for each in (chance, strength, data.successes, data.trials))
        slope = (
            p * _digamma_difference(k * p, yes)
            + (1 - p) * _digamma_difference(k * (1 - p), n - yes)
            - _digamma_difference(k, n)
        )
        score = -2 * (k * slope).sum() / self.overdispersion
        # The regression has absorbed part of the heaviest cells' deviations; give it back.
        count = min(_LEVERAGED_CELLS, len(weight))
        heavy = np.argpartition(weight, -count)[-count:]
        rows = self.design.rows(*np.divmod(data.cell[heavy], self.design.n_contexts))
        score += (weight[heavy] ** 2 * ((rows @ self.root.T) ** 2).sum(axis=1)).sum()
        before = self.overdispersion
        target = before + (score + OVERDISPERSION_WEIGHT * (PRIOR_OVERDISPERSION - before)) / (
            (weight**2).sum() + OVERDISPERSION_WEIGHT
        )
        self.overdispersion = float(
            np.clip(
                np.clip(target, before / 3, before * 3), LEAST_OVERDISPERSION, MOST_OVERDISPERSION
            )
        )
        return abs(self.overdispersion**0.5 - before**0.5)
