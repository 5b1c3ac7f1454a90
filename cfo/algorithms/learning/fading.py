"""This module lets a learner forget, so that it can follow a world that changes.

Evidence loses half its weight with every `half_life` consumers, while the prior keeps its weight.
So after n more consumers, each count becomes

    prior + (count - prior) * 0.5 ** (n / half_life)
"""

import math
from dataclasses import dataclass
from typing import Any

from cfo.algorithms.learning.learner import NEVER, Learner, check_range
from cfo.base.kernels.rng import Rng

# Fading passes over all counts, so it is done in this many steps and not after each consumer.
FADES_PER_HALF_LIFE = 16


@dataclass(kw_only=True)
class Fading(Learner):
    """This is the base of the learners whose evidence can fade. A subclass implements `fade`."""

    half_life: float | None = None  # in consumers; None forgets nothing

    def __post_init__(self) -> None:
        check_range(self, "half_life", 10, 1e15, "[]")
        self._faded_at = 0  # the number of consumers when the evidence last faded

    def fade(self, memory: Any, factor: float) -> None:
        """Multiply the evidence, but not the prior, by `factor`."""
        raise NotImplementedError

    def keep_fading(self, memory: Any, consumers: int) -> None:
        """Apply the fading that is due for the consumers who have come since the last call."""
        if self.half_life and consumers > self._faded_at:
            self.fade(memory, 0.5 ** ((consumers - self._faded_at) / self.half_life))
            self._faded_at = consumers

    def evidence(self, consumers: int) -> float:
        """Return how many consumers' worth of evidence is left after this many have come."""
        if not self.half_life:
            return consumers
        mean_lifetime = self.half_life / math.log(2)
        return -mean_lifetime * math.expm1(-consumers / mean_lifetime)

    def refresh(self, memory: Any, consumers: int, rng: Rng) -> int:
        self.keep_fading(memory, consumers)
        if not self.half_life:
            return NEVER
        return consumers + math.ceil(self.half_life / FADES_PER_HALF_LIFE)
