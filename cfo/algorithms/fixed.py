"""The two yardsticks that learn nothing."""

from dataclasses import dataclass, field

import numpy as np

from cfo.algorithms.base import Learner, Menu, summarise_draws, win_shares
from cfo.algorithms.rng import Rng, below
from cfo.mdp.world import Layout


@dataclass(kw_only=True)
class Random(Learner):
    """Every action with the same chance."""

    name = "random"

    def start(self, layout: Layout, rng: Rng) -> int:
        return 0

    @staticmethod
    def choose(memory: int, state: int, n_actions: int, rng: Rng) -> int:
        return below(rng, n_actions)


@dataclass(kw_only=True)
class Optimal(Learner):
    """Follows the action values of a solved world, which its caller hands it."""

    name = "optimal"
    q: np.ndarray | None = field(default=None, repr=False)
    preferred: np.ndarray | None = field(
        default=None, repr=False
    )  # live: if none is allowed, no email

    def start(self, layout: Layout, rng: Rng) -> np.ndarray:
        assert self.q is not None
        return np.where(layout.legal, self.q, -1.0).argmax(axis=1)

    @staticmethod
    def choose(memory: np.ndarray, state: int, n_actions: int, rng: Rng) -> int:
        return memory[state]

    def chances(self, memory: np.ndarray, menu: Menu, rng: Rng) -> np.ndarray:
        assert self.q is not None
        allowed = (
            menu.allowed if self.preferred is None else menu.allowed & self.preferred[menu.states]
        )
        return win_shares(self.q[menu.states, :, None], allowed)

    def beliefs(self, memory: np.ndarray, states: np.ndarray, rng: Rng) -> dict[str, np.ndarray]:
        assert self.q is not None
        values = self.q[states, :, None]
        return summarise_draws(values, np.ones(values.shape[:2], np.bool_))
