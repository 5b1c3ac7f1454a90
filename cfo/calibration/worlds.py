"""Worlds from fitted models: the one to export, and those that judge its policy."""

import math

import numpy as np

from cfo.base.threads import side_by_side
from cfo.calibration.boosting import Fitted, Model
from cfo.calibration.cells import Cells
from cfo.calibration.default import fit_judges
from cfo.mdp.funnel import IGNORE
from cfo.mdp.policy import best_policy
from cfo.mdp.solve import as_chances, conversion
from cfo.mdp.world import World


def export_world(cells: Cells, model: Model, support: np.ndarray | None) -> World:
    """What is impossible, or never happened in the whole log, gets the chance 0."""
    ids = cells.of_pair.ravel()
    happened = cells.counts.sum(axis=(0, 1)) > 0
    happened[IGNORE] = True
    chances = model.chances(ids) * cells.possible(ids) * happened
    return World.of_outcomes(cells.layout, chances / chances.sum(axis=1, keepdims=True), support)


def held_out_values(cells: Cells, fitted: Fitted, min_support: int) -> list[float]:
    """For each fold: the policy chosen without it, as valued by a model of that fold alone."""
    support, width = cells.support.sum(axis=0), cells.layout.shape[1]
    # The judge is always cfo's own model: the paper's overstates even the logged rate.
    judges = fit_judges(cells, fitted.folds)

    def value(at: int) -> float:
        fold = fitted.folds[at]
        chooser = export_world(cells, fitted.without_fold[at], support - cells.support[fold])
        least = math.ceil(min_support * (1 - 1 / len(fitted.folds)))
        judge = export_world(cells, judges[at], None)
        return conversion(judge, as_chances(best_policy(chooser, least).policy, width))

    return list(side_by_side(value, range(len(fitted.folds))))
