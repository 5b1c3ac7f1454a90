"""pMFABL for a quick start, then MFABL on the same counts for its guarantee (section 5.2)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfo.algorithms.learning.beta import Beliefs, ExploringLearner, credit
from cfo.algorithms.learning.learner import check_range
from cfo.algorithms.mfabl import feedback
from cfo.algorithms.pmfabl import credit_path, path_marks
from cfo.base.kernels.rng import Rng
from cfo.mdp.world import Layout


class Memory(NamedTuple):
    beliefs: Beliefs
    uncredited: np.ndarray
    n_actions: np.ndarray
    paths_left: np.ndarray  # [1]: until the switch


@dataclass(kw_only=True)
class Hybrid(ExploringLearner):
    name = "hybrid"
    switch_after: int = 50_000

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(self, "switch_after", 0, 1e18, "[]")

    def start(self, layout: Layout, rng: Rng) -> Memory:
        beliefs, paths_left = self.prior_beliefs(layout, self.epsilon), int(self.switch_after)
        return Memory(beliefs, path_marks(layout), layout.n_actions, np.array([paths_left]))

    @staticmethod
    def update(memory: Memory, state: int, action: int, outcome: int, after: int, rng: Rng) -> None:
        if memory.paths_left[0] == 0:
            table = memory.beliefs.table
            credit(table, state, action, feedback(table, memory.n_actions, after, rng))

    @staticmethod
    def finish(memory: Memory, path: np.ndarray, converted: bool) -> None:
        if memory.paths_left[0] > 0:
            memory.paths_left[0] -= 1
            credit_path(memory, path, converted)
