"""Fit a behaviour model, which predicts a person's response on one day, by cfo's own recipe.

The model becomes a *world*, the table of transitions that simulations run on. paper.py has the
other recipe, that of Iyengar and Singal's paper. The data come summed into *cells* (cells.py). A
cell is a history of emails, a day of the funnel and an action, and its id is
(history * days + day) * actions + action. `Cells.counts` holds the logged person-days, with the
shape (fold, cell, outcome). People are split into five folds for cross-validation.

A day's outcome is split into nested yes-or-no questions, called dichotomies: did the person convert,
else unsubscribe, else open, and if so click? Each has a binary model of three layers.

1. A logistic regression that all cells share, with priors learnt by empirical Bayes.
2. The cell's own counts, shrunk toward that regression by a beta-binomial model.
3. Boosted trees on the residuals, for as many rounds as cross-validation rewards, often none.

Conversion decides the policy, and the best policy visits rare states that hardly move a log-loss.
So the trees for conversion are bagged, and go on while they do no clear harm. Their logits are then
averaged with those of plain trees, which start from each action's rate and extrapolate differently.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xgboost

from cfo.algorithms.pooling.dichotomies import DICHOTOMIES, Dichotomy, outcome_chances
from cfo.algorithms.pooling.regression import Regression, Trials, sigmoid
from cfo.base.threads import side_by_side
from cfo.calibration.boosting import (
    COMMON,
    Booster,
    Fitted,
    Model,
    choose_rounds,
    first_rounds,
)
from cfo.calibration.cells import Cells

MOST_ROUNDS, PATIENCE = 100, 3  # Boosting ends after `PATIENCE` rounds in a row that do not help.
# A loss in log likelihood, summed over the folds, that may be only noise. It is both the tolerance
# of early stopping and the scale on which `_plain_share` compares losses.
NO_CLEAR_HARM = 2.0
PLAIN_SHARES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)  # the weights that are tried for the plain trees
# `fit_evaluators` multiplies a fold's counts by this, so that the priors shrink its effects less.
# The value is a choice, and does not follow from the number of folds.
EVALUATORS_WEIGHT = 2.0
SETTINGS = {
    "objective": "binary:logistic",
    "max_depth": 4,
    "eta": 0.2,
    "lambda": 30.0,
    "base_score": 0.5,
}
# Each tree sees a part of the cells and columns, which smooths their sum.
BAGGED = SETTINGS | {
    "eta": 0.1,
    "lambda": 20.0,
    "subsample": 0.7,
    "colsample_bynode": 0.6,
    "seed_per_iteration": True,
}
PLAIN = SETTINGS | {"eta": 0.25, "lambda": 2.0}


@dataclass(frozen=True)
class BinaryModel:
    """This predicts the answer to one dichotomy, in any cell."""

    cells: Cells
    dichotomy: Dichotomy
    logits: np.ndarray  # layers 1 and 2, for every cell
    trees: xgboost.Booster | None = None
    plain: "BinaryModel | None" = None  # the plain trees, for conversion only
    plain_share: float = 0.0  # their weight in the average of logits

    def logit(self, ids: np.ndarray) -> np.ndarray:
        logits = self.logits[ids]
        if self.trees is not None and len(ids):
            logits = logits + self.trees.inplace_predict(
                self.cells.features(ids), predict_type="margin", base_margin=np.zeros(len(ids))
            )
        if self.plain is not None:
            logits = logits + self.plain_share * (self.plain.logit(ids) - logits)
        return logits

    def chance(self, ids: np.ndarray) -> np.ndarray:
        """Return the probability of a yes in each cell, which is 0 where a yes cannot happen."""
        # `yes` lists the outcomes that count as a yes. Only "open" has two, an open and a click,
        # and where an open is impossible (no email went) so is a click. So the first decides.
        return sigmoid(self.logit(ids)) * self.cells.possible(ids)[:, self.dichotomy.yes[0]]

    def rows(self, counts: np.ndarray) -> xgboost.DMatrix:
        """Return xgboost's rows: each cell's share of successes, weighted by its trials."""
        data = trials_of(self.cells, self.dichotomy, counts)
        return xgboost.DMatrix(
            self.cells.features(data.cell),
            data.successes / data.trials,
            weight=data.trials,
            base_margin=self.logits[data.cell],
            nthread=1,
        )


@dataclass(frozen=True)
class DefaultModel:
    binary_models: list[BinaryModel]

    def chances(self, ids: np.ndarray) -> np.ndarray:
        """Return each outcome's probability in these cells, with the shape (cell, outcome)."""
        probabilities = {each.dichotomy.name: each.chance(ids) for each in self.binary_models}
        # `outcome_chances` takes any missing dichotomy as 0. The default for conversion only gives
        # the result a row for each cell if no dichotomy was fitted at all.
        return outcome_chances({"convert": np.zeros(len(ids))} | probabilities)

    def boosters(self) -> dict[str, xgboost.Booster]:
        named = {each.dichotomy.name: each for each in self.binary_models}
        named |= {f"{name}-plain": each.plain for name, each in named.items() if each.plain}
        return {name: each.trees for name, each in named.items() if each.trees is not None}


