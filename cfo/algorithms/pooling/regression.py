"""Fit a Beta-binomial logistic regression to counts, with priors set by empirical Bayes.

A *cell* is a row x of the design (see design.py): a consumer's history, a day and an action.

    mean = sigmoid(x . coefficients),   each coefficient ~ Normal(0, its group's variance)
    p ~ Beta(k * mean, k * (1 - mean)),  k = 1 / (overdispersion * mean * (1 - mean))
    successes ~ Binomial(trials, p)

The groups' variances and the overdispersion maximise the marginal likelihood under a Laplace
approximation (MacKay, 1992). The campaign has a regression of its own, which works on a sparse
design matrix; this one needs none. `python -m benchmarks.regressions` times both ways.
"""

import copy
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import digamma

from cfo.algorithms.pooling.design import GROUPS, PRIOR_SDS, Design

PRIOR_VARIANCES = np.array(list(PRIOR_SDS.values())) ** 2
PRIOR_WEIGHT = 3.0  # A group's starting variance counts as this many well-measured coefficients.
# The overdispersion starts at this value, which carries this much information against the data's.
PRIOR_OVERDISPERSION, OVERDISPERSION_WEIGHT = 0.1, 3.0
MIN_OVERDISPERSION, MAX_OVERDISPERSION = 1e-4, 5.0
_MAX_OVERDISPERSION_FACTOR = 3  # by which one step may raise or lower it
_LONGEST_STEP = 2.0  # in log-odds. Newton's method overshoots where probabilities are small.
_LEVERAGED_CELLS = 300  # Leverage is slow to compute, and only the heaviest cells have much.
_SERIES_FROM = 1e3  # see `_digamma_difference`


def sigmoid(logits: np.ndarray) -> np.ndarray:
    return 1.0 / (1.0 + np.exp(-logits.clip(-30, 30)))


