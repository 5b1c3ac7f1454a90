"""The two yardsticks that learn nothing."""

from dataclasses import dataclass, field

import numpy as np

from cfo.algorithms.learning.learner import Choices, Learner, summarise_draws, win_shares
from cfo.base.kernels.rng import Rng, below
from cfo.mdp.world import Layout

ANY_ACTION = -1


class Fixed(Learner):
    """Its memory is the action of each state. Both yardsticks thus share one compiled loop."""

    @staticmethod
    def choose(memory: np.ndarray, state: int, n_actions: int, rng: Rng) -> int:
        return below(rng, n_actions) if memory[state] == ANY_ACTION else memory[state]


@dataclass(kw_only=True)
class Random(Fixed):
    """Every action with the same chance."""

    name = "random"

    def start(self, layout: Layout, rng: Rng) -> np.ndarray:
        return np.full(layout.shape[0], ANY_ACTION, np.intp)


@dataclass(kw_only=True)
class Optimal(Fixed):
    """Follows the action values of a solved world, which its caller hands it."""

    name = "optimal"
    q: np.ndarray | None = field(default=None, repr=False)
    # [state, action]: a live campaign keeps to these, and sends no email if none is allowed.
    preferred: np.ndarray | None = field(default=None, repr=False)

    def start(self, layout: Layout, rng: Rng) -> np.ndarray:
        assert self.q is not None
        return np.where(layout.legal, self.q, -1.0).argmax(axis=1)

    def chances(self, memory: np.ndarray, choices: Choices, rng: Rng) -> np.ndarray:
        assert self.q is not None
        allowed = (
            choices.allowed
            if self.preferred is None
            else choices.allowed & self.preferred[choices.states]
        )
        return win_shares(self.q[choices.states, :, None], allowed)

    def beliefs(self, memory: np.ndarray, states: np.ndarray, rng: Rng) -> dict[str, np.ndarray]:
        assert self.q is not None
        values = self.q[states, :, None]
        return summarise_draws(values, np.ones(values.shape[:2], np.bool_))
