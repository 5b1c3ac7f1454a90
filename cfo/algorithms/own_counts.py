"""What `pooled` is on an edge list, whose states have no features to share evidence by."""

import math
from dataclasses import dataclass

import numpy as np

from cfo.algorithms.learning.fading import Fading
from cfo.algorithms.learning.learner import matching_counts, summarise_draws
from cfo.algorithms.psrl import Memory, Psrl
from cfo.base.kernels.rng import Rng
from cfo.base.kernels.sampling import gamma_constants
from cfo.mdp.states import CONVERTED
from cfo.mdp.world import Layout

GROWTH = 0.005  # a new plan when the evidence has grown by this share
PRIOR_FAILURES = 9.0  # as in the Beta(1, 9) of the other learners


@dataclass(kw_only=True)
class OwnCounts(Fading, Psrl):
    """Posterior sampling on each pair's counts, expecting conversion to be rare."""

    name = "pooled"

    def start(self, layout: Layout, rng: Rng) -> Memory:
        memory = super().start(layout, rng)
        known = memory.entries[: memory.used[0]]
        pair = np.searchsorted(memory.first.ravel(), np.arange(len(known)), side="right")
        converts = known["successor"] == CONVERTED
        others, may_convert = np.bincount(pair, ~converts)[pair], np.bincount(pair, converts)[pair]
        prior = np.where(converts, 1, PRIOR_FAILURES * may_convert / others.clip(1))
        memory.counts[: len(known)] = prior.clip(1)
        memory.constants[:] = gamma_constants(memory.counts.clip(1))
        self._prior = memory.counts.clip(1)
        return memory

    def fade(self, memory: Memory, factor: float) -> None:
        counts, prior = memory.counts[: memory.used[0]], self._prior[: memory.used[0]]
        counts[:] = prior + factor * (counts - prior)
        memory.constants[: len(counts)] = gamma_constants(counts)

    def refresh(self, memory: Memory, consumers: int, rng: Rng) -> int:
        self.keep_fading(memory, consumers)
        Psrl.refresh(self, memory, consumers, rng)
        return consumers + math.ceil(GROWTH * self.evidence(consumers))

    def beliefs(self, memory: Memory, states: np.ndarray, rng: Rng) -> dict[str, np.ndarray]:
        values = np.stack([self.drawn_values(memory, rng)[states] for _ in range(400)], axis=2)
        return summarise_draws(values, values[..., 0] >= 0)

    def counts(self, memory: Memory, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        return matching_counts(
            np.stack([self.drawn_values(memory, rng) for _ in range(40)], axis=2)
        )