def _digamma_difference(start: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return digamma(start + count) - digamma(start).

    For a large `start` the subtraction would lose digits, so an asymptotic series is used there.
    """
    difference = np.log1p(count / start) + count / (2 * start * (start + count))
    small = np.flatnonzero((start < _SERIES_FROM) & (count > 0))
    difference[small] = digamma(start[small] + count[small]) - digamma(start[small])
    return difference


@dataclass(frozen=True)
class Trials:
    """These are a regression's data: the successes and trials of each cell that has any trials."""

    cell: np.ndarray  # its number, which is history * n_contexts + context
    successes: np.ndarray
    trials: np.ndarray


class Regression:
    """This holds the present estimates of one regression, which `fit` improves in place.

    The intercept's prior mean is `prior_logit`. The coefficients' posterior is taken to be normal,
    with the mean `coefficients` and the covariance `root.T @ root`.
    """

    def __init__(self, design: Design, prior_logit: float) -> None:
        self.design = design
        self._prior_mean = np.where(design.groups == GROUPS.index("intercept"), prior_logit, 0.0)
        self.coefficients = self._prior_mean.copy()
        self.variances = PRIOR_VARIANCES.copy()  # the prior variance of each group
        # This is about the variance of a cell's log-odds around the regression's.
        self.overdispersion = PRIOR_OVERDISPERSION
        self._learns_priors = True
        self.root = np.diag(np.sqrt(self.variances[design.groups]))

    def with_fixed_priors(self) -> "Regression":
        """Return a copy whose fits start from here, and keep these variances and overdispersion."""
        other = copy.copy(self)
        other._learns_priors = False
        return other

    def fit(self, data: Trials, max_steps: int = 40, tolerance: float = 0.02) -> None:
        """Take Newton steps from the present estimates until none moves by more than `tolerance`."""
        if not len(data.cell):
            return
        history, context = np.divmod(data.cell, self.design.n_contexts)
        # The steps work on a grid of (history, context) that has only the histories with data.
        has_data = np.bincount(history, minlength=self.design.n_histories) > 0
        grid_row = (has_data.cumsum() - 1)[history]
        position = grid_row * self.design.n_contexts + context
        for _ in range(max_steps):
            if self._step(data, np.flatnonzero(has_data), position) < tolerance:
                break

    def strength(self, chances: np.ndarray) -> np.ndarray:
        """Return k: how many trials the regression's probability is worth as the prior of one cell."""
        return 1.0 / (self.overdispersion * chances * (1.0 - chances))

    def _step(self, data: Trials, histories: np.ndarray, position: np.ndarray) -> float:
        """Take one Newton step, update the priors, and return the largest change in log-odds.

        `position` is each cell's place in the flattened grid of `histories` and contexts.
        """
        design = self.design

        def on_grid(values: np.ndarray) -> np.ndarray:
            grid = np.zeros(len(histories) * design.n_contexts)
            grid[position] = values
            return grid.reshape(len(histories), -1)

        mean = sigmoid(design.logits(self.coefficients, histories).ravel()[position])
        strength = self.strength(mean)
        # A cell's own deviation explains part of its counts. Only this share informs the regression.
        shrinkage = strength / (strength + data.trials)
        residual = data.successes - data.trials * mean
        cell_mean = mean + residual / (strength + data.trials)  # the posterior mean of its p
        weight = data.trials * cell_mean * (1.0 - cell_mean) * shrinkage

        precision = 1.0 / self.variances[design.groups]
        hessian = design.gram(histories, on_grid(weight)) + np.diag(precision)
        self.root, _ = lapack.dtrtri(np.linalg.cholesky(hessian), lower=True)  # its inverse
        gradient = design.sums(histories, on_grid(residual * shrinkage))
        gradient -= precision * (self.coefficients - self._prior_mean)
        step = self.root.T @ (self.root @ gradient)
        logit_change = design.logits(step, histories).ravel()[position]
        length = float(np.abs(logit_change).max())
        self.coefficients = self.coefficients + step * min(1.0, _LONGEST_STEP / max(length, 1e-9))
        # After a long step the fit is still so far off that its residuals say nothing about priors.
        if length > _LONGEST_STEP or not self._learns_priors:
            return length
        mean = sigmoid(np.log(mean / (1 - mean)) + logit_change)
        sd_change = self._learn_prior_sds()
        overdispersion_change = self._learn_overdispersion(data, mean)
        return max(length, sd_change, overdispersion_change)

    def _learn_prior_sds(self) -> float:
        """Update each group's variance, and return the largest change of a standard deviation.

        MacKay's rule divides a group's sum of squared coefficients by the number of them that the
        data determine. The starting variance is added to both as `PRIOR_WEIGHT` coefficients.
        """
        groups, before = self.design.groups, self.variances
        posterior_variances = (self.root**2).sum(axis=0)
        determined = np.bincount(groups, 1.0 - posterior_variances / before[groups], len(GROUPS))
        squares = np.bincount(groups, self.coefficients**2, len(GROUPS))
        self.variances = (squares + PRIOR_WEIGHT * PRIOR_VARIANCES) / (determined + PRIOR_WEIGHT)
        self.variances[GROUPS.index("intercept")] = PRIOR_SDS["intercept"] ** 2
        return float(np.abs(np.sqrt(self.variances) - np.sqrt(before)).max())

    def _learn_overdispersion(self, data: Trials, mean: np.ndarray) -> float:
        """Take one scoring step on the overdispersion, and return the change of its square root.

        The step is on the Beta-binomial likelihood. The method of moments would be biased, since a
        learner keeps returning to the cells that deviate the most.
        """
        strength = self.strength(mean)
        weight = data.trials * mean * (1.0 - mean) * strength / (strength + data.trials)
        is_repeated = data.trials > 1  # One trial says nothing about spread.
        p, k = mean[is_repeated], strength[is_repeated]
        successes, trials = data.successes[is_repeated], data.trials[is_repeated]
        slope_in_k = (  # of each cell's log likelihood
            p * _digamma_difference(k * p, successes)
            + (1 - p) * _digamma_difference(k * (1 - p), trials - successes)
            - _digamma_difference(k, trials)
        )
        # The score and the information are both doubled, which cancels in the step.
        score = -2 * (k * slope_in_k).sum() / self.overdispersion
        information = (weight**2).sum()

        # The regression has absorbed part of the heaviest cells' deviations. As in restricted
        # maximum likelihood, the variance of their fitted values is added back.
        n_heavy = min(_LEVERAGED_CELLS, len(weight))
        heavy = np.argpartition(weight, -n_heavy)[-n_heavy:]
        rows = self.design.rows(*np.divmod(data.cell[heavy], self.design.n_contexts))
        fitted_variances = ((rows @ self.root.T) ** 2).sum(axis=1)
        score += (weight[heavy] ** 2 * fitted_variances).sum()

        before = self.overdispersion
        prior_score = OVERDISPERSION_WEIGHT * (PRIOR_OVERDISPERSION - before)
        target = before + (score + prior_score) / (information + OVERDISPERSION_WEIGHT)
        damped = np.clip(
            target, before / _MAX_OVERDISPERSION_FACTOR, before * _MAX_OVERDISPERSION_FACTOR
        )
        self.overdispersion = float(np.clip(damped, MIN_OVERDISPERSION, MAX_OVERDISPERSION))
        return abs(self.overdispersion**0.5 - before**0.5)
