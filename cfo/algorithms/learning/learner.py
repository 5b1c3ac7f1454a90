"""What every learner is."""

import math
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cfo.base.errors import CfoError, require
from cfo.base.kernels.rng import Rng
from cfo.mdp.world import Layout

NEVER = 2**62


@dataclass(kw_only=True)
class Learner:
    """A rule that chooses actions and learns from what follows.

    Fields are settings. Each run works on its own copy. The three static methods are compiled
    into the simulation loop, so they take only numbers and the arrays that `start` returned.
    A learner is handed a `Layout` and never a world, so it cannot see a probability.
    """

    name: ClassVar[str] = "custom"

    def suited_to(self, layout: Layout) -> "Learner":
        """The learner that does this one's job on that layout: usually itself."""
        return self

    def start(self, layout: Layout, rng: Rng) -> Any:
        """The memory before any consumer: an array, or a tuple of arrays and numbers."""
        raise NotImplementedError

    @staticmethod
    def choose(memory: Any, state: int, n_actions: int, rng: Rng) -> int:
        """An action from 0 to `n_actions - 1`."""
        raise NotImplementedError

    @staticmethod
    def update(memory: Any, state: int, action: int, outcome: int, after: int, rng: Rng) -> None:
        """Learn from one step. `after` is the next state, `CONVERTED` or `QUIT`."""

    @staticmethod
    def finish(memory: Any, path: np.ndarray, converted: bool) -> None:
        """Learn from a whole path, given as rows of (state, action)."""

    def refresh(self, memory: Any, consumers: int, rng: Rng) -> int:
        """Occasional work in plain Python. Returns the number of consumers at which it is due."""
        return NEVER

    def beliefs(self, memory: Any, states: np.ndarray, rng: Rng) -> dict[str, np.ndarray]:
        """`mean`, `low`, `high` (95%) and `p_best`, each per [given state, action]."""
        return {}

    def counts(self, memory: Any, rng: Rng) -> tuple[np.ndarray, np.ndarray] | None:
        """The beliefs as alpha and beta per [state, action], to serve as another run's priors."""
        return None

    def chances(self, memory: Any, choices: "Choices", rng: Rng) -> np.ndarray:
        """[row of the choices, action]: the chance of choosing it among those allowed."""
        raise NotImplementedError

    def settings(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self) if field.repr}


class Choices(NamedTuple):
    """What may be sent in a live campaign."""

    states: np.ndarray  # [row]
    allowed: np.ndarray  # [row, action]: today
    usable: np.ndarray  # [state, action]: ever, whatever the consumer's recent emails


def win_shares(values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """[row, action]: the share of draws in which it is the best allowed. `values` has a third axis."""
    best = np.where(allowed[..., None], values, -np.inf).argmax(axis=1)
    return np.stack([(best == action).mean(axis=1) for action in range(allowed.shape[1])], axis=1)


def summarise_draws(values: np.ndarray, legal: np.ndarray) -> dict[str, np.ndarray]:
    """What `Learner.beliefs` returns, from values per [state, action, draw]."""
    low, high = np.quantile(values, [0.025, 0.975], axis=2)
    return {
        "mean": values.mean(axis=2),
        "low": low,
        "high": high,
        "p_best": win_shares(values, legal),
    }


def matching_counts(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Beta with the mean and variance of the draws on the last axis."""
    mean = values.mean(axis=-1, dtype=np.float64).clip(1e-8, 1 - 1e-8)
    total = (mean * (1 - mean) / values.var(axis=-1).clip(1e-14) - 1).clip(1, 1e12)
    return mean * total, (1 - mean) * total


def option(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def check_range(
    learner: Learner, setting: str, low: float, high: float = math.inf, ends: str = "()"
) -> None:
    """Refuse a setting outside the interval whose brackets are `ends`. None passes."""
    value = getattr(learner, setting)
    if value is None:
        return
    if not isinstance(value, int | float | np.number):
        raise CfoError(f"{option(setting)} must be a number, not {value!r}.")
    above = value >= low if ends[0] == "[" else value > low
    under = value <= high if ends[1] == "]" else value < high
    wanted = f"{'at least' if ends[0] == '[' else 'above'} {low:g}"
    if high < math.inf:
        wanted += f" and {'at most' if ends[1] == ']' else 'below'} {high:g}"
    require(above and under, f"{option(setting)} must be {wanted}, not {value:g}.")
