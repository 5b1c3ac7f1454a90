"""MFABL (Algorithm 2): a step is credited with a coin that has the next state's best mean."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfo.algorithms.learning.beta import Beliefs, ExploringLearner, credit
from cfo.algorithms.learning.learner import check_range
from cfo.base.kernels.rng import Rng, kernel, rare_kernel, uniform
from cfo.base.kernels.sampling import ALPHA, BETA, lanes_below, set_count
from cfo.base.kernels.vectors import LANES, load_column, marks, out_of_line
from cfo.mdp.states import CONVERTED
from cfo.mdp.world import Layout

# At this total a draw equals its mean in every digit of a double, so scaling down changes nothing.
LARGEST_TOTAL = 1e30


class Memory(NamedTuple):
    beliefs: Beliefs
    n_actions: np.ndarray
    visits: np.ndarray  # [state, action], from alpha0 + beta0; empty in plain MFABL
    omega: float
    gamma: float


@kernel
def feedback(table: np.ndarray, n_actions: np.ndarray, after: int, rng: Rng) -> bool:
    """Line 8: f ~ Bernoulli(max alpha / (alpha + beta)), with 1 at conversion and 0 at quit."""
    if after < 0:
        return after == CONVERTED
    chance, row, count = uniform(rng), table[np.uint64(after)], n_actions[np.uint64(after)]
    successes, first = 0, 0
    while first < count:
        alpha, beta = load_column(row, ALPHA, first), load_column(row, BETA, first)
        successes |= marks((chance * (alpha + beta) < alpha) & lanes_below(count - first))
        first += LANES
    return successes != 0


@rare_kernel
def _general_step(memory: Memory, state: int, action: int, success: bool) -> None:
    """mean <- (1 - k) mean + k gamma f, with k = (n + 1)^-omega: both remarks after Theorem 2."""
    out_of_line()
    table = memory.beliefs.table
    alpha, beta = table[state, action, ALPHA], table[state, action, BETA]
    memory.visits[state, action] += 1.0
    total, inertia = alpha + beta, memory.visits[state, action] ** memory.omega - 1.0
    if success:
        # The paper's increment, added to alpha: in this form nothing cancels.
        kept = inertia * beta + (1.0 - memory.gamma) * total
        alpha = beta * ((inertia * alpha + memory.gamma * total) / kept)
    else:
        beta += total / inertia
    if alpha + beta > LARGEST_TOTAL:
        scale = LARGEST_TOTAL / (alpha + beta)
        alpha, beta = max(alpha * scale, min(alpha, 1.0)), max(beta * scale, min(beta, 1.0))
    set_count(table, state, action, np.uint64(ALPHA), alpha)
    set_count(table, state, action, np.uint64(BETA), beta)


@dataclass(kw_only=True)
class Mfabl(ExploringLearner):
    name = "mfabl"
    omega: float = 1.0
    gamma: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(self, "omega", 0.5, 1, "(]")
        check_range(self, "gamma", 0, 1, "(]")

    def start(self, layout: Layout, rng: Rng) -> Memory:
        beliefs = self.prior_beliefs(layout, self.epsilon)
        visits = beliefs.table[..., ALPHA] + beliefs.table[..., BETA]
        if self.omega == self.gamma == 1:
            visits = np.zeros((0, 0))
        return Memory(beliefs, layout.n_actions, visits, float(self.omega), float(self.gamma))

    def fade(self, memory: Memory, factor: float) -> None:
        super().fade(memory, factor)
        if memory.visits.size:
            memory.visits[...] += (1 - factor) * (sum(self._prior) - memory.visits)

    @staticmethod
    def update(memory: Memory, state: int, action: int, outcome: int, after: int, rng: Rng) -> None:
        success = feedback(memory.beliefs.table, memory.n_actions, after, rng)
        if memory.visits.size:
            _general_step(memory, state, action, success)
        else:
            credit(memory.beliefs.table, state, action, success)