def trials_of(cells: Cells, dichotomy: Dichotomy, counts: np.ndarray) -> Trials:
    """Return the successes and trials of the cells that have trials, and in which a yes can happen.

    `counts` has the shape (cell, outcome): it is one fold, or a sum of folds.
    """
    yes, trials = dichotomy.counts(counts)
    used = (trials > 0) & cells.possible(cells.ids)[:, dichotomy.yes[0]]
    return Trials(cells.ids[used], yes[used], trials[used])


def _observed_dichotomies(cells: Cells) -> list[Dichotomy]:
    """Return the dichotomies that ever had a success. The others get the probability 0."""
    return [dichotomy for dichotomy in DICHOTOMIES if dichotomy.counts(cells.counts)[0].any()]


def _without_trees(
    cells: Cells, dichotomy: Dichotomy, counts: np.ndarray, regression: Regression | None = None
) -> BinaryModel:
    """Fit the first two layers: the regression, and each cell's posterior around it."""
    data = trials_of(cells, dichotomy, counts)
    regression = regression or Regression(cells.design, dichotomy.prior_logit)
    regression.fit(data)
    logits = cells.design.logits(regression.coefficients).ravel()
    shared = sigmoid(logits[data.cell])
    # For each cell, this is how many trials the regression's probability is worth as a beta prior.
    # It depends on that probability, since the spread of cells is constant in log-odds.
    strength = regression.strength(shared)
    alpha = strength * shared + data.successes
    beta = strength * (1 - shared) + data.trials - data.successes
    logits[data.cell] = np.log(alpha / beta)
    return BinaryModel(cells, dichotomy, logits)


def _by_action_alone(cells: Cells, dichotomy: Dichotomy, counts: np.ndarray) -> BinaryModel:
    """Return the start of the plain trees: each action's rate, shrunk toward the overall rate."""
    data = trials_of(cells, dichotomy, counts)
    yes, trials = (
        np.bincount(data.cell % cells.actions, each, cells.actions)
        for each in (data.successes, data.trials)
    )
    overall = (yes.sum() + 0.5) / (trials.sum() + 1)
    rates = (yes + 1) / (trials + 1 / overall)
    histories = len(cells.space.histories)
    return BinaryModel(
        cells, dichotomy, np.tile(np.log(rates / (1 - rates)), histories * cells.days)
    )


def fit_evaluators(cells: Cells, folds: list[int]) -> list[Model]:
    """Fit the first two layers on each fold alone, to value a policy that was chosen without it.

    On a fifth of a log the priors would shrink every effect, and so undervalue any policy. So an
    evaluator takes the priors' spreads from the whole log, and gives its fold's counts extra weight
    against them. That overstates its certainty, but worlds.py uses only its point estimates.
    """

    def fit_by_fold(dichotomy: Dichotomy) -> list[BinaryModel]:
        whole = Regression(cells.design, dichotomy.prior_logit)
        whole.fit(trials_of(cells, dichotomy, cells.counts.sum(axis=0)))
        weighted = (EVALUATORS_WEIGHT * cells.counts[fold] for fold in folds)
        return [
            _without_trees(cells, dichotomy, each, whole.with_fixed_priors()) for each in weighted
        ]

    by_dichotomy = list(side_by_side(fit_by_fold, _observed_dichotomies(cells)))
    return [DefaultModel([each[at] for each in by_dichotomy]) for at in range(len(folds))]


