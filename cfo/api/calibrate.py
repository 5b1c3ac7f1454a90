"""cfo calibrate."""

from cfo.base.errors import quoted, require, suggest
from cfo.base.files.tables import atomically
from cfo.base.progress import log
from cfo.calibration.calibrate import RECIPES, Calibrated, calibrate_counts
from cfo.etl.days.ingested import Logs
from cfo.mdp.funnel import MODELS
from cfo.mdp.table import world_table
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.results import CalibrationResult
from cfo.store.workspace import Place, Workspace
from cfo.store.worlds import logs_stamp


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
    require(recipe in RECIPES, f"--recipe {quoted(recipe)} is unknown. {suggest(recipe, RECIPES)}")
    require(min_support >= 0, "--min-support must be 0 or more.")
    place = Workspace(workspace)
    with place.open() as store:
        logs = Logs(store)
        counts, stamp = logs.cells(), logs_stamp(store)
    late_share = logs.ingested.late_response_share
    done = calibrate_counts(counts, logs.funnel, models, recipe, min_support, late_share)
    done.result.warnings.extend(logs.ingested.lasting_doubts)
    with place.open(write=True) as store:
        _keep(store, done, stamp)
    for warning in done.result.warnings:
        log.warning(warning)
    return done.result


def _keep(store: Store, done: Calibrated, stamp: str | None) -> None:
    """Scores of other models stay for as long as they are of the same logs."""
    fresh, before = done.result.models, notes.SCORES.read(store)
    kept = before.models if before and before.logs_stamp == stamp else []
    merged = {(row.recipe, row.model): row for row in [*kept, *fresh]}
    notes.SCORES.write(store, notes.Scores(stamp, [merged[key] for key in sorted(merged)]))
    if done.world is not None and done.reliability is not None:
        store.write("world", world_table(done.world))
        store.write("reliability", done.reliability)
        facts = notes.fields_of(done.result, CalibrationResult)
        notes.CALIBRATION.write(
            store, notes.Calibration(**facts, logs_stamp=stamp, recipe=fresh[0].recipe)
        )
    folder = store.folder / "models"
    current = tuple(f"model-{model}-{recipe}-" for recipe, model in merged)
    for file in folder.glob("model-*.json"):
        if not file.name.startswith(current):
            file.unlink()
    for name, content in done.boosters.items():
        with atomically(folder / name) as partial:
            partial.write_bytes(content)
