"""These tests hold the estimators against hand calculation, SciPy and scikit-learn."""

import numpy as np
import pytest
from scipy import sparse, stats
from sklearn.linear_model import Ridge

from cfo.evidence.estimators.excursion import Excursions, excursion_effect
from cfo.evidence.estimators.intervals import rate
from cfo.evidence.estimators.mean import Sums
from cfo.evidence.estimators.regression_adjustment import Regression


def test_a_mean_from_sums_is_scipys():
    values = np.array([0, 0, 0, 12.5, 40, 0, 7])
    sums = Sums(consumers=7, converted=3, total=values.sum(), squares=(values**2).sum())
    estimate = sums.estimate()
    expected = stats.norm.interval(0.95, values.mean(), stats.sem(values))
    assert (estimate.low, estimate.high) == pytest.approx(expected)


def test_a_rate_has_scipys_wilson_interval():
    expected = stats.binomtest(7, 90).proportion_ci(method="wilson")
    estimate = rate(7, 90)
    assert (estimate.low, estimate.high) == pytest.approx(tuple(expected))


def test_adjustment_is_scikit_learns_ridge_with_a_free_mean_for_each_arm():
    rng = np.random.default_rng(0)
    design = np.eye(3)[rng.integers(3, size=2000)]
    arm = rng.integers(2, size=2000)
    outcome = design @ [0, 1, 5] + 3 * arm + rng.normal(size=2000)
    kept = np.arange(900)
    # On so large a scale, the arm's slope is not shrunk.
    ridge = Ridge(300).fit(np.column_stack([design, 1e6 * arm])[kept], outcome[kept])
    expected = (design - design[kept].mean(axis=0)) @ ridge.coef_[:3]
    regression = Regression.on(sparse.csr_array(design), np.ones(2000), arm)
    assert regression.without(np.arange(900, 2000)).predictions(outcome) == pytest.approx(expected)


def test_an_excursion_effect_at_even_chances_is_a_difference_of_means():
    """On one day, two people were mailed and earned 6 and 10. Two were not, and earned 1 and 3.

    The effect is 8 - 2. By design, its variance is 4 * 11.5 / 4, where 11.5 is that of the rewards.
    """
    centred = np.array([0.5, 0.5, -0.5, -0.5])  # the draw less its propensity
    reward = np.array([6, 10, 1, 3])
    remaining = np.ones(4)
    sums = Excursions(
        outcome=centred * reward,
        baseline=centred * remaining,
        treatment=centred**2,
        outcome_squared=reward**2 / 4,
        outcome_by_remaining=reward * remaining / 4,
        remaining_squared=remaining**2 / 4,
    )
    estimate = excursion_effect(sums)
    assert (estimate.value, estimate.high) == pytest.approx((6, 6 + 1.959964 * 11.5**0.5))
