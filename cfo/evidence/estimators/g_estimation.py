"""The posterior of a linear structural nested mean model, from its estimating equations (Robins, 1994).

A blip is what one email adds to the reward, if none follows it: x' psi, for its features x. With z the
features less what the draw was expected to give, and Y a person's reward less the usual one:

    score = sum over people of (sum_t z_t) Y
    slope = sum over people and days of z_t (sum_{u >= t} x_u)'

The score has the mean slope psi, whatever else moves people, and a variance that the sample gives.
So it serves as a normal likelihood. The prior is normal around 0, with one scale for each family of
features, which empirical Bayes learns.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from cfo.base import tuning


@dataclass(frozen=True)
class Equations:
    """These are the estimating equations' score, slope and variance, each summed over people."""

    score: np.ndarray
    slope: np.ndarray  # [equation, feature]
    variance: np.ndarray


class Likelihood:
    def __init__(self, equations: Equations) -> None:
        # Some equations repeat others, as where an email only ever went on one day.
        scale = np.sqrt(np.diag(equations.variance)).clip(1e-150)
        inverse = linalg.pinvh(equations.variance / np.outer(scale, scale), atol=1e-8)
        is_used = np.diag(equations.variance) > 0
        self._weights = (equations.slope.T * is_used / scale) @ inverse * is_used / scale
        self.precision = self._weights @ equations.slope
        self._gradient = self._weights @ equations.score  # of the log-likelihood, at 0

    def log_density(self, parameters: np.ndarray) -> float:
        """Return the log-likelihood of these parameters, less that of no effect."""
        return float(parameters @ (self._gradient - self.precision @ parameters / 2))

    def log_evidence(self, deviations: np.ndarray) -> float:
        """Return the same for the marginal likelihood under a prior with these deviations."""
        mean = self.posterior(deviations)[0]
        return float(mean @ self._gradient / 2 - np.log(np.diag(self._lower(deviations))).sum())

    def posterior(self, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean, and a root of the covariance. `deviations` are the prior's."""
        lower = self._lower(deviations)
        root = (
            deviations[:, None] * linalg.solve_triangular(lower, np.eye(len(lower)), lower=True).T
        )
        return root @ (root.T @ self._gradient), root

    def _lower(self, deviations: np.ndarray) -> np.ndarray:
        scaled = self.precision * np.outer(deviations, deviations)
        return np.asarray(linalg.cholesky(scaled + np.eye(len(scaled)), lower=True))

    def learnt(self, deviations: np.ndarray, family: np.ndarray) -> np.ndarray:
        """The likeliest prior deviations, under a log-normal hyperprior around these."""

        def loss(log_variances: np.ndarray) -> tuple[float, np.ndarray]:
            own = deviations * np.exp(log_variances[family] / 2)
            mean, root = self.posterior(own)
            slopes = np.bincount(family, (mean**2 + (root**2).sum(axis=1)) / own**2 - 1) / 2
            pull = log_variances / tuning.WIDE_HYPERPRIOR_SD**2
            return float(log_variances @ pull / 2 - self.log_evidence(own)), pull - slopes

        start = np.zeros(family.max() + 1)
        best = optimize.minimize(loss, start, jac=True, bounds=[(-12, 12)] * len(start)).x
        return np.asarray(deviations * np.exp(best[family] / 2))
