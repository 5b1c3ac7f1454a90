"""Test whether people fell into the arms of a test as a random draw would have put them.

Each function returns a p-value, which `checks`, `strata` and `periods` compare with a level.
The first two use Pearson's statistic, whose tail probability is SciPy's `chdtrc`:

    chi_square = sum over cells of (observed - expected)^2 / expected
"""

import numpy as np
from scipy.special import chdtrc, xlogy

_LEAST_EXPECTED = 5  # people in a cell, below which the chi-square approximation is poor


def goodness_of_fit(sizes: np.ndarray, shares: np.ndarray) -> float:
    """Return the p-value of Pearson's test of the arms' sizes against their planned shares.

    The shares may be in any unit, and need not add up to 1.
    """
    expected = sizes.sum() * shares / shares.sum()
    chi_square = ((sizes - expected) ** 2 / expected.clip(1)).sum()
    degrees_of_freedom = max(np.count_nonzero(shares) - 1, 1)
    return float(chdtrc(degrees_of_freedom, chi_square))


def independence(arm: np.ndarray, level: np.ndarray, propensities: np.ndarray) -> float:
    """Return the p-value of Pearson's test that the level of a category is independent of the arm.

    `arm` and `level` give each person's, numbered from 0. `propensities` has the shape (person, arm),
    and holds the probability that each person had of being drawn into each arm.
    """
    level_count, arm_count = level.max() + 1, propensities.shape[1]
    # Both tables have the shape (level, arm).
    observed = np.bincount(level * arm_count + arm, minlength=level_count * arm_count)
    observed = observed.reshape(level_count, arm_count)
    expected = np.stack(
        [np.bincount(level, of_arm, level_count) for of_arm in propensities.T], axis=1
    )
    arm_has_people = observed.any(axis=0)
    observed, expected = observed[:, arm_has_people], expected[:, arm_has_people]

    is_common = expected.min(axis=1) >= _LEAST_EXPECTED
    observed = _with_rare_levels_pooled(observed, is_common)
    expected = _with_rare_levels_pooled(expected, is_common)
    # Even pooled, the rare levels may be too small to use.
    is_used = expected.min(axis=1) >= _LEAST_EXPECTED

    degrees_of_freedom = (is_used.sum() - 1) * (observed.shape[1] - 1)
    chi_square = ((observed - expected)[is_used] ** 2 / expected[is_used]).sum()
    return float(chdtrc(degrees_of_freedom, chi_square)) if degrees_of_freedom > 0 else 1.0


def _with_rare_levels_pooled(table: np.ndarray, is_common: np.ndarray) -> np.ndarray:
    """Return the rows of the common levels, followed by one row that adds up all the others."""
    return np.vstack([table[is_common], table[~is_common].sum(axis=0)])


def change_point(counts: np.ndarray) -> tuple[int, float]:
    """Return the row from which the arms' shares most clearly differ, and the p-value of that change.

    `counts` has the shape (time, arm). Each possible cut gets a likelihood ratio test of one
    multinomial distribution against two, and Bonferroni's bound allows for the number of cuts.
    """
    if len(counts) < 2:
        return 0, 1.0

    def log_likelihood(sizes: np.ndarray) -> np.ndarray:
        return np.asarray(xlogy(sizes, sizes / sizes.sum(axis=-1, keepdims=True)).sum(axis=-1))

    total = counts.sum(axis=0)
    before = counts.cumsum(axis=0)[:-1]  # a row for each cut
    after = total - before
    statistics = 2 * (log_likelihood(before) + log_likelihood(after) - log_likelihood(total))
    degrees_of_freedom = max(np.count_nonzero(total) - 1, 1)
    p_value = chdtrc(degrees_of_freedom, max(statistics.max(), 0)) * len(statistics)
    return int(statistics.argmax()) + 1, float(p_value)


def kolmogorov_smirnov(one: np.ndarray, other: np.ndarray) -> float:
    """Return the p-value of the one-sided Kolmogorov-Smirnov test that `one` has the larger values.

    With n and m values, and D the most by which the other's distribution function is ahead,
    the asymptotic p-value is exp(-2 D^2 n m / (n + m)).
    """
    if not len(one) or not len(other):
        return 1.0
    one, other = np.sort(one), np.sort(other)
    cdf_of_other = np.searchsorted(other, other, "right") / len(other)
    cdf_of_one = np.searchsorted(one, other, "right") / len(one)
    distance = (cdf_of_other - cdf_of_one).max()
    return float(np.exp(-2 * distance**2 * len(one) * len(other) / (len(one) + len(other))))
