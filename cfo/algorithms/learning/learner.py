"""This module defines `Learner`, the base class of every learner, and helpers for its subclasses.

The simulation loop (sim/loop.py) calls `choose` for each step of a consumer's path, `update` after
the step, and `finish` after the path. What a learner has learnt is its *memory*: arrays that
`start` creates and that those calls change in place. The *value* of an action in a state is the
probability that the consumer converts in the end.
"""

import math
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cfo.base.errors import CfoError, require
from cfo.base.kernels.rng import Rng
from cfo.mdp.world import Layout

NEVER = 2**62  # `refresh` returns this number of consumers if it need not be called again.
INTERVAL_QUANTILES = [0.025, 0.975]  # the ends of a 95% interval


@dataclass(kw_only=True)
class Learner:
    """A learner is a rule that chooses actions and learns from what follows.

    Its fields are its settings, and each run works on its own copy. The three static methods are
    compiled into the simulation loop, so they take only numbers and the arrays that `start`
    returned. A learner is handed a `Layout` (states, actions and successors) and never a world, so
    it cannot see a probability.
    """

    name: ClassVar[str] = "custom"

    def suited_to(self, layout: Layout) -> "Learner":
        """Return the learner to run on this layout: this one, unless it needs a substitute there."""
        return self

    def start(self, layout: Layout, rng: Rng) -> Any:
        """Return the memory before any consumer: an array, or a tuple of arrays and numbers."""
        raise NotImplementedError

    @staticmethod
    def choose(memory: Any, state: int, n_actions: int, rng: Rng) -> int:
        """Return the action to take in this state, as a number from 0 to `n_actions - 1`."""
        raise NotImplementedError

    @staticmethod
    def update(memory: Any, state: int, action: int, outcome: int, after: int, rng: Rng) -> None:
        """Learn from one step. `after` is the next state, `CONVERTED` or `QUIT`."""

    @staticmethod
    def finish(memory: Any, path: np.ndarray, converted: bool) -> None:
        """Learn from a whole path, given as rows of (state, action)."""

    def refresh(self, memory: Any, consumers: int, rng: Rng) -> int:
        """Do occasional work in plain Python, such as planning, after this many consumers.

        Return the number of consumers at which to be called again.
        """
        return NEVER

    def beliefs(self, memory: Any, states: np.ndarray, rng: Rng) -> dict[str, np.ndarray]:
        """Return a summary of the belief about each action's value in the given states.

        The keys are `mean`, `low` and `high` (a 95% interval), and `p_best` (the probability that
        the action is the best). Each array has the shape (given state, action).
        """
        return {}

    def counts(self, memory: Any, rng: Rng) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the beliefs as the alpha and beta of Beta distributions, for another run's priors.

        Both arrays have the shape (state, action). A learner with no such beliefs returns None.
        """
        return None

    def chances(self, memory: Any, menu: "Choices", rng: Rng) -> np.ndarray:
        """Return the propensities: the probability of choosing each action among those allowed.

        The result has the shape (row of `menu`, action).
        """
        raise NotImplementedError

    def settings(self) -> dict[str, Any]:
        """Return the settings by name, without the large ones that `repr` leaves out."""
        return {field.name: getattr(self, field.name) for field in fields(self) if field.repr}


class Choices(NamedTuple):
    """These are the decisions that a live campaign asks for, one to a row, with what may be sent."""

    states: np.ndarray  # the state of each row
    allowed: np.ndarray  # [row, action]: whether the action may be taken today
    # [state, action]: whether the action can ever be taken in that state, whatever the consumer's
    # recent emails. A learner that plans ahead assumes these for later days.
    usable: np.ndarray


def win_shares(values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Return the share of draws in which each action has the highest value of those allowed.

    `values` has the shape (row, action, draw). `allowed` and the result have the shape (row,
    action).
    """
    best = np.where(allowed[..., None], values, -np.inf).argmax(axis=1)
    return np.stack([(best == action).mean(axis=1) for action in range(allowed.shape[1])], axis=1)


def summarise_draws(values: np.ndarray, legal: np.ndarray) -> dict[str, np.ndarray]:
    """Return the summary for `Learner.beliefs`, from values of shape (state, action, draw)."""
    low, high = np.quantile(values, INTERVAL_QUANTILES, axis=2)
    return {
        "mean": values.mean(axis=2),
        "low": low,
        "high": high,
        "p_best": win_shares(values, legal),
    }


def matching_counts(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the alpha and beta of the Beta distribution with the draws' mean and variance.

    This is the method of moments. The draws are on the last axis of `values`. Clipping keeps both
    counts positive and finite, even where all draws are equal.
    """
    mean = values.mean(axis=-1, dtype=np.float64).clip(1e-8, 1 - 1e-8)
    total = (mean * (1 - mean) / values.var(axis=-1).clip(1e-14) - 1).clip(1, 1e12)
    return mean * total, (1 - mean) * total


def option(setting: str) -> str:
    """Return the command-line flag of a setting, such as --half-life for `half_life`."""
    return "--" + setting.replace("_", "-")


def check_range(
    learner: Learner, setting: str, low: float, high: float = math.inf, ends: str = "()"
) -> None:
    """Raise `CfoError` if the learner's setting lies outside an interval. A setting of None passes.

    `ends` holds the interval's two brackets: "(]" means above `low` and at most `high`.
    """
    value = getattr(learner, setting)
    if value is None:
        return
    if not isinstance(value, int | float | np.number):
        raise CfoError(f"{option(setting)} must be a number, not {value!r}.")
    includes_low, includes_high = ends.startswith("["), ends.endswith("]")
    is_high_enough = value >= low if includes_low else value > low
    is_low_enough = value <= high if includes_high else value < high
    wanted = f"{'at least' if includes_low else 'above'} {low:g}"
    if high < math.inf:
        wanted += f" and {'at most' if includes_high else 'below'} {high:g}"
    require(is_high_enough and is_low_enough, f"{option(setting)} must be {wanted}, not {value:g}.")
