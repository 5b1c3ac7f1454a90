"""Q-learning with upper confidence bounds (Dong, Wang, Chen and Wang 2019).

At the defaults its bounds first move after millions of visits, so it plays at random, as the
funnel paper reports.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfo.kernels.rng import Rng, below, kernel
from cfo.learning.learner import Learner, check_range
from cfo.mdp.states import CONVERTED
from cfo.mdp.world import Layout

Q, BOUND, VISITS = range(3)


class Memory(NamedTuple):
    table: np.ndarray  # [state, action, (Q, BOUND, VISITS)]
    n_actions: np.ndarray
    gamma: float
    span: float  # H
    pairs_over_delta: float


def effective_horizon(epsilon: float, gamma: float) -> float:
    """H. The constants xi and M are those of a third party's implementation."""
    log_span = math.log(1 / (1 - gamma))
    r = math.ceil(math.log(3 / (epsilon * (1 - gamma))) / (1 - gamma))
    xi = epsilon / 3 / (2 ** (math.floor(math.log2(r)) + 2) * log_span)
    m = max(10, math.ceil(2 * math.log2(1 / (xi * (1 - gamma)))))
    epsilon_1 = epsilon / (24 * r * m * log_span)
    return math.log(1 / ((1 - gamma) * epsilon_1)) / math.log(1 / gamma)


@kernel
def _highest_bound(table: np.ndarray, state: int, n_actions: int) -> tuple[float, int]:
    """The highest bound in the state, and how many actions have it."""
    highest, ties = -1.0, 0
    for action in range(n_actions):
        bound = table[state, action, BOUND]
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
        table = np.zeros((*layout.shape, 3))
        table[..., :VISITS] = 1 / (1 - self.ucb_gamma)
        span = effective_horizon(self.ucb_epsilon, self.ucb_gamma)
        pairs = int(layout.legal.sum())
        return Memory(table, layout.n_actions, self.ucb_gamma, span, pairs / self.ucb_delta)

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
        pair, span = memory.table[state, action], memory.span
        pair[VISITS] += 1.0
        k = pair[VISITS]
        future = 1.0 if after == CONVERTED else 0.0
        if after >= 0:
            future = _highest_bound(memory.table, after, memory.n_actions[after])[0]
        surprise = math.log(memory.pairs_over_delta * (k + 1) * (k + 2))
        bonus = 4 * math.sqrt(2 * span * surprise / k) / (1 - memory.gamma)
        pair[Q] += (span + 1) / (span + k) * (bonus + memory.gamma * future - pair[Q])
        if pair[Q] < pair[BOUND]:
            pair[BOUND] = pair[Q]
