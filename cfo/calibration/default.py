"""cfo's own recipe. Each question about a day's outcome is answered in three layers.

1. The shared regression of `cfo.algorithms.pooling`, whose priors are learnt from the data.
2. The cell's own counts, weighed against it by how far cells are seen to stray.
3. Trees on what is left, for as many rounds as cross-validation rewards, often none.

Conversion decides the policy, and the best policy lives in deep states that a log-loss hardly
notices. So its trees go on while they do no clear harm, and are averaged with plain ones, which
extrapolate in another way.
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

MOST_ROUNDS, PATIENCE = 100, 3
NO_CLEAR_HARM = 2.0  # in log likelihood, over all folds
PLAIN_SHARES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
JUDGES_WEIGHT = 2.0  # see `fit_judges`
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
class Answer:
    """The model of one question."""

    cells: Cells
    dichotomy: Dichotomy
    logits: np.ndarray  # layers 1 and 2, for every cell
    trees: xgboost.Booster | None = None
    plain: "Answer | None" = None
    plain_share: float = 0.0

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
        return sigmoid(self.logit(ids)) * self.cells.possible(ids)[:, self.dichotomy.yes[0]]

    def rows(self, counts: np.ndarray) -> xgboost.DMatrix:
        """One row a cell: the share of yes, weighted by the times asked."""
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
    probabilities: list[Answer]

    def chances(self, ids: np.ndarray) -> np.ndarray:
        probabilities = {answer.dichotomy.name: answer.chance(ids) for answer in self.probabilities}
        return outcome_chances({"convert": np.zeros(len(ids))} | probabilities)

    def boosters(self) -> dict[str, xgboost.Booster]:
        named = {each.dichotomy.name: each for each in self.probabilities}
        named |= {f"{name}-plain": each.plain for name, each in named.items() if each.plain}
        return {name: each.trees for name, each in named.items() if each.trees is not None}


def trials_of(cells: Cells, dichotomy: Dichotomy, counts: np.ndarray) -> Trials:
    yes, trials = dichotomy.counts(counts)
    used = (trials > 0) & cells.possible(cells.ids)[:, dichotomy.yes[0]]
    return Trials(cells.ids[used], yes[used], trials[used])


def _questions(cells: Cells) -> list[Dichotomy]:
    """What never happened in the whole log gets the chance 0."""
    return [dichotomy for dichotomy in DICHOTOMIES if dichotomy.counts(cells.counts)[0].any()]


def _without_trees(
    cells: Cells, dichotomy: Dichotomy, counts: np.ndarray, regression: Regression | None = None
) -> Answer:
    data = trials_of(cells, dichotomy, counts)
    regression = regression or Regression(cells.design, dichotomy.prior_logit)
    regression.fit(data)
    logits = cells.design.logits(regression.coefficients).ravel()
    shared = sigmoid(logits[data.cell])
    strength = regression.strength(shared)
    yes, no = strength * shared + data.successes, strength * (1 - shared) + data.trials
    logits[data.cell] = np.log(yes / (no - data.successes))
    return Answer(cells, dichotomy, logits)


def _by_action_alone(cells: Cells, dichotomy: Dichotomy, counts: np.ndarray) -> Answer:
    data = trials_of(cells, dichotomy, counts)
    yes, trials = (
        np.bincount(data.cell % cells.actions, each, cells.actions)
        for each in (data.successes, data.trials)
    )
    overall = (yes.sum() + 0.5) / (trials.sum() + 1)
    rates = (yes + 1) / (trials + 1 / overall)
    histories = len(cells.space.histories)
    return Answer(cells, dichotomy, np.tile(np.log(rates / (1 - rates)), histories * cells.days))


def fit_judges(cells: Cells, folds: list[int]) -> list[Model]:
    """Layers 1 and 2 on each fold alone.

    A fifth of a log would shrink every effect, and so undervalue any policy. So a judge takes the
    priors' spreads from the whole log, and counts its own days twice.
    """

    def probabilities(dichotomy: Dichotomy) -> list[Answer]:
        whole = Regression(cells.design, dichotomy.prior_logit)
        whole.fit(trials_of(cells, dichotomy, cells.counts.sum(axis=0)))
        weighted = (JUDGES_WEIGHT * cells.counts[fold] for fold in folds)
        return [
            _without_trees(cells, dichotomy, each, whole.with_fixed_priors()) for each in weighted
        ]

    by_question = list(side_by_side(probabilities, _questions(cells)))
    return [DefaultModel([each[at] for each in by_question]) for at in range(len(folds))]


def _loss(held: Trials, predicted: np.ndarray) -> float:
    chance = predicted.astype(np.float64).clip(1e-15, 1 - 1e-15)
    failures = held.trials - held.successes
    return float(-(held.successes * np.log(chance) + failures * np.log1p(-chance)).sum())


def _boosted(
    starts: list[Answer], parts: list[np.ndarray], settings: dict[str, Any], tolerance: float
) -> tuple[list[Answer], int]:
    """Each start is fitted to its part, and the last part is the whole. With the rounds chosen."""
    *probabilities, final = starts
    boosters = []
    for answer, part in zip(probabilities, parts, strict=False):
        test = parts[-1] - part
        loss = partial(_loss, trials_of(answer.cells, answer.dichotomy, test))
        boosters.append(Booster(settings, answer.rows(part), answer.rows(test), loss))
    rounds = choose_rounds(boosters, MOST_ROUNDS, PATIENCE, least=0, tolerance=tolerance)
    probabilities = [
        replace(answer, trees=first_rounds(grown.booster, rounds))
        for answer, grown in zip(probabilities, boosters, strict=True)
    ]
    trees = xgboost.train(COMMON | settings, final.rows(parts[-1]), rounds)
    return [*probabilities, replace(final, trees=trees)], rounds


def _fit_question(cells: Cells, dichotomy: Dichotomy, folds: list[int]) -> tuple[list[Answer], int]:
    """An answer without each fold, then one on all the data; and the rounds chosen."""
    total = cells.counts.sum(axis=0)
    parts = [*(total - cells.counts[fold] for fold in folds), total]
    starts = list(side_by_side(partial(_without_trees, cells, dichotomy), parts))
    if dichotomy.name != "convert":
        return _boosted(starts, parts, SETTINGS, 0.0)
    probabilities, rounds = _boosted(starts, parts, BAGGED, NO_CLEAR_HARM)
    plain = _boosted(
        [_by_action_alone(cells, dichotomy, part) for part in parts], parts, PLAIN, 0.0
    )[0]
    losses = np.zeros(len(PLAIN_SHARES))
    for fold, ours, theirs in zip(folds, probabilities, plain, strict=False):
        held = trials_of(cells, dichotomy, cells.counts[fold])
        one, other = ours.logit(held.cell), theirs.logit(held.cell)
        losses += [_loss(held, sigmoid(one + share * (other - one))) for share in PLAIN_SHARES]
    likelihood = np.exp((losses.min() - losses) / NO_CLEAR_HARM)
    share = float(likelihood @ PLAIN_SHARES / likelihood.sum())
    pairs = zip(probabilities, plain, strict=True)
    return [replace(ours, plain=theirs, plain_share=share) for ours, theirs in pairs], rounds


def fit_default(cells: Cells) -> Fitted:
    folds = np.flatnonzero(cells.counts.any(axis=(1, 2))).tolist()
    fits = {
        dichotomy.name: _fit_question(cells, dichotomy, folds) for dichotomy in _questions(cells)
    }
    models: list[Model] = [
        DefaultModel([probabilities[at] for probabilities, _ in fits.values()])
        for at in range(len(folds) + 1)
    ]
    rounds = {name: chosen for name, (_, chosen) in fits.items()}
    return Fitted(folds, cells.counts, cells.emailed, models[:-1], models[-1], rounds)
