"""Provide `cfo calibrate`, which fits the paper's behaviour models and stores the exported world."""

from collections.abc import Sequence
from dataclasses import dataclass

from cfo.base.errors import quoted, require, suggest
from cfo.base.files.tables import atomically
from cfo.base.progress import log
from cfo.calibration.calibrate import RECIPES, Calibrated, calibrate_counts
from cfo.calibration.start import Start
from cfo.etl.days.ingested import Logs
from cfo.etl.days.lab_counts import calendar_counts, cut_counts
from cfo.mdp.funnel import MODELS
from cfo.mdp.table import world_table
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.results import CalibrationResult
from cfo.store.workspace import Place, Workspace
from cfo.store.worlds import logs_stamp

_NO_SEND_TIMES = (
    "The logs do not show which purchases came before the day's email was due, so the world and its "
    "policy may flatter sending nothing."
)


@dataclass(frozen=True)
class LogsFit:
    calibrated: Calibrated
    logs_stamp: str | None  # a digest of the days that were fitted
    is_cut: bool  # whether counting days from send time to send time changed them


def calibrate(
    model: int | str = 12,
    *,
    recipe: str = "default",
    min_support: int = 0,
    workspace: Place | None = None,
) -> CalibrationResult:
    """Fit and score one of the twelve models, or "all". Models 7 to 12 export their world."""
    models = [number for number in MODELS if str(model).lower() in (str(number), "all")]
    require(models, f"--model must be a number from 1 to 12, or all, not {quoted(model)}.")
    check_recipe(recipe)
    require(min_support >= 0, "--min-support must be 0 or more.")
    place = Workspace(workspace)
    fit = fit_logs(place, models, recipe, min_support)
    with place.open(write=True, with_events=False) as store:
        _keep(store, fit)
    for warning in fit.calibrated.result.warnings:
        log.warning(warning)
    return fit.calibrated.result


def check_recipe(recipe: str) -> None:
    require(recipe in RECIPES, f"--recipe {quoted(recipe)} is unknown. {suggest(recipe, RECIPES)}")


def fit_logs(place: Workspace, models: Sequence[int], recipe: str, min_support: int) -> LogsFit:
    """Fit the models to the workspace's logs, and store nothing."""
    with place.open() as store:
        logs = Logs(store)
        counts = calendar_counts(logs) if recipe == "paper" else cut_counts(logs)
        stamp = logs_stamp(store)
    calibrated = calibrate_counts(
        counts.cells,
        logs.funnel,
        models,
        recipe=recipe,
        min_support=min_support,
        late_share=logs.ingested.late_response_share,
        start=Start(counts.converted_before, counts.reached),
    )
    if not logs.context.send_times.is_known:
        calibrated.result.warnings.append(_NO_SEND_TIMES)
    calibrated.result.warnings.extend(logs.ingested.lasting_doubts)
    return LogsFit(calibrated, stamp, counts.is_changed)


def _keep(store: Store, fit: LogsFit) -> None:
    """Store the scores, world and boosters. Other models' scores stay if they are of the same logs."""
    done, stamp = fit.calibrated, fit.logs_stamp
    fresh, before = done.result.models, notes.SCORES.read(store)
    kept = before.models if before and before.logs_stamp == stamp else []
    merged = {(row.recipe, row.model): row for row in [*kept, *fresh]}
    notes.SCORES.write(store, notes.Scores(stamp, [merged[key] for key in sorted(merged)]))
    if done.world is not None and done.reliability is not None:
        store.write("world", world_table(done.world))
        store.write("reliability", done.reliability)
        facts = notes.fields_of(done.result, CalibrationResult)
        notes.CALIBRATION.write(
            store,
            notes.Calibration(**facts, logs_stamp=stamp, recipe=fresh[0].recipe, is_cut=fit.is_cut),
        )
    folder = store.folder / "models"
    current = tuple(f"model-{model}-{recipe}-" for recipe, model in merged)
    for file in folder.glob("model-*.json"):
        if not file.name.startswith(current):
            file.unlink()
    for name, content in done.boosters.items():
        with atomically(folder / name) as partial:
            partial.write_bytes(content)
