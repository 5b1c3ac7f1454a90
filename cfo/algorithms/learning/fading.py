"""Forgetting: evidence loses half its weight with every `half_life` consumers."""

import math
from dataclasses import dataclass
from typing import Any

from cfo.algorithms.learning.learner import NEVER, Learner, check_range
from cfo.base.kernels.rng import Rng

FADES_PER_HALF_LIFE = 16


@dataclass(kw_only=True)
class Fading(Learner):
    half_life: float | None = None

    def __post_init__(self) -> None:
        check_range(self, "half_life", 10, 1e15, "[]")
        self._faded_at = 0

    def fade(self, memory: Any, factor: float) -> None:
        """Multiply the evidence, but not the prior, by `factor`."""
        raise NotImplementedError

    def keep_fading(self, memory: Any, consumers: int) -> None:
        if self.half_life and consumers > self._faded_at:
            self.fade(memory, 0.5 ** ((consumers - self._faded_at) / self.half_life))
            self._faded_at = consumers

    def evidence(self, consumers: int) -> float:
        """How many consumers' worth of evidence is left."""
        if not self.half_life:
            return consumers
        life = self.half_life / math.log(2)
        return -life * math.expm1(-consumers / life)

    def refresh(self, memory: Any, consumers: int, rng: Rng) -> int:
        self.keep_fading(memory, consumers)
        return (
            consumers + math.ceil(self.half_life / FADES_PER_HALF_LIFE) if self.half_life else NEVER
        )
