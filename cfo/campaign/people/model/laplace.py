"""A Bayesian regression on sparse rows, with a Laplace posterior and priors set by empirical Bayes.

A column's log prior variance is its default plus a log scale for each of its tags. The scales
maximise the marginal likelihood (MacKay, 1992) under a normal hyperprior.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.special import expit

from cfo.base import tuning
from cfo.base.kernels.compiler import compiled

_LARGEST_SCALE_STEP, _SCALE_RANGE = 1.5, (-12, 8)  # of a log variance, to keep Newton's steps sound


@dataclass(frozen=True)
class Data:
    rows: sparse.csr_array
    response: np.ndarray
    offset: np.ndarray
    noise: float | None = None  # the variance of a continuous response; None for yes or no
    weights: np.ndarray | float = 1.0  # of each row's log likelihood

    def loss_and_derivatives(self, predicted: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Minus the log likelihood, and each row's residual and curvature."""
        logit = predicted + self.offset
        if self.noise:
            residual = (self.response - logit) / self.noise
            losses, curvature = residual**2 * self.noise / 2, np.full(len(logit), 1 / self.noise)
        else:
            chance = expit(logit)
            losses = np.logaddexp(0, logit) - self.response * logit
            residual, curvature = self.response - chance, chance * (1 - chance)
        weights = self.weights
        return float((weights * losses).sum()), weights * residual, weights * curvature


@dataclass(frozen=True)
class Prior:
    prior_sd: np.ndarray  # [column]
    tags: np.ndarray  # [column, tag]: 0 or 1
    hyperprior_sd: np.ndarray  # [tag]: of its log scale
    floor: np.ndarray  # [tag]: its least log scale

    def variance(self, log_scales: np.ndarray) -> np.ndarray:
        return self.prior_sd**2 * np.exp((self.tags @ log_scales).clip(*_SCALE_RANGE))


@dataclass(frozen=True)
class Posterior:
    mean: np.ndarray
    root: np.ndarray  # upper triangular; the covariance is root @ root.T
    log_scales: np.ndarray
    null_probability: float = 0.0  # see `averaged_with_null`


@compiled
def _add_products(
    ends: np.ndarray, columns: np.ndarray, values: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Each pair of a row's entries once, so `out` and its transpose add up to the whole."""
    for row in range(len(weights)):
        end = np.uint64(ends[row + 1])
        for one in range(np.uint64(ends[row]), end):
            line, scaled = out[np.uint64(columns[one])], weights[row] * values[one]
            line[np.uint64(columns[one])] += scaled * values[one] / 2
            for other in range(np.uint64(one + 1), end):
                line[np.uint64(columns[other])] += scaled * values[other]


def gram(rows: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    half = np.zeros((rows.shape[1],) * 2)
    ends, columns = (each.astype(np.int32, copy=False) for each in (rows.indptr, rows.indices))
    _add_products(ends, columns, rows.data.astype(np.float64, copy=False), weights, half)
    return half + half.T


def _root(curvature: np.ndarray, variance: np.ndarray) -> np.ndarray:
    upper = linalg.cholesky(curvature + np.diag(1 / variance), check_finite=False)
    return linalg.lapack.dtrtri(upper)[0]


def _updated_scales(
    prior: Prior, log_scales: np.ndarray, mean: np.ndarray, root: np.ndarray
) -> np.ndarray:
    """One step of Fisher scoring, which takes the columns' evidence as independent."""
    variance = prior.variance(log_scales)
    determined = (1 - (root**2).sum(axis=1) / variance).clip(0)
    signal = mean**2 / variance
    score = prior.tags.T @ (signal - determined) / 2 - log_scales / prior.hyperprior_sd**2
    weight = determined * np.maximum(determined, signal) / 2
    information = (prior.tags.T * weight) @ prior.tags + np.diag(prior.hyperprior_sd**-2.0)
    step = np.linalg.solve(information, score)
    step /= max(np.abs(prior.tags @ step).max(initial=0) / _LARGEST_SCALE_STEP, 1)
    return np.maximum(log_scales + step, prior.floor)


def fit(
    data: Data, prior: Prior, mean: np.ndarray, log_scales: np.ndarray, rounds: int | None = None
) -> Posterior:
    """From a first guess at both. The first `rounds` steps learn the log scales too."""
    rounds = tuning.SCALE_STEPS if rounds is None else rounds
    loss, residual, weights = data.loss_and_derivatives(data.rows @ mean)
    for step in range(tuning.NEWTON_STEPS):
        curvature = gram(data.rows, weights)
        gradient = data.rows.T @ residual + curvature @ mean
        root = _root(curvature, prior.variance(log_scales))
        target = root @ (root.T @ gradient)
        for _ in range(2 * (step < rounds)):
            log_scales = _updated_scales(prior, log_scales, target, root)
            root = _root(curvature, prior.variance(log_scales))
            target = root @ (root.T @ gradient)
        variance = prior.variance(log_scales)
        before = loss + (mean**2 / variance).sum() / 2
        for _ in range(tuning.NEWTON_STEPS):  # Halve a step that overshoots.
            loss, residual, weights = data.loss_and_derivatives(data.rows @ target)
            gain = before - loss - (target**2 / variance).sum() / 2
            if gain >= -1e-9:
                break
            target = (target + mean) / 2
        mean = target
        if step >= rounds - 1 and gain < tuning.SETTLED * len(mean):
            break
    return Posterior(mean, root, log_scales)


def averaged_with_null(posterior: Posterior, prior: Prior, is_effect: np.ndarray) -> Posterior:
    """Average the mean with that of a model in which the `is_effect` columns are all 0.

    The Savage-Dickey ratio is the Bayes factor between them.
    """
    if not is_effect.any() or not tuning.ODDS_OF_NO_EFFECT:
        return posterior
    part, log_scales = posterior.root[is_effect], posterior.log_scales
    lower = linalg.cholesky(part @ part.T, lower=True)
    scores = linalg.solve_triangular(lower, posterior.mean[is_effect], lower=True)
    narrowing = (
        np.log(np.diag(lower)).sum() - np.log(prior.variance(log_scales)[is_effect]).sum() / 2
    )
    hyperprior_penalty = (
        (log_scales / prior.hyperprior_sd)[prior.tags[is_effect].any(axis=0)] ** 2
    ).sum() / 2
    is_nothing = expit(
        np.log(tuning.ODDS_OF_NO_EFFECT) + hyperprior_penalty - narrowing - scores @ scores / 2
    )
    gradient = posterior.root @ (part.T @ linalg.solve_triangular(lower.T, scores))
    return Posterior(
        posterior.mean - is_nothing * gradient, posterior.root, log_scales, float(is_nothing)
    )
