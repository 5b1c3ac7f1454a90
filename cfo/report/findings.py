"""Everything that the report shows, read from the workspace at one moment. It has no consumer id."""

import json
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from cfo.calibration.trust import conversions_by_day
from cfo.etl.logs import Logs
from cfo.etl.totals import tally
from cfo.live.evaluate import Evaluation, evaluate_campaign, has_decisions
from cfo.mdp.table import read_world
from cfo.mdp.world import World
from cfo.stored import Place, logs_stamp, world_is_stale, world_stamp
from cfo.workspace import Store, Workspace

Json = dict[str, Any]
ACTIVITIES = ("received", "opened", "clicked")


@dataclass
class Findings:
    logs: Json | None = None
    is_demo: bool = False
    activity: pl.DataFrame | None = None  # kind, emails, consumers, converted
    by_day: pl.DataFrame | None = None
    converted_after_horizon: int = 0
    scores: list[Json] = field(default_factory=list)
    calibration: Json | None = None
    world: World | None = None
    world_is_stale: bool = False
    reliability: pl.DataFrame | None = None
    # Each of these four is the stored summary of the latest simulation of its kind.
    race: Json | None = None
    shift: Json | None = None
    sweep: Json | None = None
    watched: Json | None = None
    curves: pl.DataFrame | None = None  # of the race
    snapshots: pl.DataFrame | None = None  # of the one watched
    campaign: Evaluation | None = None


def findings(workspace: Place | None = None) -> Findings:
    """Read once, to draw several charts from."""
    found = Findings()
    with Workspace(workspace).open() as store:
        if store.note("logs"):
            _read_logs(store, found)
        scores = store.note("scores")
        found.scores = scores["models"] if scores else []
        found.calibration, table = store.note("calibration"), store.read("world")
        if table is not None:
            found.world, found.reliability = read_world(table), store.read("reliability")
            found.world_is_stale = world_is_stale(store)
        found.world_is_stale |= bool(scores) and scores["logs_stamp"] != logs_stamp(store)
        _read_simulations(store, found)
    return found


def _read_logs(store: Store, found: Findings) -> None:
    logs, found.logs = Logs(store), store.note("logs")
    found.is_demo = bool(store.note("demo"))
    rows = [
        (kind, int(emails), consumers, converted.get(emails, 0))
        for kind in ACTIVITIES
        for converted in [tally(store, f"{kind}_converted")]
        for emails, consumers in tally(store, f"{kind}_consumers").items()
    ]
    if rows:
        columns = ["kind", "emails", "consumers", "converted"]
        found.activity = pl.DataFrame(rows, columns, orient="row").sort("kind", "emails")
        found.by_day = conversions_by_day(logs.cells())
    found.converted_after_horizon = tally(store, "consumers").get("converted_after_horizon", 0)
    if has_decisions(store):
        found.campaign = evaluate_campaign(logs)


def _read_simulations(store: Store, found: Findings) -> None:
    stored, curves, snapshots = (
        store.read(name) for name in ("simulations", "curves", "snapshots")
    )
    if stored is None or curves is None or snapshots is None:
        return
    current = world_stamp(store)
    runs = [json.loads(text) | {"number": number} for number, text in stored.iter_rows()]
    for run in runs:
        run["is_own_world"] = bool(current) and run["world_stamp"] == current
        run["is_sweep"] = any(each["swept"] for each in run["results"])
    runs.sort(key=lambda run: (run["is_own_world"], run["number"]), reverse=True)
    found.shift = next((run for run in runs if run["shift"]), None)
    found.sweep = next((run for run in runs if run["is_sweep"]), None)
    found.watched = next((run for run in runs if run["number"] in snapshots["simulation"]), None)
    if found.watched:
        found.snapshots = snapshots.filter(simulation=found.watched["number"], seed=0)
    races = [run for run in runs if not run["shift"] and not run["is_sweep"]]
    if not races:
        return
    # Learners that ran one at a time, under the same conditions, make one race.
    conditions = ("world", "world_stamp", "optimal_conversion", "consumers", "arrivals")
    latest: dict[str, tuple[int, Json]] = {}
    for run in races:
        if all(run[key] == races[0][key] for key in conditions):
            for each in run["results"]:
                latest.setdefault(each["label"], (run["number"], each | {"seeds": run["seeds"]}))
    results = sorted((each for _, each in latest.values()), key=lambda each: -each["pr"])
    found.race = races[0] | {"results": results}
    found.curves = pl.concat(
        curves.filter(simulation=n, label=label) for label, (n, _) in latest.items()
    )
