"""This module holds what Thompson sampling, MFABL and pMFABL share.

Each keeps a Beta(alpha, beta) belief about the value of every state and action. Each chooses by
drawing once from every action's belief and taking the largest draw. They differ only in what they
count as a success or a failure. Line numbers refer to Algorithm 2 of the paper (Iyengar and Singal,
arXiv 2401.06710).
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from cfo.algorithms.learning.fading import Fading
from cfo.algorithms.learning.learner import INTERVAL_QUANTILES, Choices, check_range
from cfo.algorithms.learning.priors import prior_counts
from cfo.base.kernels.compiler import compiled
from cfo.base.kernels.rng import Rng, below, kernel, uniform
from cfo.base.kernels.sampling import ALPHA, BETA, belief_table, set_count, thompson
from cfo.mdp.world import Layout

_QUADRATURE_POINTS = 2000  # for the integral that gives the probability of being the best action
_DRAWS_PER_PROPENSITY = 500  # Thompson draws from which a state's propensities are estimated
# Past this alpha + beta, a belief is as good as a point, and `betaincinv` stops converging.
_LARGEST_SUMMARISED_TOTAL = 1e12


class Beliefs(NamedTuple):
    """This is the part of a learner's memory that `choose` reads."""

    table: np.ndarray  # `table[state, action, ALPHA]` is alpha, and likewise for `BETA`
    epsilon: float  # the probability of taking a random action instead


@kernel
def credit(table: np.ndarray, state: int, action: int, success: bool) -> None:
    """Add 1 to the pair's alpha after a success, and to its beta otherwise (lines 9 to 12)."""
    column = np.uint64(ALPHA if success else BETA)
    set_count(table, state, action, column, table[state, action, column] + 1.0)


@compiled
def _fade(table: np.ndarray, alpha0: np.ndarray, beta0: np.ndarray, factor: float) -> None:
    """Multiply what each count has gained over its prior by `factor`."""
    for state in range(table.shape[0]):
        for action in range(table.shape[1]):
            for column, prior in ((ALPHA, alpha0[state, action]), (BETA, beta0[state, action])):
                evidence = table[state, action, column] - prior
                if evidence:
                    set_count(table, state, action, np.uint64(column), prior + factor * evidence)


@compiled
def _count_wins(table: np.ndarray, n_actions: np.ndarray, rng: Rng, wins: np.ndarray) -> None:
    """Add to `wins[row, action]` how often Thompson sampling picks the action in that row."""
    for row in range(len(table)):
        draws = _DRAWS_PER_PROPENSITY if n_actions[row] > 1 else 1
        for _ in range(draws):
            wins[row, thompson(table, row, n_actions[row], rng)] += 1


def _probability_of_being_best(
    alpha: np.ndarray, beta: np.ndarray, legal: np.ndarray
) -> np.ndarray:
    """Return the probability that each action's draw is the largest among the legal actions.

    That is the mean, over the action's own belief, of the product of its rivals' distribution
    functions. All arrays have the shape (state, action).
    """
    from scipy.special import betainc, betaincinv

    alpha, beta = alpha[..., None], beta[..., None]
    levels = (np.arange(_QUADRATURE_POINTS) + 0.5) / _QUADRATURE_POINTS
    p_best = np.zeros(legal.shape)
    for action in range(legal.shape[1]):
        quantiles = betaincinv(alpha[:, [action]], beta[:, [action]], levels)
        is_rival = legal & (np.arange(legal.shape[1]) != action)
        p_rival_is_lower = np.where(is_rival[..., None], betainc(alpha, beta, quantiles), 1.0)
        p_best[:, action] = p_rival_is_lower.prod(axis=1).mean(axis=1) * legal[:, action]
    return p_best / p_best.sum(axis=1)[:, None]


@dataclass(kw_only=True)
class BetaLearner(Fading):
    """This is the base of the learners whose memory is a named tuple with a field `beliefs`.

    Every pair of a state and an action starts at Beta(`alpha0`, `beta0`), unless the table `priors`
    (from `read_priors`) lists it.
    """

    alpha0: float = 1.0
    beta0: float = 9.0
    priors: pl.DataFrame | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(self, "alpha0", 1e-9, 1e15, "[]")
        check_range(self, "beta0", 1e-9, 1e15, "[]")

    def prior_beliefs(self, layout: Layout, epsilon: float) -> Beliefs:
        """Return the beliefs before any consumer, and keep the prior, which fading returns to."""
        self._legal = layout.legal
        self._prior = prior_counts(layout, self.alpha0, self.beta0, self.priors)
        table = belief_table(*self._prior)
        if self.half_life:
            # This changes nothing. It compiles `_fade` before the run is timed.
            _fade(table, *self._prior, 1.0)
        return Beliefs(table, float(epsilon))

    @staticmethod
    def choose(memory: Any, state: int, n_actions: int, rng: Rng) -> int:
        """Return the action with the largest draw, or any with probability epsilon (lines 5 and 6)."""
        if memory.beliefs.epsilon > 0.0 and uniform(rng) < memory.beliefs.epsilon:
            return below(rng, n_actions)
        return thompson(memory.beliefs.table, state, n_actions, rng)

    def fade(self, memory: Any, factor: float) -> None:
        _fade(memory.beliefs.table, *self._prior, factor)

    def chances(self, memory: Any, menu: Choices, rng: Rng) -> np.ndarray:
        """Estimate how often `choose` would take each action if only the allowed ones existed."""
        # The sampler chooses among a row's first actions, so the allowed ones move to the front.
        allowed_first = np.argsort(~menu.allowed, axis=1, kind="stable")
        n_allowed = menu.allowed.sum(axis=1)
        reordered = memory.beliefs.table[menu.states[:, None], allowed_first]
        wins = np.zeros(menu.allowed.shape)
        _count_wins(belief_table(reordered[..., ALPHA], reordered[..., BETA]), n_allowed, rng, wins)

        shares = np.zeros(menu.allowed.shape)  # in the actions' own order again
        np.put_along_axis(shares, allowed_first, wins / wins.sum(axis=1, keepdims=True), axis=1)
        epsilon = memory.beliefs.epsilon
        return (1 - epsilon) * shares + epsilon * menu.allowed / n_allowed[:, None]

    def counts(self, memory: Any, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        return memory.beliefs.table[..., ALPHA].copy(), memory.beliefs.table[..., BETA].copy()

    def beliefs(self, memory: Any, states: np.ndarray, rng: Rng) -> dict[str, np.ndarray]:
        from scipy.special import betaincinv

        table = memory.beliefs.table[states]
        scale = np.minimum(1, _LARGEST_SUMMARISED_TOTAL / (table[..., ALPHA] + table[..., BETA]))
        alpha, beta = table[..., ALPHA] * scale, table[..., BETA] * scale
        low, high = (betaincinv(alpha, beta, level) for level in INTERVAL_QUANTILES)
        return {
            "mean": alpha / (alpha + beta),
            "low": low,
            "high": high,
            "p_best": _probability_of_being_best(alpha, beta, self._legal[states]),
        }


@dataclass(kw_only=True)
class ExploringLearner(BetaLearner):
    """This Beta learner is epsilon-greedy: it takes a random action with probability `epsilon`."""

    epsilon: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(self, "epsilon", 0, 1, "[]")
