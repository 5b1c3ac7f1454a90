"""Turn a fitted behaviour model into a world, the transition table that simulations run on.

A world flatters its own best policy, since the search for that policy seeks out the model's errors.
So the policy is also valued in worlds that were fitted on other consumers.
"""

import math

import numpy as np

from cfo.base.threads import side_by_side
from cfo.calibration.boosting import Fitted, Model
from cfo.calibration.cells import Cells
from cfo.calibration.default import fit_evaluators
from cfo.mdp.funnel import IGNORE
from cfo.mdp.policy import best_policy
from cfo.mdp.solve import as_chances, conversion
from cfo.mdp.world import World


def export_world(cells: Cells, model: Model, support: np.ndarray | None) -> World:
    """Return the model's world. An outcome that is impossible, or was never logged, gets the chance 0."""
    ids = cells.of_pair.ravel()
    happened = cells.counts.sum(axis=(0, 1)) > 0
    happened[IGNORE] = True
    chances = model.chances(ids) * cells.possible(ids) * happened
    return World.of_outcomes(cells.layout, chances / chances.sum(axis=1, keepdims=True), support)


def held_out_values(cells: Cells, fitted: Fitted, min_support: int) -> list[float]:
    """For each fold, choose the best policy without it, and value that by a model of the fold alone."""
    support, width = cells.support.sum(axis=0), cells.layout.shape[1]
    # The evaluator is always cfo's own model: the paper's overstates even the logged rate.
    evaluators = fit_evaluators(cells, fitted.folds)

    def value(at: int) -> float:
        fold = fitted.folds[at]
        chooser = export_world(cells, fitted.without_fold[at], support - cells.support[fold])
        least = math.ceil(min_support * (1 - 1 / len(fitted.folds)))
        evaluator = export_world(cells, evaluators[at], None)
        return conversion(evaluator, as_chances(best_policy(chooser, least).policy, width))

    return list(side_by_side(value, range(len(fitted.folds))))
