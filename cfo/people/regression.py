"""A Bayesian regression on sparse rows, whose prior spreads are learnt.

A column's log prior variance is its default plus a shift for each of its tags. The shifts maximise
the evidence (MacKay 1992) under a normal prior of their own, and the posterior is Laplace's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.special import expit

from cfo.kernels.compiler import compiled

_MOST_STEPS, _SETTLED = 25, 0.05  # Newton's steps, and the gain in log density that ends them
_SHIFT_ROUNDS = 3
_ODDS_OF_NOTHING = 3.0  # before any data; see `hedged`


@dataclass(frozen=True)
class Data:
    rows: sparse.csr_array
    answers: np.ndarray
    offset: np.ndarray
    noise: float | None = None  # the variance of a measured answer; None for yes or no
    weights: np.ndarray | float = 1.0  # of each row's log likelihood

    def misfit(self, predicted: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Minus the log likelihood, and each row's residual and curvature."""
        logit = predicted + self.offset
        if self.noise:
            residual = (self.answers - logit) / self.noise
            losses, curvature = residual**2 * self.noise / 2, np.full(len(logit), 1 / self.noise)
        else:
            chance = expit(logit)
            losses = np.logaddexp(0, logit) - self.answers * logit
            residual, curvature = self.answers - chance, chance * (1 - chance)
        weights = self.weights
        return float((weights * losses).sum()), weights * residual, weights * curvature


@dataclass(frozen=True)
class Prior:
    spread: np.ndarray  # [column]
    tags: np.ndarray  # [column, tag]: 0 or 1
    freedom: np.ndarray  # [tag]: the spread of its shift
    floor: np.ndarray  # [tag]: its least shift

    def variance(self, shifts: np.ndarray) -> np.ndarray:
        return self.spread**2 * np.exp((self.tags @ shifts).clip(-12, 8))


@dataclass(frozen=True)
class Posterior:
    mean: np.ndarray
    root: np.ndarray  # upper triangular; the covariance is root @ root.T
    shifts: np.ndarray
    null_probability: float = 0.0  # see `hedged`
    mean_unless_null: np.ndarray | None = None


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


def _shifted(prior: Prior, shifts: np.ndarray, mean: np.ndarray, root: np.ndarray) -> np.ndarray:
    """One step of Fisher scoring, which takes the columns' evidence as independent."""
    variance = prior.variance(shifts)
    determined = (1 - (root**2).sum(axis=1) / variance).clip(0)
    signal = mean**2 / variance
    slope = prior.tags.T @ (signal - determined) / 2 - shifts / prior.freedom**2
    weight = determined * np.maximum(determined, signal) / 2
    bend = (prior.tags.T * weight) @ prior.tags + np.diag(prior.freedom**-2.0)
    step = np.linalg.solve(bend, slope)
    step /= max(np.abs(prior.tags @ step).max(initial=0) / 1.5, 1)
    return np.maximum(shifts + step, prior.floor)


def fit(
    data: Data, prior: Prior, mean: np.ndarray, shifts: np.ndarray, rounds: int = _SHIFT_ROUNDS
) -> Posterior:
    """From a first guess at the mean and the shifts. The first `rounds` steps learn the shifts too."""
    loss, residual, weights = data.misfit(data.rows @ mean)
    for step in range(_MOST_STEPS):
        curvature = gram(data.rows, weights)
        pull = data.rows.T @ residual + curvature @ mean
        root = _root(curvature, prior.variance(shifts))
        target = root @ (root.T @ pull)
        for _ in range(2 * (step < rounds)):
            shifts = _shifted(prior, shifts, target, root)
            root = _root(curvature, prior.variance(shifts))
            target = root @ (root.T @ pull)
        variance = prior.variance(shifts)
        before = loss + (mean**2 / variance).sum() / 2
        for _ in range(20):  # Halve a step that overshoots.
            loss, residual, weights = data.misfit(data.rows @ target)
            gain = before - loss - (target**2 / variance).sum() / 2
            if gain >= -1e-9:
                break
            target = (target + mean) / 2
        mean = target
        if step >= rounds - 1 and gain < _SETTLED + 0.002 * len(mean):
            break
    return Posterior(mean, root, shifts)


def hedged(posterior: Posterior, prior: Prior, doubtful: np.ndarray) -> Posterior:
    """Average the mean with that of a model in which the `doubtful` columns are all 0.

    The Savage-Dickey ratio is the Bayes factor between them.
    """
    if not doubtful.any():
        return posterior
    part, shifts = posterior.root[doubtful], posterior.shifts
    lower = linalg.cholesky(part @ part.T, lower=True)
    scores = linalg.solve_triangular(lower, posterior.mean[doubtful], lower=True)
    narrowing = np.log(np.diag(lower)).sum() - np.log(prior.variance(shifts)[doubtful]).sum() / 2
    strain = ((shifts / prior.freedom)[prior.tags[doubtful].any(axis=0)] ** 2).sum() / 2
    is_nothing = expit(np.log(_ODDS_OF_NOTHING) + strain - narrowing - scores @ scores / 2)
    pull = posterior.root @ (part.T @ linalg.solve_triangular(lower.T, scores))
    mean = posterior.mean
    return Posterior(mean - is_nothing * pull, posterior.root, shifts, float(is_nothing), mean)
