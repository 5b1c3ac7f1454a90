"""What both recipes share: boosting five folds in step, and the shape of their results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import xgboost

from cfo.base.threads import side_by_side

# One thread a booster keeps its sums in one order; the folds run side by side instead.
COMMON = {"nthread": 1, "tree_method": "hist", "verbosity": 0, "disable_default_eval_metric": True}


class Model(Protocol):
    def chances(self, ids: np.ndarray) -> np.ndarray:
        """[cell, outcome]."""

    def boosters(self) -> dict[str, xgboost.Booster]: ...


@dataclass(frozen=True)
class Fitted:
    """A recipe's work on one feature set. The arrays are [fold, cell, outcome]."""

    folds: list[int]  # those with days in them
    counts: np.ndarray  # what was cross-validated
    emailed: np.ndarray
    without_fold: list[Model]  # one for each of `folds`
    final: Model
    rounds: dict[str, int]
    holdout_model: Model | None = None


class Booster:
    """An xgboost booster that grows a round at a time, watched on rows that it does not see."""

    def __init__(
        self,
        settings: dict[str, Any],
        train: xgboost.DMatrix,
        test: xgboost.DMatrix,
        loss: Callable[[np.ndarray], float],
    ) -> None:
        self.booster = xgboost.Booster(COMMON | settings, [train, test])
        self._train, self._test, self._loss = train, test, loss

    def loss(self) -> float:
        return self._loss(self.booster.predict(self._test)) if self._test.num_row() else 0.0

    def grow(self) -> float:
        if self._train.num_row():
            self.booster.update(self._train, self.booster.num_boosted_rounds())
        return self.loss()


def choose_rounds(
    folds: Sequence[Booster], most: int, patience: int, least: int, tolerance: float = 0.0
) -> int:
    """The most rounds, from `least` up, whose loss over the folds is within `tolerance` of the lowest."""
    best, lowest = least, sum(fold.loss() for fold in folds) if least == 0 else np.inf
    for rounds in range(1, most + 1):
        loss = sum(side_by_side(Booster.grow, folds))
        if loss < lowest + tolerance:
            best, lowest = rounds, min(loss, lowest)
        elif rounds - best >= patience:
            break
    return best


def first_rounds(booster: xgboost.Booster, rounds: int) -> xgboost.Booster | None:
    rounds = min(rounds, booster.num_boosted_rounds())
    return booster[:rounds] if rounds else None
