"""This module holds the two baselines that learn nothing: random actions, and the best policy.

The other learners' results are read against theirs. A live campaign also uses `Optimal`, to follow
the best policy of a calibrated world.
"""

from dataclasses import dataclass, field

import numpy as np

from cfo.algorithms.learning.learner import Choices, Learner, summarise_draws, win_shares
from cfo.base.kernels.rng import Rng, below
from cfo.mdp.world import Layout

ANY_ACTION = -1  # in place of a state's action: choose at random there


class Fixed(Learner):
    """This learner's policy never changes. Its memory is an array with the action of each state.

    Both baselines inherit `choose` from here, so they share one compiled loop.
    """

    @staticmethod
    def choose(memory: np.ndarray, state: int, n_actions: int, rng: Rng) -> int:
        return below(rng, n_actions) if memory[state] == ANY_ACTION else memory[state]


@dataclass(kw_only=True)
class Random(Fixed):
    """This baseline takes every action with the same probability."""

    name = "random"

    def start(self, layout: Layout, rng: Rng) -> np.ndarray:
        return np.full(layout.shape[0], ANY_ACTION, np.intp)


@dataclass(kw_only=True)
class Optimal(Fixed):
    """This baseline takes the action with the highest value in a solved world."""

    name = "optimal"
    # [state, action]: the exact action values, which the caller supplies
    q: np.ndarray | None = field(default=None, repr=False)
    # [state, action]: whether a live campaign may choose the action. If none of a state's preferred
    # actions is allowed today, the choice falls to action 0, which sends no email.
    preferred: np.ndarray | None = field(default=None, repr=False)

    def start(self, layout: Layout, rng: Rng) -> np.ndarray:
        assert self.q is not None
        return np.where(layout.legal, self.q, -1.0).argmax(axis=1)

    def chances(self, memory: np.ndarray, menu: Choices, rng: Rng) -> np.ndarray:
        assert self.q is not None
        allowed = menu.allowed
        if self.preferred is not None:
            allowed = allowed & self.preferred[menu.states]
        return win_shares(self.q[menu.states, :, None], allowed)

    def beliefs(self, memory: np.ndarray, states: np.ndarray, rng: Rng) -> dict[str, np.ndarray]:
        assert self.q is not None
        values = self.q[states, :, None]  # The values are certain, so they make a single draw.
        return summarise_draws(values, np.ones(values.shape[:2], np.bool_))
