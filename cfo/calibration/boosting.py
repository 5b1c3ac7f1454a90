"""Choose the number of boosting rounds by cross-validation, for both of the recipes.

A recipe is a way to fit one of the twelve behaviour models: the paper's (paper.py) or cfo's own
(default.py). Each returns a `Fitted`.
"""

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
        """Return each outcome's probability in the cells with these ids, shaped (cell, outcome)."""

    def boosters(self) -> dict[str, xgboost.Booster]: ...


@dataclass(frozen=True)
class Fitted:
    """This holds a recipe's fits of one model. The arrays are shaped (fold, cell, outcome)."""

    folds: list[int]  # those with days in them
    counts: np.ndarray  # the days that were cross-validated
    emailed: np.ndarray  # those of them that had an email
    without_fold: list[Model]  # for each of `folds`, the fit on all the others
    final: Model  # the fit on all the data
    rounds: dict[str, int]  # by booster
    holdout_model: Model | None = None  # the fit on all but the holdout, if the recipe has one


class Booster:
    """This wraps an xgboost booster that grows a round at a time, and gives its loss on test rows."""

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
    """Grow all folds in step, and return the number of rounds that early stopping chooses.

    That is the largest number whose summed loss is within `tolerance` of the lowest so far. It is
    at least `least`, which is 0 or 1. Growing stops after `patience` rounds that were not chosen.
    """
    best = least
    lowest = sum(fold.loss() for fold in folds) if least == 0 else np.inf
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
