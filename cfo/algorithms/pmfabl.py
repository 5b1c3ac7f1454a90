"""Pathwise MFABL (section 4.2): every pair on a path is credited with how the path ended."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cfo.algorithms.learning.beta import Beliefs, ExploringLearner, credit
from cfo.base.kernels.rng import Rng, kernel
from cfo.mdp.world import Layout


class Memory(NamedTuple):
    beliefs: Beliefs
    uncredited: np.ndarray  # [state, action]; empty where no path can meet a pair twice


def path_marks(layout: Layout) -> np.ndarray:
    return np.zeros((0, 0) if layout.space else layout.shape, np.bool_)


@kernel
def credit_path(memory: Any, path: np.ndarray, converted: bool) -> None:
    """alpha += 1 if the path converted, else beta += 1, once for each pair on it."""
    may_repeat = memory.uncredited.size > 0
    if may_repeat:
        for step in range(len(path)):
            memory.uncredited[path[step, 0], path[step, 1]] = True
    for step in range(len(path)):
        state, action = path[step, 0], path[step, 1]
        if may_repeat:
            if not memory.uncredited[state, action]:
                continue
            memory.uncredited[state, action] = False
        credit(memory.beliefs.table, state, action, converted)


@dataclass(kw_only=True)
class PathwiseMfabl(ExploringLearner):
    name = "pmfabl"

    def start(self, layout: Layout, rng: Rng) -> Memory:
        return Memory(self.prior_beliefs(layout, self.epsilon), path_marks(layout))

    @staticmethod
    def finish(memory: Memory, path: np.ndarray, converted: bool) -> None:
        credit_path(memory, path, converted)
