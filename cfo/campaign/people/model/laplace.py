"""Fit a Bayesian logistic or linear regression on sparse rows.

Newton's method finds the posterior mode, and the posterior is taken as normal around it (the
Laplace approximation). The prior of each column is normal with mean 0, and

    log variance = log default variance + sum of the log scales of the column's tags

A *tag* is a group of columns. Its log scale is set by empirical Bayes: it maximises the marginal
likelihood (MacKay, 1992) under a normal hyperprior.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.special import expit

from cfo.base import tuning
from cfo.base.kernels.compiler import compiled


@dataclass(frozen=True)
class Data:
    """This holds the rows of a regression and what they are to predict."""

    rows: sparse.csr_array
    response: np.ndarray
    offset: np.ndarray  # added to each row's prediction, with no coefficient
    noise: float | None = None  # the variance of a continuous response; None for yes or no
    weights: np.ndarray | float = 1.0  # of each row's log likelihood

    def loss_and_derivatives(self, predicted: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the negative log likelihood, and each row's residual and curvature."""
        logit = predicted + self.offset
        if self.noise:
            residual = (self.response - logit) / self.noise
            losses = residual**2 * self.noise / 2
            curvature = np.full(len(logit), 1 / self.noise)
        else:
            chance = expit(logit)
            losses = np.logaddexp(0, logit) - self.response * logit
            residual = self.response - chance
            curvature = chance * (1 - chance)
        weights = self.weights
        return float((weights * losses).sum()), weights * residual, weights * curvature


@dataclass(frozen=True)
class Prior:
    """This holds the columns' default priors, and the tags by which they can be rescaled."""

    prior_sd: np.ndarray  # (column,): the default standard deviation
    tags: np.ndarray  # (column, tag): 1 if the column has the tag, and else 0
    hyperprior_sd: np.ndarray  # (tag,): of its log scale
    floor: np.ndarray  # (tag,): its least log scale

    def variance(self, log_scales: np.ndarray) -> np.ndarray:
        return self.prior_sd**2 * np.exp((self.tags @ log_scales).clip(*tuning.SCALE_RANGE))


@dataclass(frozen=True)
class Posterior:
    """This holds a normal posterior of the coefficients, and the log scales that were learnt."""

    mean: np.ndarray
    root: np.ndarray  # upper triangular; the covariance is root @ root.T
    log_scales: np.ndarray
    null_probability: float = 0.0  # that there is no effect at all; see `averaged_with_null`


