"""This module is Thompson sampling, run as a separate bandit in every state.

It is Algorithm 1 of the paper (Iyengar and Singal, arXiv 2401.06710). After action a in state s:

    alpha[s, a] += 1   if the consumer converts in that very step
    beta[s, a] += 1    otherwise

It is therefore myopic: an email that leads to a conversion on a later day gets no credit.
`BetaLearner` chooses the actions.
"""

from dataclasses import dataclass
from typing import NamedTuple

from cfo.algorithms.learning.beta import Beliefs, BetaLearner, credit
from cfo.base.kernels.rng import Rng
from cfo.mdp.states import CONVERTED
from cfo.mdp.world import Layout


class Memory(NamedTuple):
    beliefs: Beliefs


@dataclass(kw_only=True)
class Thompson(BetaLearner):
    name = "ts"

    def start(self, layout: Layout, rng: Rng) -> Memory:
        return Memory(self.prior_beliefs(layout, epsilon=0.0))

    @staticmethod
    def update(memory: Memory, state: int, action: int, outcome: int, after: int, rng: Rng) -> None:
        credit(memory.beliefs.table, state, action, after == CONVERTED)
