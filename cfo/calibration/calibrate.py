"""Fit and score some of the twelve models, and export the world of the last that sees emails."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from cfo.base.errors import require
from cfo.base.progress import progress
from cfo.base.threads import side_by_side
from cfo.calibration import trust
from cfo.calibration.boosting import Model
from cfo.calibration.cells import FOLDS, Cells
from cfo.calibration.default import fit_default
from cfo.calibration.evidence import no_effect_p_value
from cfo.calibration.paper import fit_paper
from cfo.calibration.scores import reliability, score
from cfo.calibration.start import Start
from cfo.calibration.uncertainty import posterior_error
from cfo.calibration.worlds import export_world, held_out_values
from cfo.mdp.funnel import CONVERT, MODELS, Funnel
from cfo.mdp.states import check_size
from cfo.mdp.world import World
from cfo.store.results import CalibrationResult, Conversion

RECIPES = {"default": fit_default, "paper": fit_paper}


@dataclass(frozen=True)
class Calibrated:
    result: CalibrationResult
    boosters: dict[str, bytes]  # by file name, in xgboost's JSON
    world: World | None
    reliability: pl.DataFrame | None


def calibrate_counts(
    counts: pl.DataFrame,
    funnel: Funnel,
    models: Sequence[int],
    recipe: str = "default",
    min_support: int = 0,
    late_share: float | None = None,
    start: Start | None = None,
) -> Calibrated:
    """`counts` has fold, holdout, the state columns, action, outcome and days."""
    require(
        counts["fold"].n_unique() > 1,
        "The logs have too few consumers to hold any out for scoring. Ingest more of them.",
    )
    for model in models:
        check_size(funnel.seen_by(model))
    scores, boosters, warnings = [], {}, _thin_data(counts, funnel.horizon)
    start = start or Start()
    logged = float(trust.conversions_by_day(counts)["share"].sum())
    rates = start.rates(Conversion(logged))
    exported = max((model for model in models if MODELS[model].email), default=None)
    world = support = curve = None
    # One BLAS thread: the sums then come in one order on any machine.
    with threadpool_limits(1), progress("Fitting", len(models) + bool(exported)) as advance:
        for model in models:
            cells = Cells(counts, funnel, model)
            fitted = RECIPES[recipe](cells)
            predicted = _predictions(fitted.without_fold, cells)
            scores.append(score(cells, fitted, predicted, model, recipe))
            for name, booster in fitted.final.boosters().items():
                boosters[f"model-{model}-{recipe}-{name}.json"] = bytes(booster.save_raw("json"))
            advance(1)
            if model == exported:
                world = export_world(cells, fitted.final, cells.support.sum(axis=0))
                conversions = int(cells.counts[..., CONVERT].sum())
                values = held_out_values(cells, fitted, min_support) if conversions else [0.0, 0.0]
                p_value = no_effect_p_value(counts, funnel)
                error = posterior_error(cells, world, min_support)
                rates, support = trust.assess(
                    world, logged, conversions, values, min_support, p_value, error
                )
                rates, support = start.rates(rates), start.support(support)
                if 0 < conversions < trust.HANDFUL:
                    rates = Conversion(rates.logged, rates.modelled)
                warnings += trust.warnings_about(world, rates, support, late_share)
                curve = reliability(fitted, predicted)
                advance(1)
    states = world.layout.shape[0] if world else None
    result = CalibrationResult(
        scores, rates, exported, states, support, trust.ASSOCIATION, warnings
    )
    return Calibrated(result, boosters, world, curve)


def _predictions(models: list[Model], cells: Cells) -> list[np.ndarray]:
    return list(side_by_side(lambda model: model.chances(cells.ids), models))


def _thin_data(counts: pl.DataFrame, horizon: int) -> list[str]:
    found = []
    followed = int(counts["day"].to_numpy().max())
    if followed < horizon:
        found.append(
            f"No path in the logs goes past day {followed} of {horizon}: the logged rate covers only "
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
