"""These tests check that the compiled samplers draw from the distributions that they claim to."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import stats

from cfo.base.kernels import sampling
from cfo.base.kernels.rng import BLOCK, kernel, new_rng, normal, refill_exponentials, uniform
from cfo.base.kernels.sampling import (
    belief_table,
    gamma,
    gamma_constant,
    gamma_constants,
    gammas,
)
from tests.base import draws
from tests.base.draws import choices

DRAWS = 1_000_000
pytestmark = pytest.mark.xdist_group("sampling")  # compiled once


@kernel
def exponential(rng):
    """Return the next draw of the block of exponentials, which only the gamma sampler reads."""
    if rng.next_exponential == BLOCK:
        refill_exponentials(rng)
    rng.next_exponential += 1
    return rng.exponentials[rng.next_exponential - 1]


@numba.njit
def variates(rng, shape, size):
    """Return four rows of draws: uniform, normal, exponential and Gamma(shape)."""
    drawn = np.empty((4, size))
    for at in range(size):
        drawn[0, at], drawn[1, at], drawn[2, at] = uniform(rng), normal(rng), exponential(rng)
        drawn[3, at] = gamma(rng, shape, gamma_constant(shape))
    return drawn


def wins(table, rng, size):
    return np.bincount(choices(table, rng, size), minlength=table.shape[1])


def fits(sample, distribution):
    """Return whether the sample passes a chi-square test with 200 equal bins and finer tails."""
    tails = np.array([1e-5, 1e-4, 1e-3])
    levels = np.concatenate([[0], tails, np.arange(1, 200) / 200, 1 - tails[::-1], [1]])
    seen = np.histogram(sample, distribution.ppf(levels))[0]
    return stats.chisquare(seen, np.diff(levels) * len(sample)).pvalue > 1e-4


def test_uniform_normal_and_exponential_draws():
    drawn = variates(new_rng(0), 2.0, 3 * DRAWS)
    assert fits(drawn[0], stats.uniform)
    assert fits(drawn[1], stats.norm)
    assert fits(drawn[2], stats.expon)
    assert np.abs(np.corrcoef(drawn) - np.eye(4)).max() < 0.003


@pytest.mark.parametrize("shape", [1.0, 1.001, 1.5, 2.0, 9.0, 1e3, 1e8])
def test_gamma_draws(shape):
    assert fits(variates(new_rng(1), shape, DRAWS)[3], stats.gamma(shape))


def test_the_cheap_bound_is_above_the_true_cost():
    t = np.linspace(sampling._LOWEST_T, 30, 300_001)
    assert (
        -3 * (np.log1p(t) - t + t**2 / 2 - t**3 / 3)
        <= 0.75 * t**4 * np.maximum(1, 1 - sampling._STEEPEST * t) + 1e-15
    ).all()


@pytest.mark.parametrize(
    ("alpha", "beta"),
    [
        ([1, 1, 1, 1, 1], [9, 10, 14, 30, 200]),
        ([1, 2, 3, 40], [9, 12, 30, 300]),
        ([1, 1.05, 2, 1], [1, 1.05, 1, 1.5]),
        ([0.3, 0.05, 0.9, 2], [0.5, 0.7, 4, 9]),
        ([0.02, 0.04], [9, 9]),
        ([1.01, 1.2, 2, 1, 1.01, 3, 1, 1.5], [1.01, 1.3, 2, 1.1, 1.2, 3, 1.01, 1.4]),
        ([1, 2, 3] * 3, [9, 12, 30] * 3),
        ([1e8, 1.0001e8, 1, 5], [4e8, 4e8, 9, 30]),
    ],
)
def test_each_action_wins_as_often_as_numerical_integration_says(alpha, beta):
    beliefs = [stats.beta(a, b) for a, b in zip(alpha, beta, strict=True)]
    levels = (np.arange(20_000) + 0.5) / 20_000
    chances = []
    for belief in beliefs:
        values = belief.ppf(levels)
        chances.append(
            np.prod([rival.cdf(values) for rival in beliefs if rival is not belief], axis=0).mean()
        )
    seen = wins(belief_table(np.array([alpha], float), np.array([beta], float)), new_rng(2), DRAWS)
    assert stats.chisquare(seen, DRAWS * np.array(chances) / sum(chances)).pvalue > 1e-4


def test_more_actions_than_a_block_has_normals():
    seen = wins(belief_table(np.full((1, 400), 2.0), np.full((1, 400), 9.0)), new_rng(3), 20_000)
    assert stats.chisquare(seen).pvalue > 1e-4


@numba.njit
def many_gammas(rng, shapes, constants, out):
    gammas(rng, shapes, constants, len(shapes) - 8, out)


def test_a_vector_of_gamma_draws_with_a_shape_for_each_lane():
    kinds = [1.0, 1.001, 2.0, 1.0, 3.0, 50.0, 1e8]
    shapes = np.array(kinds * (DRAWS // 2) + [1.0] * 8)
    drawn = np.zeros(len(shapes))
    many_gammas(new_rng(4), shapes, gamma_constants(shapes), drawn)
    for at, shape in enumerate(kinds):
        assert fits(drawn[at:-8:7], stats.gamma(shape))
    assert abs(np.corrcoef(drawn[1:-64:56], drawn[9:-56:56])[0, 1]) < 0.016  # one lane's next draw


def test_a_seed_gives_the_same_draws_on_a_processor_without_wide_vectors():
    generic = subprocess.check_output(
        [sys.executable, draws.__file__], env=os.environ | {"NUMBA_CPU_NAME": "generic"}, text=True
    )
    assert generic.strip() == draws.digest()
