"""Estimators against hand calculation, SciPy and scikit-learn."""

import numpy as np
import pytest
from scipy import sparse, stats
from sklearn.linear_model import Ridge

from cfo.evidence.estimators.excursion import excursion_effect
from cfo.evidence.estimators.intervals import rate
from cfo.evidence.estimators.mean import Sums
from cfo.evidence.estimators.regression_adjustment import residuals


def test_a_mean_from_sums_is_scipys():
    values = np.array([0, 0, 0, 12.5, 40, 0, 7])
    found = Sums(7, 3, values.sum(), (values**2).sum()).estimate()
    expected = stats.norm.interval(0.95, values.mean(), stats.sem(values))
    assert (found.low, found.high) == pytest.approx(expected)


def test_a_rate_has_scipys_wilson_interval():
    expected, found = stats.binomtest(7, 90).proportion_ci(method="wilson"), rate(7, 90)
    assert (found.low, found.high) == pytest.approx(tuple(expected))


def test_adjustment_is_scikit_learns_ridge_on_the_other_half():
    rng = np.random.default_rng(0)
    design, half = np.eye(3)[rng.integers(3, size=2000)], np.arange(2000) < 900
    outcome = design @ [0, 1, 5] + rng.normal(size=2000)
    ridge = Ridge(300, fit_intercept=False).fit(design[half], outcome[half] - outcome[half].mean())
    found = residuals(sparse.csr_array(design), outcome[:, None], half)[~half, 0]
    assert found == pytest.approx(outcome[~half] - ridge.predict(design[~half]))


def test_an_excursion_effect_at_even_chances_is_a_difference_of_means():
    """One day. Two were mailed and earned 6 and 10; two were not, and earned 1 and 3.

    The effect is 8 - 2. By design, its variance is 4 * 11.5 / 4, where 11.5 is that of the rewards.
    """
    centred, reward, days = np.array([0.5, 0.5, -0.5, -0.5]), np.array([6, 10, 1, 3]), np.ones(4)
    own = {"outcome": centred * reward, "baseline": centred * days, "treatment": centred**2}
    total = {name: each.sum() for name, each in own.items()}
    total |= {
        f"{x}_squared" if x == y else f"{x}_by_{y}": own[x] @ own[y] for x in own for y in own
    }
    total |= {"reward_squared": reward @ reward / 4, "reward_by_remaining": reward @ days / 4}
    total |= {"remaining_squared": days @ days / 4}
    found = excursion_effect(total)
    assert (found.value, found.high) == pytest.approx((6, 6 + 1.959964 * 11.5**0.5))
