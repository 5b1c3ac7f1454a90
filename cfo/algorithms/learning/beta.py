"""What TS, MFABL and pMFABL share: a Beta belief for each state and action."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from cfo.algorithms.learning.fading import Fading
from cfo.algorithms.learning.learner import Choices, check_range
from cfo.algorithms.learning.priors import prior_counts
from cfo.base.kernels.compiler import compiled
from cfo.base.kernels.rng import Rng, below, kernel, uniform
from cfo.base.kernels.sampling import ALPHA, BETA, belief_table, set_count, thompson
from cfo.mdp.world import Layout

_QUADRATURE_POINTS = 2000
_DRAWS_PER_CHANCE = 500


class Beliefs(NamedTuple):
    table: np.ndarray  # see `belief_table`
    epsilon: float


@kernel
def credit(table: np.ndarray, state: int, action: int, success: bool) -> None:
    column = np.uint64(ALPHA if success else BETA)
    set_count(table, state, action, column, table[state, action, column] + 1.0)


@compiled
def _fade(table: np.ndarray, alpha0: np.ndarray, beta0: np.ndarray, factor: float) -> None:
    for state in range(table.shape[0]):
        for action in range(table.shape[1]):
            for column, prior in ((ALPHA, alpha0[state, action]), (BETA, beta0[state, action])):
                evidence = table[state, action, column] - prior
                if evidence:
                    set_count(table, state, action, np.uint64(column), prior + factor * evidence)


@compiled
def _count_wins(table: np.ndarray, n_actions: np.ndarray, rng: Rng, wins: np.ndarray) -> None:
    for row in range(len(table)):
        for _ in range(_DRAWS_PER_CHANCE if n_actions[row] > 1 else 1):
            wins[row, thompson(table, row, n_actions[row], rng)] += 1


@dataclass(kw_only=True)
class BetaLearner(Fading):
    """A subclass's memory is a named tuple with a field `beliefs`."""

    alpha0: float = 1.0
    beta0: float = 9.0
    priors: pl.DataFrame | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(self, "alpha0", 1e-9, 1e15, "[]")
        check_range(self, "beta0", 1e-9, 1e15, "[]")

    def prior_beliefs(self, layout: Layout, epsilon: float) -> Beliefs:
        self._legal = layout.legal
        self._prior = prior_counts(layout, self.alpha0, self.beta0, self.priors)
        table = belief_table(*self._prior)
        if self.half_life:  # With no evidence this only compiles, before a run's clock starts.
            _fade(table, *self._prior, 1.0)
        return Beliefs(table, float(epsilon))

    @staticmethod
    def choose(memory: Any, state: int, n_actions: int, rng: Rng) -> int:
        """Lines 5 and 6 of Algorithm 2: the largest draw or, with chance epsilon, any action."""
        if memory.beliefs.epsilon > 0.0 and uniform(rng) < memory.beliefs.epsilon:
            return below(rng, n_actions)
        return thompson(memory.beliefs.table, state, n_actions, rng)

    def fade(self, memory: Any, factor: float) -> None:
        _fade(memory.beliefs.table, *self._prior, factor)

    def chances(self, memory: Any, choices: Choices, rng: Rng) -> np.ndarray:
        """How often `choose` would take each action if the allowed ones were all there were."""
        allowed_first, n_allowed = (
            np.argsort(~choices.allowed, axis=1, kind="stable"),
            choices.allowed.sum(1),
        )
        table = memory.beliefs.table[choices.states[:, None], allowed_first]
        wins, shares = np.zeros(choices.allowed.shape), np.zeros(choices.allowed.shape)
        _count_wins(belief_table(table[..., ALPHA], table[..., BETA]), n_allowed, rng, wins)
        np.put_along_axis(shares, allowed_first, wins / wins.sum(axis=1, keepdims=True), axis=1)
        epsilon = memory.beliefs.epsilon
        return (1 - epsilon) * shares + epsilon * choices.allowed / n_allowed[:, None]

    def counts(self, memory: Any, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        return memory.beliefs.table[..., ALPHA].copy(), memory.beliefs.table[..., BETA].copy()

    def beliefs(self, memory: Any, states: np.ndarray, rng: Rng) -> dict[str, np.ndarray]:
        from scipy.special import betainc, betaincinv

        table, legal = memory.beliefs.table[states], self._legal[states]
        # Past this total a belief is a point for any reader, and the inverse stops converging.
        table = table * np.minimum(1, 1e12 / (table[..., ALPHA] + table[..., BETA]))[..., None]
        alpha, beta = table[..., ALPHA, None], table[..., BETA, None]
        levels = (np.arange(_QUADRATURE_POINTS) + 0.5) / _QUADRATURE_POINTS
        best = np.zeros(legal.shape)
        for action in range(legal.shape[1]):
            values = betaincinv(alpha[:, [action]], beta[:, [action]], levels)
            rivals = legal & (np.arange(legal.shape[1]) != action)
            beaten = np.where(rivals[..., None], betainc(alpha, beta, values), 1.0)
            best[:, action] = beaten.prod(axis=1).mean(axis=1) * legal[:, action]
        low, high = np.moveaxis(betaincinv(alpha, beta, [0.025, 0.975]), -1, 0)
        mean = (alpha / (alpha + beta))[..., 0]
        return {"mean": mean, "low": low, "high": high, "p_best": best / best.sum(axis=1)[:, None]}


@dataclass(kw_only=True)
class ExploringLearner(BetaLearner):
    epsilon: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(self, "epsilon", 0, 1, "[]")
