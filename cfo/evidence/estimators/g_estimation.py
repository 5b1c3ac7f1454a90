"""Give the posterior of a linear structural nested mean model, by g-estimation (Robins, 1994).

The planner uses it to learn what emails add to later orders. A blip is what one email adds to the
reward if no email follows it. It is x' psi, for the email's features x and the parameters psi. With
z_t the features of day t less their expectation under that day's propensities, and Y a person's
reward less the usual one, the estimating equations are

    score = sum over people of (sum_t z_t) Y
    slope = sum over people and days of z_t (sum_{u >= t} x_u)'

Whatever else moves people, the score has the mean `slope psi`, and a variance V that the sample
gives. So it serves as a normal likelihood:

    log L(psi) - log L(0) = psi' g - psi' P psi / 2
    P = slope' V^-1 slope, the precision
    g = slope' V^-1 score, the gradient at 0

The prior is normal around 0, with the standard deviations on the diagonal of D. The posterior is
then normal, with the covariance C = D (D P D + I)^-1 D and the mean C g.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from cfo.base import tuning

_SMALLEST_SCALE = 1e-150  # It avoids a division by 0, and its square is still above 0.
_SMALLEST_EIGENVALUE = 1e-8  # Below this, a direction of the correlation matrix counts as empty.
_LOG_VARIANCE_BOUNDS = (-12, 12)  # Empirical Bayes may move a standard deviation about 400-fold.


@dataclass(frozen=True)
class Equations:
    """These are the estimating equations' score, slope and variance, each summed over people."""

    score: np.ndarray  # shape (equation,)
    slope: np.ndarray  # shape (equation, parameter)
    variance: np.ndarray  # of the score, shape (equation, equation)


class Likelihood:
    """This is the normal likelihood of the parameters that the estimating equations give.

    In every method, `deviations` are the prior's standard deviations, one for each parameter.
    """

    def __init__(self, equations: Equations) -> None:
        # Some equations repeat others, as where an email only ever went on one day. So V is inverted
        # by the pseudo-inverse of its correlation matrix, and equations with no variance are dropped.
        scale = np.sqrt(np.diag(equations.variance)).clip(_SMALLEST_SCALE)
        correlation = equations.variance / np.outer(scale, scale)
        inverse = linalg.pinvh(correlation, atol=_SMALLEST_EIGENVALUE)
        is_used = np.diag(equations.variance) > 0
        # This is slope' V^-1.
        self._weights = (equations.slope.T * is_used / scale) @ inverse * is_used / scale
        self.precision = self._weights @ equations.slope
        self._gradient = self._weights @ equations.score

    def log_density(self, parameters: np.ndarray) -> float:
        """Return the log-likelihood of these parameters, less that of no effect."""
        return float(parameters @ (self._gradient - self.precision @ parameters / 2))

    def log_evidence(self, deviations: np.ndarray) -> float:
        """Return the log marginal likelihood under this prior, less the log-likelihood of no effect.

        That is g' C g / 2 - log det(D P D + I) / 2.
        """
        mean, _ = self.posterior(deviations)
        half_log_determinant = np.log(np.diag(self._cholesky_factor(deviations))).sum()
        return float(mean @ self._gradient / 2 - half_log_determinant)

    def posterior(self, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior mean, and a matrix `root` for which `root @ root.T` is the covariance."""
        factor = self._cholesky_factor(deviations)
        inverse_factor = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
        root = deviations[:, None] * inverse_factor.T
        return root @ (root.T @ self._gradient), root

    def _cholesky_factor(self, deviations: np.ndarray) -> np.ndarray:
        """Return the lower Cholesky factor of D P D + I."""
        scaled = self.precision * np.outer(deviations, deviations)
        return np.asarray(linalg.cholesky(scaled + np.eye(len(scaled)), lower=True))

    def learnt(self, deviations: np.ndarray, family: np.ndarray) -> np.ndarray:
        """Return the prior's standard deviations as empirical Bayes learns them, starting from these.

        `family` numbers each parameter's family from 0. All variances of one family are multiplied by
        one factor, which has a log-normal hyperprior around 1. The most probable factors are taken.
        """

        def loss_and_gradient(log_factors: np.ndarray) -> tuple[float, np.ndarray]:
            prior_sd = deviations * np.exp(log_factors[family] / 2)
            mean, root = self.posterior(prior_sd)
            second_moments = mean**2 + (root**2).sum(axis=1)
            evidence_gradient = np.bincount(family, second_moments / prior_sd**2 - 1) / 2
            penalty_gradient = log_factors / tuning.WIDE_HYPERPRIOR_SD**2
            penalty = log_factors @ penalty_gradient / 2
            loss = float(penalty - self.log_evidence(prior_sd))
            return loss, penalty_gradient - evidence_gradient

        start = np.zeros(family.max() + 1)
        bounds = [_LOG_VARIANCE_BOUNDS] * len(start)
        best_log_factors = optimize.minimize(loss_and_gradient, start, jac=True, bounds=bounds).x
        return np.asarray(deviations * np.exp(best_log_factors[family] / 2))
