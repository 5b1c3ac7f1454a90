"""These tests check the pooled regression against plain matrix algebra and a general optimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize

from cfo.algorithms.pooling.design import GROUPS, Design
from cfo.algorithms.pooling.regression import Regression, Trials, sigmoid
from cfo.mdp.funnel import Funnel
from cfo.mdp.states import StateSpace

FUNNEL = Funnel(("a", "b", "c"), ("a",), 8)
DESIGN = Design(FUNNEL, StateSpace(FUNNEL).histories, 8, 4)
CELLS = np.arange(DESIGN.n_histories * DESIGN.n_contexts)
MATRIX = DESIGN.rows(*np.divmod(CELLS, DESIGN.n_contexts))


def test_the_products_equal_those_of_the_design_matrix():
    rng, all_histories = np.random.default_rng(0), np.arange(DESIGN.n_histories)
    weights, coefficients = rng.random(len(CELLS)), rng.normal(size=MATRIX.shape[1])
    grid = weights.reshape(DESIGN.n_histories, -1)
    np.testing.assert_allclose(DESIGN.logits(coefficients).ravel(), MATRIX @ coefficients)
    np.testing.assert_allclose(DESIGN.sums(all_histories, grid), MATRIX.T @ weights, atol=1e-8)
    np.testing.assert_allclose(
        DESIGN.gram(all_histories, grid), (MATRIX.T * weights) @ MATRIX, atol=1e-8
    )


def fitted(noise):
    """Return a fitted regression and its data, whose cells deviate from it by `noise` in log-odds."""
    rng = np.random.default_rng(1)
    logits = MATRIX @ rng.normal(0, 0.15, MATRIX.shape[1]) - 2
    trials = np.full(len(CELLS), 200.0)
    chances = sigmoid(logits + rng.normal(0, noise, len(CELLS)))
    data = Trials(CELLS, rng.binomial(200, chances).astype(float), trials)
    regression = Regression(DESIGN, -2.0)
    regression.fit(data, tolerance=1e-4)
    return regression, data


@pytest.mark.parametrize("noise", [0.0, 0.5])
def test_it_learns_the_overdispersion(noise):
    regression, _ = fitted(noise)
    assert regression.overdispersion == pytest.approx(noise**2, abs=0.003, rel=0.15)


def test_with_no_overdispersion_it_is_a_ridge_logistic_regression():
    regression, data = fitted(0.0)
    precision = 1 / regression.variances[DESIGN.groups]
    centre = -2.0 * (DESIGN.groups == GROUPS.index("intercept"))

    def loss(b):
        logits = MATRIX @ b
        value = (data.trials * np.logaddexp(0, logits) - data.successes * logits).sum()
        slope = MATRIX.T @ (data.trials * sigmoid(logits) - data.successes)
        return value + (precision * (b - centre) ** 2).sum() / 2, slope + precision * (b - centre)

    best = minimize(loss, centre, jac=True, method="BFGS").x
    np.testing.assert_allclose(MATRIX @ regression.coefficients, MATRIX @ best, atol=0.01)
