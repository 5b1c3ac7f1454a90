"""This module is pathwise MFABL (pMFABL), which credits each step with how its path ended.

It is from section 4.2 of the paper (Iyengar and Singal, arXiv 2401.06710). When a consumer's path
is over, for each state s and action a on it:

    alpha[s, a] += 1   if the path converted
    beta[s, a] += 1    otherwise

It learns faster than MFABL, but has no proof of convergence. `BetaLearner` chooses the actions.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cfo.algorithms.learning.beta import Beliefs, ExploringLearner, credit
from cfo.base.kernels.rng import Rng, kernel
from cfo.mdp.world import Layout


class Memory(NamedTuple):
    beliefs: Beliefs
    uncredited: np.ndarray  # see `uncredited_flags`


def uncredited_flags(layout: Layout) -> np.ndarray:
    """Return the flag for each state and action by which `credit_path` credits a pair only once.

    An email funnel's state includes the day, so no path meets a pair twice and the array is empty.
    """
    if layout.space:
        return np.zeros((0, 0), np.bool_)
    return np.zeros(layout.shape, np.bool_)


@kernel
def credit_path(memory: Any, path: np.ndarray, converted: bool) -> None:
    """Add 1 to alpha if the path converted, and else to beta, once for each pair on the path."""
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
        return Memory(self.prior_beliefs(layout, self.epsilon), uncredited_flags(layout))

    @staticmethod
    def finish(memory: Memory, path: np.ndarray, converted: bool) -> None:
        credit_path(memory, path, converted)
