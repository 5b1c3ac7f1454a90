"""Fit and score some of the paper's twelve behaviour models, and export a world from one of them.

A model predicts a day's outcome from some of the day, the emails received, the opens and clicks, and
today's email. Only a model that sees today's email can give a world, which is the transition table
that simulations run on. The last such model that was asked for is exported.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from cfo.base.errors import require
from cfo.base.progress import progress
from cfo.base.threads import side_by_side
from cfo.calibration import trust
from cfo.calibration.boosting import Fitted
from cfo.calibration.cells import FOLDS, Cells
from cfo.calibration.default import fit_default
from cfo.calibration.evidence import no_effect_p_value
from cfo.calibration.paper import fit_paper
from cfo.calibration.scores import reliability, score
from cfo.calibration.start import Start
from cfo.calibration.support import policy_support
from cfo.calibration.uncertainty import posterior_error
from cfo.calibration.worlds import export_world, held_out_values
from cfo.mdp.funnel import CONVERT, MODELS, Funnel
from cfo.mdp.states import check_size
from cfo.mdp.world import World
from cfo.store.results import CalibrationResult, Conversion, ModelScores

RECIPES = {"default": fit_default, "paper": fit_paper}


@dataclass(frozen=True)
class Calibrated:
    result: CalibrationResult
    boosters: dict[str, bytes]  # by file name, in xgboost's JSON
    world: World | None
    reliability: pl.DataFrame | None


@dataclass(frozen=True)
class ScoredModel:
    cells: Cells
    fitted: Fitted
    predicted: list[np.ndarray]  # for each fold, every cell's chances by the fit without that fold
    scores: ModelScores


def fit_and_score(counts: pl.DataFrame, funnel: Funnel, model: int, recipe: str) -> ScoredModel:
    """Fit one model. `counts` has fold, holdout, the state columns, action, outcome and days."""
    require(
        counts["fold"].n_unique() > 1,
        "The logs have too few consumers to hold any out for scoring. Ingest more of them.",
    )
    check_size(funnel.seen_by(model))
    # With one BLAS thread, the sums come in the same order on any machine.
    with threadpool_limits(1):
        cells = Cells(counts, funnel, model)
        fitted = RECIPES[recipe](cells)
        predicted = list(side_by_side(lambda fit: fit.chances(cells.ids), fitted.without_fold))
        return ScoredModel(cells, fitted, predicted, score(cells, fitted, predicted, model, recipe))


def calibrate_counts(
    counts: pl.DataFrame,
    funnel: Funnel,
    models: Sequence[int],
    recipe: str = "default",
    min_support: int = 0,
    late_share: float | None = None,
    start: Start | None = None,
) -> Calibrated:
    """Fit the models to a log's counts of days, and assess the world that is exported.

    `late_share` is the share of responses that came on a later day than their email. `start` says
    what happened before day 1's email was due.
    """
    for model in models:  # A model that is too large is refused before any time goes to the others.
        check_size(funnel.seen_by(model))
    start = start or Start()
    logged = float(trust.conversions_by_day(counts)["share"].sum())
    rates = start.rates(Conversion(logged))
    warnings = _thin_data_warnings(counts, funnel.horizon)
    exported = max((model for model in models if MODELS[model].email), default=None)
    scores, boosters = [], {}
    world = support = reliability_table = None
    steps = len(models) + 1 if exported else len(models)
    with threadpool_limits(1), progress("Fitting", steps) as advance:
        for model in models:
            fit = fit_and_score(counts, funnel, model, recipe)
            scores.append(fit.scores)
            for name, booster in fit.fitted.final.boosters().items():
                boosters[f"model-{model}-{recipe}-{name}.json"] = bytes(booster.save_raw("json"))
            advance(1)
            if model == exported:
                world = export_world(fit.cells, fit.fitted.final, fit.cells.support.sum(axis=0))
                p_value = no_effect_p_value(counts, funnel)
                rates = start.rates(_rates_of_world(world, fit, logged, min_support, p_value))
                support = start.support(policy_support(world, min_support))
                warnings += trust.warnings_about(world, rates, support, late_share)
                reliability_table = reliability(fit.fitted, fit.predicted)
                advance(1)
    result = CalibrationResult(
        models=scores,
        conversion=rates,
        world_model=exported,
        states=world.layout.shape[0] if world else None,
        support=support,
        caveat=trust.ASSOCIATION,
        warnings=warnings,
    )
    return Calibrated(result, boosters, world, reliability_table)


def _rates_of_world(
    world: World, fit: ScoredModel, logged: float, min_support: int, p_value: float
) -> Conversion:
    """Return the world's conversion rates. A handful of conversions gives no rate of the best policy."""
    conversions = int(fit.cells.counts[..., CONVERT].sum())
    values = held_out_values(fit.cells, fit.fitted, min_support) if conversions else [0.0, 0.0]
    rates = trust.best_policy_rates(
        world,
        logged=logged,
        conversions=conversions,
        held_out_values=values,
        min_support=min_support,
        no_effect_p_value=p_value,
        relative_error=posterior_error(fit.cells, world, min_support),
    )
    if 0 < conversions < trust.HANDFUL:
        return Conversion(rates.logged, rates.modelled)
    return rates


def _thin_data_warnings(counts: pl.DataFrame, horizon: int) -> list[str]:
    found = []
    followed = int(counts["day"].to_numpy().max())
    if followed < horizon:
        found.append(
            f"Nobody in the logs gets past day {followed} of {horizon}: the logged rate covers only "
            "those days, and the world guesses at the rest."
        )
    conversions = counts.filter(outcome="convert")["days"].sum()
    if not conversions:
        found.append("The logs have no conversions: the scores are of the other outcomes alone.")
    elif conversions < trust.FEW_CONVERSIONS:
        rough = "Every figure here is rough."
        if conversions < trust.HANDFUL:
            rough = "That is too few for a forecast, or for an AUC of conversion."
        found.append(f"Conversions in the logs: only {conversions}. {rough}")
    folds = counts.group_by("outcome").agg(pl.col("fold").n_unique()).sort("outcome")
    for outcome, present in folds.filter(pl.col("fold") < FOLDS).iter_rows():
        found.append(
            f"'{outcome}' occurs in only {present} of the {FOLDS} folds; its AUC is from those."
        )
    return found
