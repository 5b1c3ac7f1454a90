"""This module is Q-learning with upper confidence bounds (Dong, Wang, Chen and Wang 2019).

It takes the action with the highest bound. When the k-th visit to (s, a) leads to s':

    Q[s, a] += step(k) * (bonus(k) + gamma * max over a' of bound[s', a'] - Q[s, a])
    bound[s, a] = min(bound[s, a], Q[s, a])

There is no reward term: the maximum counts as 1 at conversion, and as 0 if the consumer quit. At
the default settings the bonus is so large that a bound first moves after millions of visits. Until
then it plays at random, as Iyengar and Singal (arXiv 2401.06710) report of this benchmark.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cfo.algorithms.learning.learner import Learner, check_range
from cfo.base.kernels.rng import Rng, below, kernel
from cfo.mdp.states import CONVERTED
from cfo.mdp.world import Layout

Q, BOUND, VISITS = range(3)  # the last axis of `Memory.table`
STEP, BONUS = range(2)  # the columns of `Memory.precomputed`
_PRECOMPUTED_VISITS = 1 << 14  # A look-up saves a logarithm and a root on so many first visits.


class Memory(NamedTuple):
    table: np.ndarray  # [state, action, (Q, BOUND, VISITS)]
    n_actions: np.ndarray  # of each state
    gamma: float  # the discount
    horizon: float  # H, from `effective_horizon`
    pairs_over_delta: float  # the number of pairs of a state and an action, divided by delta
    precomputed: np.ndarray  # Row k - 1 holds `_step_and_bonus` for the k-th visit.


def effective_horizon(epsilon: float, gamma: float) -> float:
    """Return H, which sets the step size and the bonus.

    The letters are those of Dong et al. The constants xi and M follow a third party's
    implementation.
    """
    log_horizon = math.log(1 / (1 - gamma))
    r = math.ceil(math.log(3 / (epsilon * (1 - gamma))) / (1 - gamma))
    xi = epsilon / 3 / (2 ** (math.floor(math.log2(r)) + 2) * log_horizon)
    m = max(10, math.ceil(2 * math.log2(1 / (xi * (1 - gamma)))))
    epsilon_1 = epsilon / (24 * r * m * log_horizon)
    return math.log(1 / ((1 - gamma) * epsilon_1)) / math.log(1 / gamma)


@kernel
def _step_and_bonus(
    k: float, gamma: float, horizon: float, pairs_over_delta: float
) -> tuple[float, float]:
    """Return the step size and the exploration bonus of a pair's k-th visit."""
    step = (horizon + 1) / (horizon + k)
    log_term = math.log(pairs_over_delta * (k + 1) * (k + 2))
    bonus = 4 * math.sqrt(2 * horizon * log_term / k) / (1 - gamma)
    return step, bonus


@lru_cache(maxsize=1)
def _precompute(gamma: float, horizon: float, pairs_over_delta: float) -> np.ndarray:
    visits = range(1, _PRECOMPUTED_VISITS + 1)
    return np.array([_step_and_bonus(k, gamma, horizon, pairs_over_delta) for k in visits])


@kernel
def _highest_bound(table: np.ndarray, state: int, n_actions: int) -> tuple[float, int]:
    """Return the highest bound in the state, and how many actions have it."""
    row = table[np.uint64(state)]
    highest, ties = -1.0, 0
    for action in range(n_actions):
        bound = row[action, BOUND]
        if bound > highest:
            highest, ties = bound, 0
        ties += 1 if bound == highest else 0
    return highest, ties


@dataclass(kw_only=True)
class QlUcb(Learner):
    name = "qlucb"
    ucb_epsilon: float = 0.01  # how far from optimal its guarantee lets the policy be
    ucb_gamma: float = 0.99  # the discount
    ucb_delta: float = 0.01  # the probability that the guarantee fails

    def __post_init__(self) -> None:
        check_range(self, "ucb_epsilon", 1e-12, 1)
        check_range(self, "ucb_gamma", 0.5, 1, "[)")
        check_range(self, "ucb_delta", 1e-12, 1)

    def start(self, layout: Layout, rng: Rng) -> Memory:
        n_states, max_actions = layout.shape
        # The transposition keeps a state's bounds adjacent in memory, as each step reads them all.
        table = np.zeros((n_states, len((Q, BOUND, VISITS)), max_actions)).mT
        table[..., Q] = table[..., BOUND] = 1 / (1 - self.ucb_gamma)
        horizon = effective_horizon(self.ucb_epsilon, self.ucb_gamma)
        pairs_over_delta = int(layout.legal.sum()) / self.ucb_delta
        return Memory(
            table=table,
            n_actions=layout.n_actions,
            gamma=self.ucb_gamma,
            horizon=horizon,
            pairs_over_delta=pairs_over_delta,
            precomputed=_precompute(self.ucb_gamma, horizon, pairs_over_delta),
        )

    @staticmethod
    def choose(memory: Memory, state: int, n_actions: int, rng: Rng) -> int:
        """Return the action with the highest bound, and break ties at random."""
        highest, ties = _highest_bound(memory.table, state, n_actions)
        if ties == n_actions:
            return below(rng, n_actions)
        ties_to_skip = below(rng, ties)
        action = -1
        while ties_to_skip >= 0:
            action += 1
            if memory.table[state, action, BOUND] == highest:
                ties_to_skip -= 1
        return action

    @staticmethod
    def update(memory: Memory, state: int, action: int, outcome: int, after: int, rng: Rng) -> None:
        pair = memory.table[np.uint64(state), np.uint64(action)]
        pair[VISITS] += 1.0
        k = pair[VISITS]
        future = 1.0 if after == CONVERTED else 0.0
        if after >= 0:
            future, _ = _highest_bound(memory.table, after, memory.n_actions[after])
        if k <= _PRECOMPUTED_VISITS:
            row = np.uint64(k - 1)
            step, bonus = memory.precomputed[row, STEP], memory.precomputed[row, BONUS]
        else:
            step, bonus = _step_and_bonus(k, memory.gamma, memory.horizon, memory.pairs_over_delta)
        pair[Q] += step * (bonus + memory.gamma * future - pair[Q])
        if pair[Q] < pair[BOUND]:
            pair[BOUND] = pair[Q]
