"""Score a behaviour model by AUC and log-loss, as in the paper's Table 1.

`counts` holds days and `chances` holds predicted probabilities, both shaped (cell, outcome). The
scores equal those of the single days behind the counts.
"""

from collections.abc import Iterable

import numpy as np
import polars as pl

from cfo.base.threads import side_by_side
from cfo.calibration.boosting import Fitted
from cfo.calibration.cells import Cells
from cfo.calibration.trust import HANDFUL
from cfo.mdp.funnel import OUTCOMES
from cfo.store.results import ModelScores

_RELIABILITY_BINS = 10


def log_loss(counts: np.ndarray, chances: np.ndarray) -> float:
    return float(-(counts * np.log(chances.clip(1e-15))).sum() / counts.sum())


def class_aucs(counts: np.ndarray, chances: np.ndarray) -> list[float | None]:
    """Return each outcome's AUC against the rest, or None where it never or always happens."""
    days = counts.sum(axis=1)
    return [
        _binary_auc(chances[:, outcome], counts[:, outcome], days - counts[:, outcome])
        for outcome in range(counts.shape[1])
    ]


def _binary_auc(scores: np.ndarray, positives: np.ndarray, negatives: np.ndarray) -> float | None:
    """Return the chance that a positive day scores above a negative one, with ties counting half.

    This is Mann and Whitney's statistic. Importing scikit-learn for it would take a quarter of the
    time of `cfo calibrate`.
    """
    pairs = positives.sum() * negatives.sum()
    if not pairs:
        return None
    _, rank = np.unique(scores, return_inverse=True)
    negatives_at = np.bincount(rank, negatives)
    negatives_below = negatives_at.cumsum() - negatives_at
    return float(np.bincount(rank, positives) @ (negatives_below + negatives_at / 2) / pairs)


def weighted_auc(counts: np.ndarray, aucs: list[float | None]) -> float | None:
    """Return the mean of the outcomes' AUCs, weighted by their frequency."""
    defined = [(auc, n) for auc, n in zip(aucs, counts.sum(axis=0), strict=True) if auc is not None]
    return float(sum(a * n for a, n in defined) / sum(n for _, n in defined)) if defined else None


def _without_rare(aucs: list[float | None], total: np.ndarray) -> list[float | None]:
    """Drop the AUC of an outcome with only a handful of days. `total` has the log's days by outcome."""
    fewer = np.minimum(total, total.sum() - total)
    return [auc if count >= HANDFUL else None for auc, count in zip(aucs, fewer, strict=True)]


def auc(counts: np.ndarray, chances: np.ndarray, total: np.ndarray | None = None) -> float | None:
    """Return the weighted AUC. With `total`, the log's days by outcome, leave out rare outcomes."""
    aucs = class_aucs(counts, chances)
    return weighted_auc(counts, aucs if total is None else _without_rare(aucs, total))


def mean(values: Iterable[float | None]) -> float | None:
    defined = [value for value in values if value is not None]
    return float(np.mean(defined)) if defined else None


def spread(values: Iterable[float | None]) -> float | None:
    defined = [value for value in values if value is not None]
    return float(np.std(defined, ddof=1)) if len(defined) > 1 else None


def _score_fold(
    test: np.ndarray, emailed: np.ndarray, train: np.ndarray, chances: np.ndarray
) -> dict[str, float | None]:
    total = (train + test).sum(axis=0)
    by_class = _without_rare(class_aucs(test, chances), total)
    # Half a day is added, since the test fold may hold all of an outcome.
    seen = train.sum(axis=0) + 0.5 * (train + test).any(axis=0)
    return {
        "auc": weighted_auc(test, by_class),
        "log_loss": log_loss(test, chances),
        "auc_in_sample": auc(train, chances, total),
        "log_loss_in_sample": log_loss(train, chances),
        "auc_email_days": auc(emailed, chances, total),
        "log_loss_no_features": log_loss(test, seen / seen.sum()),
        **dict(zip(OUTCOMES, by_class, strict=True)),
    }


def score(
    cells: Cells, fitted: Fitted, predicted: list[np.ndarray], model: int, recipe: str
) -> ModelScores:
    """Return the scores over the folds. `predicted` has the chances by each of `fitted.without_fold`."""
    total = fitted.counts.sum(axis=0)

    def one(at: int) -> dict[str, float | None]:
        test, emailed = fitted.counts[fitted.folds[at]], fitted.emailed[fitted.folds[at]]
        return _score_fold(test, emailed, total - test, predicted[at])

    folds = list(side_by_side(one, range(len(predicted))))
    means = {key: mean(fold[key] for fold in folds) for key in folds[0]}
    holdout = cells.holdout.sum(axis=0)
    on_holdout = fitted.holdout_model.chances(cells.ids) if fitted.holdout_model else None
    return ModelScores(
        model=model,
        features=cells.sees.describe(),
        recipe=recipe,
        auc_sd=spread(fold["auc"] for fold in folds),
        log_loss_sd=spread(fold["log_loss"] for fold in folds),
        auc_by_class={outcome: means[outcome] for outcome in cells.funnel.outcomes},
        rounds=max(fitted.rounds.values(), default=0),
        rounds_by_booster=fitted.rounds,
        auc_holdout=None if on_holdout is None else auc(holdout, on_holdout, total.sum(axis=0)),
        log_loss_holdout=None if on_holdout is None else log_loss(holdout, on_holdout),
        **{key: value for key, value in means.items() if key not in OUTCOMES},
    )


def reliability(fitted: Fitted, predicted: list[np.ndarray]) -> pl.DataFrame:
    """Return predicted against observed rates, out of sample, in bins of equal expected count."""
    counts, chances = (
        np.vstack([fitted.counts[fold] for fold in fitted.folds]),
        np.vstack(predicted),
    )
    cells = pl.DataFrame(
        {
            "outcome": np.tile(OUTCOMES, len(counts)),
            "days": counts.sum(axis=1).repeat(len(OUTCOMES)),
            "chance": chances.ravel(),
            "seen": counts.ravel(),
        }
    ).filter(pl.col("days") > 0, pl.col("chance") > 0, pl.col("seen").sum().over("outcome") > 0)
    expected = pl.col("days") * pl.col("chance")
    share = (expected.cum_sum() - expected / 2) / expected.sum()
    return (
        cells.sort("outcome", "chance", maintain_order=True)
        .with_columns(bin=(share * _RELIABILITY_BINS).floor().over("outcome"))
        .group_by("outcome", "bin", maintain_order=True)
        .agg(
            predicted=expected.sum() / pl.col("days").sum(),
            observed=pl.col("seen").sum() / pl.col("days").sum(),
            days=pl.col("days").sum().cast(pl.Int64),
        )
        .drop("bin")
    )
