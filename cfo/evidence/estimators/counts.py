"""Tests of whether people fell into arms as a random draw would put them. Each gives a p-value."""

import numpy as np
from scipy.special import chdtrc, xlogy

_LEAST_EXPECTED = 5  # people in a cell, for the chi-square law


def goodness_of_fit(sizes: np.ndarray, shares: np.ndarray) -> float:
    """Return the p-value of Pearson's test of the arms' sizes against their planned shares."""
    expected = sizes.sum() * shares / shares.sum()
    misfit = ((sizes - expected) ** 2 / expected.clip(1)).sum()
    return float(chdtrc(max(np.count_nonzero(shares) - 1, 1), misfit))


def independence(arm: np.ndarray, level: np.ndarray, chances: np.ndarray) -> float:
    """Return the p-value of Pearson's test that a person's level says nothing of their arm.

    `chances` is [person, arm]: the arms' shares where that person was drawn. Rare levels count as one.
    """
    levels, arms = level.max() + 1, chances.shape[1]
    seen = np.bincount(level * arms + arm, minlength=levels * arms).reshape(levels, arms)
    expected = np.stack([np.bincount(level, each, levels) for each in chances.T], axis=1)
    is_filled = seen.any(axis=0)
    seen, expected = seen[:, is_filled], expected[:, is_filled]
    is_common = expected.min(axis=1) >= _LEAST_EXPECTED
    seen, expected = (
        np.vstack([each[is_common], each[~is_common].sum(axis=0)]) for each in (seen, expected)
    )
    is_used = expected.min(axis=1) >= _LEAST_EXPECTED
    freedom = (is_used.sum() - 1) * (seen.shape[1] - 1)
    misfit = ((seen - expected)[is_used] ** 2 / expected[is_used]).sum()
    return float(chdtrc(freedom, misfit)) if freedom > 0 else 1.0


def change_point(counts: np.ndarray) -> tuple[int, float]:
    """Return the row from which the arms' shares most clearly differ, and the p-value of that.

    `counts` is [time, arm]. It is the likelihood ratio test, with Bonferroni's bound over the times.
    """
    if len(counts) < 2:
        return 0, 1.0

    def log_likelihood(sizes: np.ndarray) -> np.ndarray:
        return np.asarray(xlogy(sizes, sizes / sizes.sum(axis=-1, keepdims=True)).sum(axis=-1))

    total, before = counts.sum(axis=0), counts.cumsum(axis=0)[:-1]
    ratios = 2 * (log_likelihood(before) + log_likelihood(total - before) - log_likelihood(total))
    freedom = max(np.count_nonzero(total) - 1, 1)
    return int(ratios.argmax()) + 1, float(chdtrc(freedom, max(ratios.max(), 0)) * len(ratios))


def is_later(one: np.ndarray, other: np.ndarray) -> float:
    """Return the p-value of the one-sided Kolmogorov-Smirnov test that `one` has the larger values."""
    if not len(one) or not len(other):
        return 1.0
    one, other = np.sort(one), np.sort(other)
    ahead = np.searchsorted(other, other, "right") / len(other)
    gap = (ahead - np.searchsorted(one, other, "right") / len(one)).max()
    return float(np.exp(-2 * gap**2 * len(one) * len(other) / (len(one) + len(other))))
