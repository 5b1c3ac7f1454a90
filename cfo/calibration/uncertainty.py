"""Estimate how well the whole log pins down the best policy's conversion rate.

The rate is a function of each cell's logit of converting. Its gradient, with the posterior
covariance of those logits, gives a standard error by the delta method.
"""

import numpy as np

from cfo.algorithms.pooling.dichotomies import DICHOTOMIES
from cfo.algorithms.pooling.regression import Regression
from cfo.calibration.cells import Cells
from cfo.calibration.default import trials_of
from cfo.mdp.funnel import CONVERT
from cfo.mdp.policy import best_policy
from cfo.mdp.solve import as_chances, visits
from cfo.mdp.world import World


def posterior_error(cells: Cells, world: World, min_support: int) -> float:
    """Return the standard error of the best policy's rate, as a share of that rate.

    It is large where the policy lives in states with few logged conversions. Five folds, whose
    evaluators share their priors, can agree there by chance.
    """
    best = best_policy(world, min_support)
    if not best.conversion:
        return 0.0
    design = cells.design
    dichotomy = next(each for each in DICHOTOMIES if each.name == "convert")
    data = trials_of(cells, dichotomy, cells.counts.sum(axis=0))
    regression = Regression(design, dichotomy.prior_logit)
    regression.fit(data)

    met = visits(world, as_chances(best.policy, world.layout.shape[1]))
    slopes = met * world.outcome_chances[..., CONVERT] * (1 - best.q)  # by a pair's logit
    size = design.n_histories * design.n_contexts
    gradient = np.bincount(cells.of_pair.ravel(), slopes.ravel(), size)
    # A cell follows the regression only as far as its own days leave it unknown.
    information = np.bincount(data.cell, data.successes * (1 - data.successes / data.trials), size)
    unknown = 1 / (1 + regression.overdispersion * information)
    shared = design.sums(
        np.arange(design.n_histories), (gradient * unknown).reshape(design.n_histories, -1)
    )
    variance = ((regression.root @ shared) ** 2).sum() + regression.overdispersion * (
        gradient**2 @ unknown
    )
    return float(np.sqrt(variance) / best.conversion)
