"""Thompson sampling (Algorithm 1) in every state: it learns only what converts in the same step."""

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