def _loss(held: Trials, predicted: np.ndarray) -> float:
    chance = predicted.astype(np.float64).clip(1e-15, 1 - 1e-15)
    failures = held.trials - held.successes
    return float(-(held.successes * np.log(chance) + failures * np.log1p(-chance)).sum())


def _boosted(
    starts: list[BinaryModel], parts: list[np.ndarray], settings: dict[str, Any], tolerance: float
) -> tuple[list[BinaryModel], int]:
    """Add trees to each of `starts`, and return the models and the rounds that were chosen.

    `parts` has the training counts of each start: those without each fold, and last the whole log.
    """
    *fold_starts, final_start = starts
    *fold_parts, whole = parts
    boosters = []
    for start, train in zip(fold_starts, fold_parts, strict=True):
        test = whole - train
        loss = partial(_loss, trials_of(start.cells, start.dichotomy, test))
        boosters.append(Booster(settings, start.rows(train), start.rows(test), loss))
    rounds = choose_rounds(boosters, MOST_ROUNDS, PATIENCE, least=0, tolerance=tolerance)
    fold_models = [
        replace(start, trees=first_rounds(grown.booster, rounds))
        for start, grown in zip(fold_starts, boosters, strict=True)
    ]
    final_trees = xgboost.train(COMMON | settings, final_start.rows(whole), rounds)
    return [*fold_models, replace(final_start, trees=final_trees)], rounds


def _plain_share(
    cells: Cells, folds: list[int], layered: list[BinaryModel], plain: list[BinaryModel]
) -> float:
    """Return the weight of the plain trees, as a weighted mean of `PLAIN_SHARES`.

    Each candidate is weighted by its held-out likelihood to the power 1 / `NO_CLEAR_HARM`. So those
    whose losses differ only by noise get similar weights, and none wins outright.
    """
    losses = np.zeros(len(PLAIN_SHARES))
    for position, fold in enumerate(folds):
        held = trials_of(cells, layered[position].dichotomy, cells.counts[fold])
        logit = layered[position].logit(held.cell)
        toward_plain = plain[position].logit(held.cell) - logit
        losses += [_loss(held, sigmoid(logit + share * toward_plain)) for share in PLAIN_SHARES]
    likelihood = np.exp((losses.min() - losses) / NO_CLEAR_HARM)
    return float(likelihood @ PLAIN_SHARES / likelihood.sum())


def _fit_dichotomy(
    cells: Cells, dichotomy: Dichotomy, folds: list[int]
) -> tuple[list[BinaryModel], int]:
    """Return a model without each fold and then one on all the data, and the rounds chosen."""
    total = cells.counts.sum(axis=0)
    parts = [*(total - cells.counts[fold] for fold in folds), total]
    starts = list(side_by_side(partial(_without_trees, cells, dichotomy), parts))
    if dichotomy.name != "convert":
        return _boosted(starts, parts, SETTINGS, tolerance=0.0)
    layered, rounds = _boosted(starts, parts, BAGGED, tolerance=NO_CLEAR_HARM)
    plain_starts = [_by_action_alone(cells, dichotomy, part) for part in parts]
    plain, _ = _boosted(plain_starts, parts, PLAIN, tolerance=0.0)
    share = _plain_share(cells, folds, layered, plain)
    averaged = [
        replace(model, plain=plain_model, plain_share=share)
        for model, plain_model in zip(layered, plain, strict=True)
    ]
    return averaged, rounds


def fit_default(cells: Cells) -> Fitted:
    """Fit one model without each fold that has data, and one on the whole log."""
    folds = np.flatnonzero(cells.counts.any(axis=(1, 2))).tolist()
    fits = {
        dichotomy.name: _fit_dichotomy(cells, dichotomy, folds)
        for dichotomy in _observed_dichotomies(cells)
    }
    models: list[Model] = [
        DefaultModel([binary_models[at] for binary_models, _ in fits.values()])
        for at in range(len(folds) + 1)
    ]
    return Fitted(
        folds=folds,
        counts=cells.counts,
        emailed=cells.emailed,
        without_fold=models[:-1],
        final=models[-1],
        rounds={name: rounds for name, (_, rounds) in fits.items()},
    )
