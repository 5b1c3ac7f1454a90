"""What is asked of a planner, whether it goes by first purchases or by a window of orders."""

from typing import Any, Protocol

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.rules.rules import Rules


class Plans(Protocol):
    """`Planner` documents each. Inputs are whatever `prepare` gives."""

    mean: np.ndarray

    @property
    def null_probability(self) -> float:
        """That no email does anything."""

    def within(self, rules: Rules) -> "Plans": ...

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray: ...

    def prepare(self, paths: Paths, allowed: np.ndarray | None = None) -> Any: ...

    def action_values(
        self, inputs: Any, plans: np.ndarray, coefficients: np.ndarray | None = None
    ) -> np.ndarray: ...

    def options(self, inputs: Any) -> tuple[np.ndarray, np.ndarray]: ...

    def chances(self, paths: Paths, allowed: np.ndarray, seed: int) -> np.ndarray: ...


def first_plans(planner: Plans, inputs: Any) -> np.ndarray:
    """[person, day]: the best plan of each person, on their first morning."""
    options, values = planner.options(inputs)
    best = options[np.arange(len(options)), values.argmax(axis=1)]
    return np.pad(best, ((0, 0), (0, inputs.paths.horizon - best.shape[1])))


def with_floor(chances: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """So that each allowed action stays in view."""
    floor = tuning.EPSILON * allowed / allowed.sum(axis=1, keepdims=True)
    return np.asarray((1 - tuning.EPSILON) * chances + floor)
