"""Fit a behaviour model by the recipe of the paper's first appendix.

It is one multiclass xgboost model of depth 10, whose rounds are chosen by five-fold cross-validation
and checked on a holdout. Weighted cells stand for the days, and give the same fit up to rounding.
"""

from dataclasses import dataclass

import numpy as np
import xgboost

from cfo.base.threads import side_by_side
from cfo.calibration.boosting import COMMON, Booster, Fitted, Model, choose_rounds
from cfo.calibration.cells import Cells
from cfo.mdp.funnel import OUTCOMES

MOST_ROUNDS, PATIENCE = 500, 1
# The paper's xgboost started every class level; today's would start from their frequencies.
SETTINGS = {"objective": "multi:softprob", "max_depth": 10, "eta": 0.1, "base_score": 0.5}


@dataclass(frozen=True)
class PaperModel:
    cells: Cells
    booster: xgboost.Booster

    def chances(self, ids: np.ndarray) -> np.ndarray:
        predicted = self.booster.inplace_predict(self.cells.features(ids)).astype(np.float64)
        chances = np.zeros((len(ids), len(OUTCOMES)))
        chances[:, : predicted.shape[1]] = predicted / predicted.sum(axis=1, keepdims=True)
        return chances

    def boosters(self) -> dict[str, xgboost.Booster]:
        return {"outcome": self.booster}


def settings(cells: Cells) -> dict[str, object]:
    return SETTINGS | {"num_class": len(cells.funnel.outcomes)}


def _rows(cells: Cells, counts: np.ndarray) -> xgboost.DMatrix:
    """Return one row for each cell and outcome, weighted by its days."""
    cell, outcome = np.nonzero(counts)
    features = cells.features(cells.ids[cell])
    return xgboost.DMatrix(features, outcome, weight=counts[cell, outcome], nthread=1)


def fold_booster(cells: Cells, counts: np.ndarray, fold: int) -> Booster:
    seen = counts[fold].any(axis=1)
    held = counts[fold][seen, : len(cells.funnel.outcomes)]

    def loss(predicted: np.ndarray) -> float:
        return float(-(held * np.log(predicted.clip(1e-15), dtype=np.float64)).sum() / held.sum())

    test = xgboost.DMatrix(cells.features(cells.ids[seen]), nthread=1)
    return Booster(settings(cells), _rows(cells, counts.sum(axis=0) - counts[fold]), test, loss)


def fit_paper(cells: Cells) -> Fitted:
    counts, emailed = cells.counts - cells.holdout, cells.emailed - cells.holdout_emailed
    has_holdout = cells.holdout.any() and counts.any(axis=(1, 2)).sum() > 1
    if not has_holdout:
        counts, emailed = cells.counts, cells.emailed
    folds = np.flatnonzero(counts.any(axis=(1, 2))).tolist()
    boosters = list(side_by_side(lambda fold: fold_booster(cells, counts, fold), folds))
    rounds = choose_rounds(boosters, MOST_ROUNDS, PATIENCE, least=1)

    def fit(part: np.ndarray) -> Model:
        rows = _rows(cells, part.sum(axis=0))
        return PaperModel(cells, xgboost.train(COMMON | settings(cells), rows, rounds))

    holdout_model = None
    if has_holdout:
        final, holdout_model = side_by_side(fit, [cells.counts, counts])
    else:
        final = fit(cells.counts)
    return Fitted(
        folds=folds,
        counts=counts,
        emailed=emailed,
        without_fold=[PaperModel(cells, each.booster[:rounds]) for each in boosters],
        final=final,
        rounds={"outcome": rounds},
        holdout_model=holdout_model,
    )
