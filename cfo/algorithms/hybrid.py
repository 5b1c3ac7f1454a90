"""This module is the hybrid learner, which runs pMFABL first and then MFABL on the same counts.

Section 5.2 of the paper (Iyengar and Singal, arXiv 2401.06710) suggests it: pMFABL learns faster at
first, and only MFABL is proven to converge. pmfabl.py and mfabl.py give the two update rules.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfo.algorithms.learning.beta import Beliefs, ExploringLearner, credit
from cfo.algorithms.learning.learner import check_range
from cfo.algorithms.mfabl import feedback
from cfo.algorithms.pmfabl import credit_path, uncredited_flags
from cfo.base.kernels.rng import Rng
from cfo.mdp.world import Layout


class Memory(NamedTuple):
    beliefs: Beliefs
    uncredited: np.ndarray  # see `uncredited_flags`
    n_actions: np.ndarray  # of each state
    # The number of paths until the switch. It is an array of one, so that kernels can change it.
    paths_left: np.ndarray


@dataclass(kw_only=True)
class Hybrid(ExploringLearner):
    name = "hybrid"
    switch_after: int = 50_000  # the number of paths that pMFABL learns from

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(self, "switch_after", 0, 1e18, "[]")

    def start(self, layout: Layout, rng: Rng) -> Memory:
        return Memory(
            beliefs=self.prior_beliefs(layout, self.epsilon),
            uncredited=uncredited_flags(layout),
            n_actions=layout.n_actions,
            paths_left=np.array([int(self.switch_after)]),
        )

    @staticmethod
    def update(memory: Memory, state: int, action: int, outcome: int, after: int, rng: Rng) -> None:
        """Apply MFABL's rule, once the switch has been made."""
        if memory.paths_left[0] == 0:
            table = memory.beliefs.table
            credit(table, state, action, feedback(table, memory.n_actions, after, rng))

    @staticmethod
    def finish(memory: Memory, path: np.ndarray, converted: bool) -> None:
        """Apply pMFABL's rule, until the switch."""
        if memory.paths_left[0] > 0:
            memory.paths_left[0] -= 1
            credit_path(memory, path, converted)
