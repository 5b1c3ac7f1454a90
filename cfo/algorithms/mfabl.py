"""This module is model-free approximate Bayesian learning (MFABL), the paper's main learner.

It is Algorithm 2 of Iyengar and Singal (arXiv 2401.06710). After action a leads from state s to s':

    f ~ Bernoulli(max over a' of alpha[s', a'] / (alpha[s', a'] + beta[s', a']))   (line 8)
    alpha[s, a] += f,  beta[s, a] += 1 - f                                        (lines 9 to 12)

The *feedback* f is 1 if s' is conversion, and 0 if the consumer quit. In expectation this is
Q-learning on the beliefs' means. `BetaLearner` chooses the actions.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfo.algorithms.learning.beta import Beliefs, ExploringLearner, credit
from cfo.algorithms.learning.learner import check_range
from cfo.base.kernels.rng import Rng, kernel, rare_kernel, uniform
from cfo.base.kernels.sampling import ALPHA, BETA, lanes_below, set_count
from cfo.base.kernels.vectors import LANES, bit_mask, load_column, out_of_line
from cfo.mdp.states import CONVERTED
from cfo.mdp.world import Layout

# With omega below 1, alpha + beta would grow until it overflows, so it is scaled down to this.
# That changes nothing, since here a draw equals the mean in every digit of a double.
LARGEST_TOTAL = 1e30


class Memory(NamedTuple):
    beliefs: Beliefs
    n_actions: np.ndarray  # of each state
    # [state, action]: the n of `_general_step`, which starts at the prior's alpha + beta. The array
    # is empty in plain MFABL, where omega and gamma are both 1.
    visits: np.ndarray
    omega: float
    gamma: float


@kernel
def feedback(table: np.ndarray, n_actions: np.ndarray, after: int, rng: Rng) -> bool:
    """Draw the feedback f of line 8, for a step that led to the state `after`."""
    if after < 0:  # The path has ended, in CONVERTED or QUIT.
        return after == CONVERTED
    # A uniform draw is below the largest mean exactly if it is below some mean. That can be tested
    # for `LANES` actions at a time, and with no division.
    draw = uniform(rng)
    row, count = table[np.uint64(after)], n_actions[np.uint64(after)]
    means_above_draw = 0  # a bit mask
    first_action = 0
    while first_action < count:
        alpha, beta = load_column(row, ALPHA, first_action), load_column(row, BETA, first_action)
        is_action = lanes_below(count - first_action)
        means_above_draw |= bit_mask((draw * (alpha + beta) < alpha) & is_action)
        first_action += LANES
    return means_above_draw != 0


@rare_kernel
def _general_step(memory: Memory, state: int, action: int, success: bool) -> None:
    """Update a belief with a polynomial learning rate, a discount, or both.

    The paper gives these as two remarks after the proof of Theorem 2. With n earlier visits:

        mean <- (1 - k) * mean + k * gamma * f,  where k = (n + 1) ** -omega

    A success reaches that mean by changing only alpha, and a failure by changing only beta.
    """
    out_of_line()
    table = memory.beliefs.table
    alpha, beta = table[state, action, ALPHA], table[state, action, BETA]
    memory.visits[state, action] += 1.0
    total = alpha + beta
    old_weight = memory.visits[state, action] ** memory.omega - 1.0  # (1 - k) / k
    if success:
        # This equals alpha plus the paper's increment, but loses no digits to a subtraction.
        for_success = old_weight * alpha + memory.gamma * total
        for_failure = old_weight * beta + (1.0 - memory.gamma) * total
        alpha = beta * (for_success / for_failure)
    else:
        beta += total / old_weight
    if alpha + beta > LARGEST_TOTAL:
        scale = LARGEST_TOTAL / (alpha + beta)
        # Scaling takes neither count below 1, where the sampler is slow.
        alpha, beta = max(alpha * scale, min(alpha, 1.0)), max(beta * scale, min(beta, 1.0))
    set_count(table, state, action, np.uint64(ALPHA), alpha)
    set_count(table, state, action, np.uint64(BETA), beta)


@dataclass(kw_only=True)
class Mfabl(ExploringLearner):
    name = "mfabl"
    omega: float = 1.0  # the exponent of the learning rate
    gamma: float = 1.0  # the discount for each step

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(self, "omega", 0.5, 1, "(]")
        check_range(self, "gamma", 0, 1, "(]")

    def start(self, layout: Layout, rng: Rng) -> Memory:
        beliefs = self.prior_beliefs(layout, self.epsilon)
        visits = beliefs.table[..., ALPHA] + beliefs.table[..., BETA]
        if self.omega == self.gamma == 1:
            visits = np.zeros((0, 0))
        return Memory(
            beliefs=beliefs,
            n_actions=layout.n_actions,
            visits=visits,
            omega=float(self.omega),
            gamma=float(self.gamma),
        )

    def fade(self, memory: Memory, factor: float) -> None:
        super().fade(memory, factor)
        if memory.visits.size:
            # The visits fade toward their starting value, as the counts do toward the prior.
            prior_alpha, prior_beta = self._prior
            memory.visits[...] += (1 - factor) * (prior_alpha + prior_beta - memory.visits)

    @staticmethod
    def update(memory: Memory, state: int, action: int, outcome: int, after: int, rng: Rng) -> None:
        success = feedback(memory.beliefs.table, memory.n_actions, after, rng)
        if memory.visits.size:
            _general_step(memory, state, action, success)
        else:
            credit(memory.beliefs.table, state, action, success)
