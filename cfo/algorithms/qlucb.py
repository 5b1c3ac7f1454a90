"""Q-learning with upper confidence bounds (Dong, Wang, Chen and Wang 2019).

At the defaults its bounds first move after millions of visits, so it plays at random, as the
funnel paper reports.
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

Q, BOUND, VISITS = range(3)
_EARLY_VISITS = 1 << 14


class Memory(NamedTuple):
    table: np.ndarray  # [state, action, (Q, BOUND, VISITS)]
    n_actions: np.ndarray
    gamma: float
    span: float  # H
    pairs_over_delta: float
    early: np.ndarray  # [visit, (step, bonus)]: `_step_and_bonus`, worked out ahead


def effective_horizon(epsilon: float, gamma: float) -> float:
    """H. The constants xi and M are those of a third party's implementation."""
    log_span = math.log(1 / (1 - gamma))
    r = math.ceil(math.log(3 / (epsilon * (1 - gamma))) / (1 - gamma))
    xi = epsilon / 3 / (2 ** (math.floor(math.log2(r)) + 2) * log_span)
    m = max(10, math.ceil(2 * math.log2(1 / (xi * (1 - gamma)))))
    epsilon_1 = epsilon / (24 * r * m * log_span)
    return math.log(1 / ((1 - gamma) * epsilon_1)) / math.log(1 / gamma)


@kernel
def _step_and_bonus(
    k: float, gamma: float, span: float, pairs_over_delta: float
) -> tuple[float, float]:
    surprise = math.log(pairs_over_delta * (k + 1) * (k + 2))
    return (span + 1) / (span + k), 4 * math.sqrt(2 * span * surprise / k) / (1 - gamma)


@lru_cache(maxsize=1)
def _early(*constants: float) -> np.ndarray:
    return np.array([_step_and_bonus(k, *constants) for k in range(1, _EARLY_VISITS + 1)])


@kernel
def _highest_bound(table: np.ndarray, state: int, n_actions: int) -> tuple[float, int]:
    """The highest bound in the state, and how many actions have it."""
    row, highest, ties = table[np.uint64(state)], -1.0, 0
    for action in range(n_actions):
        bound = row[action, BOUND]
        if bound > highest:
            highest, ties = bound, 0
        ties += bound == highest
    return highest, ties


@dataclass(kw_only=True)
class QlUcb(Learner):
    name = "qlucb"
    ucb_epsilon: float = 0.01
    ucb_gamma: float = 0.99
    ucb_delta: float = 0.01

    def __post_init__(self) -> None:
        check_range(self, "ucb_epsilon", 1e-12, 1)
        check_range(self, "ucb_gamma", 0.5, 1, "[)")
        check_range(self, "ucb_delta", 1e-12, 1)

    def start(self, layout: Layout, rng: Rng) -> Memory:
        # A state's bounds are adjacent, since each step reads them all.
        table = np.zeros((layout.shape[0], 3, layout.shape[1])).mT
        table[..., :VISITS] = 1 / (1 - self.ucb_gamma)
        span = effective_horizon(self.ucb_epsilon, self.ucb_gamma)
        constants = self.ucb_gamma, span, int(layout.legal.sum()) / self.ucb_delta
        return Memory(table, layout.n_actions, *constants, _early(*constants))

    @staticmethod
    def choose(memory: Memory, state: int, n_actions: int, rng: Rng) -> int:
        highest, ties = _highest_bound(memory.table, state, n_actions)
        if ties == n_actions:
            return below(rng, n_actions)
        action, skip = -1, below(rng, ties)
        while skip >= 0:
            action += 1
            skip -= memory.table[state, action, BOUND] == highest
        return action

    @staticmethod
    def update(memory: Memory, state: int, action: int, outcome: int, after: int, rng: Rng) -> None:
        """Q <- (1 - a) Q + a (b + gamma max bound(s', .)); the reward is conversion's Q of 1."""
        pair = memory.table[np.uint64(state), np.uint64(action)]
        pair[VISITS] += 1.0
        k = pair[VISITS]
        future = 1.0 if after == CONVERTED else 0.0
        if after >= 0:
            future = _highest_bound(memory.table, after, memory.n_actions[after])[0]
        if k <= _EARLY_VISITS:
            step, bonus = memory.early[np.uint64(k - 1), 0], memory.early[np.uint64(k - 1), 1]
        else:
            step, bonus = _step_and_bonus(k, memory.gamma, memory.span, memory.pairs_over_delta)
        pair[Q] += step * (bonus + memory.gamma * future - pair[Q])
        if pair[Q] < pair[BOUND]:
            pair[BOUND] = pair[Q]
