"""These tests hold the posterior of g-estimation against cases that can be worked by hand."""

import numpy as np
import pytest

from cfo.evidence.estimators.g_estimation import Equations, Likelihood


def test_one_equation_gives_the_normal_posterior():
    """The estimate is 6 / 2 = 3 with a variance of 1, and the prior's is 4."""
    equations = Equations(
        score=np.array([6.0]), slope=np.array([[2.0]]), variance=np.array([[4.0]])
    )
    mean, root = Likelihood(equations).posterior(np.array([2.0]))
    assert (mean.item(), root.item() ** 2) == pytest.approx((2.4, 0.8))


def test_a_repeated_equation_adds_nothing_and_an_empty_one_leaves_the_prior():
    equations = Equations(
        score=np.array([6.0, 12, 0]),
        slope=np.array([[2.0, 0], [4, 0], [0, 0]]),
        variance=np.array([[4.0, 8, 0], [8, 16, 0], [0, 0, 0]]),
    )
    mean, root = Likelihood(equations).posterior(np.array([2.0, 5]))
    assert mean == pytest.approx([2.4, 0]) and root @ root.T == pytest.approx(np.diag([0.8, 25]))


def test_empirical_bayes_finds_the_spread_of_many_exact_estimates():
    effects = np.tile([-3.0, 3], 100)
    likelihood = Likelihood(Equations(effects, np.eye(200), 1e-4 * np.eye(200)))
    assert likelihood.learnt(np.ones(200), np.zeros(200, int)) == pytest.approx(3, rel=0.01)
