"""This module is what the learner `pooled` becomes in a world that is given as an edge list.

There the states have no features by which to share evidence, so each pair of a state and an action
learns from its own counts. The method is posterior sampling as in psrl.py, with three changes: the
prior expects conversion to be rare, plans are renewed as the evidence grows, and evidence can fade.
"""

import math
from dataclasses import dataclass

import numpy as np

from cfo.algorithms.learning.fading import Fading
from cfo.algorithms.learning.learner import matching_counts, summarise_draws
from cfo.algorithms.psrl import NO_SUCH_ACTION, Memory, Psrl
from cfo.base.kernels.rng import Rng
from cfo.base.kernels.sampling import gamma_constants
from cfo.mdp.states import CONVERTED
from cfo.mdp.world import Layout

GROWTH = 0.005  # A new plan is made when the evidence has grown by this share.
PRIOR_FAILURES = 9.0  # against one conversion, as in the Beta(1, 9) of the other learners
_DRAWS_FOR_BELIEFS, _DRAWS_FOR_COUNTS = 400, 40  # An interval needs more than a variance does.


@dataclass(kw_only=True)
class OwnCounts(Fading, Psrl):
    name = "pooled"

    def start(self, layout: Layout, rng: Rng) -> Memory:
        """Return PSRL's memory with another prior.

        Where a pair can convert, conversion gets a count of 1, and its other successors share
        `PRIOR_FAILURES`. No count is below 1, which the sampler requires.
        """
        memory = super().start(layout, rng)
        entries = memory.entries[: memory.used[0]]
        pair = np.searchsorted(memory.first.ravel(), np.arange(len(entries)), side="right")
        is_conversion = entries["successor"] == CONVERTED
        n_other_successors = np.bincount(pair, ~is_conversion)[pair]
        pair_can_convert = np.bincount(pair, is_conversion)[pair]
        failures = PRIOR_FAILURES * pair_can_convert / n_other_successors.clip(1)
        memory.counts[: len(entries)] = np.where(is_conversion, 1, failures).clip(1)
        self._prior = memory.counts.clip(1)  # An entry that is added later fades towards 1.
        memory.constants[:] = gamma_constants(self._prior)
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
        draws = [self.drawn_values(memory, rng)[states] for _ in range(_DRAWS_FOR_BELIEFS)]
        values = np.stack(draws, axis=2)
        return summarise_draws(values, legal=values[..., 0] != NO_SUCH_ACTION)

    def counts(self, memory: Memory, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        draws = [self.drawn_values(memory, rng) for _ in range(_DRAWS_FOR_COUNTS)]
        return matching_counts(np.stack(draws, axis=2))
