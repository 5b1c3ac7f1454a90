"""cfo's own recipe. Each question about a day's outcome is answered in three layers.

1. The shared regression of `cfo.pooling`, whose priors are learnt from the data.
2. The cell's own counts, weighed against it by how far cells are seen to stray.
3. Trees on what is left, for as many rounds as cross-validation rewards, often none.
"""

from dataclasses import dataclass, replace

import numpy as np
import xgboost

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
from cfo.pooling.questions import QUESTIONS, Question, outcome_chances
from cfo.pooling.regression import Regression, Trials, sigmoid

MOST_ROUNDS, PATIENCE = 100, 3
SETTINGS = {
    "objective": "binary:logistic",
    "max_depth": 4,
    "eta": 0.2,
    "lambda": 30.0,
    "base_score": 0.5,
}


@dataclass(frozen=True)
class Answer:
    """The model of one question."""

    cells: Cells
    question: Question
    logits: np.ndarray  # layers 1 and 2, for every cell
    trees: xgboost.Booster | None = None

    def chance(self, ids: np.ndarray) -> np.ndarray:
        logits = self.logits[ids]
        if self.trees is not None:
            logits = logits + self.trees.inplace_predict(
                self.cells.features(ids), predict_type="margin", base_margin=np.zeros(len(ids))
            )
        return sigmoid(logits) * self.cells.possible(ids)[:, self.question.yes[0]]

    def rows(self, counts: np.ndarray) -> xgboost.DMatrix:
        """One row a cell: the share of yes, weighted by the times asked."""
        data = _trials(self.cells, self.question, counts)
        return xgboost.DMatrix(
            self.cells.features(data.cell),
            data.successes / data.trials,
            weight=data.trials,
            base_margin=self.logits[data.cell],
            nthread=1,
        )


@dataclass(frozen=True)
class DefaultModel:
    answers: list[Answer]

    def chances(self, ids: np.ndarray) -> np.ndarray:
        answers = {answer.question.name: answer.chance(ids) for answer in self.answers}
        return outcome_chances({"convert": np.zeros(len(ids))} | answers)

    def boosters(self) -> dict[str, xgboost.Booster]:
        return {a.question.name: a.trees for a in self.answers if a.trees is not None}


def _trials(cells: Cells, question: Question, counts: np.ndarray) -> Trials:
    yes, asked = question.counts(counts)
    used = (asked > 0) & cells.possible(cells.ids)[:, question.yes[0]]
    return Trials(cells.ids[used], yes[used], asked[used])


def _questions(cells: Cells) -> list[Question]:
    """What never happened in the whole log gets the chance 0."""
    return [question for question in QUESTIONS if question.counts(cells.counts)[0].any()]


def _without_trees(cells: Cells, question: Question, counts: np.ndarray) -> Answer:
    data, regression = (
        _trials(cells, question, counts),
        Regression(cells.design, question.prior_logit),
    )
    regression.fit(data)
    logits = cells.design.logits(regression.coefficients).ravel()
    shared = sigmoid(logits[data.cell])
    strength = regression.strength(shared)
    yes, no = strength * shared + data.successes, strength * (1 - shared) + data.trials
    logits[data.cell] = np.log(yes / (no - data.successes))
    return Answer(cells, question, logits)


def fit_without_trees(cells: Cells, counts: np.ndarray) -> Model:
    """Layers 1 and 2, which need no cross-validation, on counts per [cell, outcome]."""
    return DefaultModel([_without_trees(cells, question, counts) for question in _questions(cells)])


def _fold_booster(answer: Answer, train: np.ndarray, test: np.ndarray) -> Booster:
    held = _trials(answer.cells, answer.question, test)

    def loss(predicted: np.ndarray) -> float:
        chance = predicted.astype(np.float64).clip(1e-15, 1 - 1e-15)
        failures = held.trials - held.successes
        return float(-(held.successes * np.log(chance) + failures * np.log1p(-chance)).sum())

    return Booster(SETTINGS, answer.rows(train), answer.rows(test), loss)


def _fit_question(cells: Cells, question: Question, folds: list[int]) -> tuple[list[Answer], int]:
    """An answer without each fold, then one on all the data; and the rounds chosen."""
    total = cells.counts.sum(axis=0)
    parts = [total - cells.counts[fold] for fold in folds]
    *answers, final = side_by_side(
        lambda part: _without_trees(cells, question, part), [*parts, total]
    )
    boosters = [
        _fold_booster(answer, part, total - part)
        for answer, part in zip(answers, parts, strict=True)
    ]
    rounds = choose_rounds(boosters, MOST_ROUNDS, PATIENCE, least=0)
    answers = [
        replace(answer, trees=first_rounds(grown.booster, rounds))
        for answer, grown in zip(answers, boosters, strict=True)
    ]
    trees = xgboost.train(COMMON | SETTINGS, final.rows(total), rounds)
    return [*answers, replace(final, trees=trees)], rounds


def fit_default(cells: Cells) -> Fitted:
    folds = np.flatnonzero(cells.counts.any(axis=(1, 2))).tolist()
    fits = {question.name: _fit_question(cells, question, folds) for question in _questions(cells)}
    models: list[Model] = [
        DefaultModel([answers[at] for answers, _ in fits.values()]) for at in range(len(folds) + 1)
    ]
    rounds = {name: chosen for name, (_, chosen) in fits.items()}
    return Fitted(folds, cells.counts, cells.emailed, models[:-1], models[-1], rounds)