@compiled
def _add_products(
    ends: np.ndarray, columns: np.ndarray, values: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Add the weighted product of each pair of entries in a CSR row to `out`, for all rows.

    Each pair is added once, so `out` plus its transpose is the whole Gram matrix. The indices are
    unsigned to spare Numba's check for negative ones.
    """
    for row in range(len(weights)):
        end = np.uint64(ends[row + 1])
        for one in range(np.uint64(ends[row]), end):
            line = out[np.uint64(columns[one])]
            scaled = weights[row] * values[one]
            line[np.uint64(columns[one])] += scaled * values[one] / 2
            for other in range(np.uint64(one + 1), end):
                line[np.uint64(columns[other])] += scaled * values[other]


def gram(rows: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """Return the dense matrix X' W X, where X is `rows` and W has `weights` on its diagonal."""
    half = np.zeros((rows.shape[1],) * 2)
    ends, columns = (each.astype(np.int32, copy=False) for each in (rows.indptr, rows.indices))
    _add_products(ends, columns, rows.data.astype(np.float64, copy=False), weights, half)
    return half + half.T


def _root(curvature: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the upper triangular R for which R R' is the posterior covariance."""
    upper = linalg.cholesky(curvature + np.diag(1 / variance), check_finite=False)
    return linalg.lapack.dtrtri(upper)[0]


def _updated_scales(
    prior: Prior, log_scales: np.ndarray, mean: np.ndarray, root: np.ndarray
) -> np.ndarray:
    """Return the log scales after one step of Fisher scoring, taking the columns as independent."""
    variance = prior.variance(log_scales)
    # This is the share of each column's prior variance that the data have removed.
    determined = (1 - (root**2).sum(axis=1) / variance).clip(0)
    signal = mean**2 / variance
    score = prior.tags.T @ (signal - determined) / 2 - log_scales / prior.hyperprior_sd**2
    weight = determined * np.maximum(determined, signal) / 2
    information = (prior.tags.T * weight) @ prior.tags + np.diag(prior.hyperprior_sd**-2.0)
    step = np.linalg.solve(information, score)
    step /= max(np.abs(prior.tags @ step).max(initial=0) / tuning.LARGEST_SCALE_STEP, 1)
    return np.maximum(log_scales + step, prior.floor)


def fit(
    data: Data, prior: Prior, mean: np.ndarray, log_scales: np.ndarray, rounds: int | None = None
) -> Posterior:
    """Return the posterior, starting from a guess at the mean and at the log scales.

    The first `rounds` Newton steps also update the log scales.
    """
    rounds = tuning.SCALE_STEPS if rounds is None else rounds
    loss, residual, weights = data.loss_and_derivatives(data.rows @ mean)
    for step in range(tuning.NEWTON_STEPS):
        curvature = gram(data.rows, weights)
        right_side = data.rows.T @ residual + curvature @ mean
        root = _root(curvature, prior.variance(log_scales))
        proposal = root @ (root.T @ right_side)
        scale_updates = 2 if step < rounds else 0
        for _ in range(scale_updates):
            log_scales = _updated_scales(prior, log_scales, proposal, root)
            root = _root(curvature, prior.variance(log_scales))
            proposal = root @ (root.T @ right_side)
        variance = prior.variance(log_scales)
        before = loss + (mean**2 / variance).sum() / 2
        for _ in range(tuning.NEWTON_STEPS):  # Halve a step that overshoots.
            loss, residual, weights = data.loss_and_derivatives(data.rows @ proposal)
            gain = before - loss - (proposal**2 / variance).sum() / 2
            if gain >= -1e-9:
                break
            proposal = (proposal + mean) / 2
        mean = proposal
        # It stops once the scales have had their rounds, and a step no longer improves the fit.
        if step >= rounds - 1 and gain < tuning.SETTLED * len(mean):
            break
    return Posterior(mean, root, log_scales)


def averaged_with_null(posterior: Posterior, prior: Prior, is_effect: np.ndarray) -> Posterior:
    """Average the posterior mean with that of a model in which the `is_effect` columns are all 0.

    The two models are weighted by their posterior probabilities. The Savage-Dickey ratio gives the
    Bayes factor between them.
    """
    if not is_effect.any() or not tuning.ODDS_OF_NO_EFFECT:
        return posterior
    effect_root = posterior.root[is_effect]
    log_scales = posterior.log_scales
    lower = linalg.cholesky(effect_root @ effect_root.T, lower=True)
    z_scores = linalg.solve_triangular(lower, posterior.mean[is_effect], lower=True)
    # This is the log of the posterior's volume over the prior's.
    narrowing = (
        np.log(np.diag(lower)).sum() - np.log(prior.variance(log_scales)[is_effect]).sum() / 2
    )
    hyperprior_penalty = (
        (log_scales / prior.hyperprior_sd)[prior.tags[is_effect].any(axis=0)] ** 2
    ).sum() / 2
    null_probability = expit(
        np.log(tuning.ODDS_OF_NO_EFFECT) + hyperprior_penalty - narrowing - z_scores @ z_scores / 2
    )
    # Setting the effects to 0 would take this off the mean, since other columns move with them.
    shift = posterior.root @ (effect_root.T @ linalg.solve_triangular(lower.T, z_scores))
    return Posterior(
        mean=posterior.mean - null_probability * shift,
        root=posterior.root,
        log_scales=log_scales,
        null_probability=float(null_probability),
    )
