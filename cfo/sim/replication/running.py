"""Run one of the paper's studies a few learners at a time, and keep each batch as it finishes.

A run's random numbers depend only on the seed and the run's number. So a study gives the same
results whether it is run at once, or stopped and resumed.
"""

import math
from dataclasses import asdict

from cfo.base.digest import digest
from cfo.base.progress import progress
from cfo.mdp.world import World
from cfo.sim.race import Runner, SimulationResult, run_race
from cfo.sim.replication.results import Belief, Row, StudyResult
from cfo.sim.replication.studies import Study
from cfo.store.reproduction import FinishedParts
from cfo.store.results import LearnerResult


def run_study(
    study: Study,
    world: World,
    *,
    world_key: str,
    seed: int,
    runner: Runner,
    runs_per_batch: int,
    finished: FinishedParts,
) -> StudyResult:
    """Return the study's results. `world_key` is a digest of the world, for the keys of its parts."""
    entries = study.entries()
    keys = {entry.label: digest(world_key, asdict(study), seed, entry.label) for entry in entries}
    missing = [entry for entry in entries if keys[entry.label] not in finished]
    experiment = study.experiment(world, seed)
    batch_size = math.ceil(runs_per_batch / study.seeds)
    with progress(study.title, len(missing)) as advance:
        for first in range(0, len(missing), batch_size):
            batch = missing[first : first + batch_size]
            race = run_race(experiment, batch, "the world", runner, advance)
            finished.keep({keys[result.label]: _row(race, result) for result in race.results})
    rows = [finished.read(key, Row) for key in keys.values()]
    return StudyResult(
        name=study.name,
        title=study.title,
        consumers=study.consumers,
        seeds=study.seeds,
        shift=study.shift,
        results=[row.result for row in rows],
        curves={row.result.label: row.curve for row in rows},
        beliefs=[belief for row in rows for belief in row.beliefs],
    )


def _row(race: SimulationResult, result: LearnerResult) -> Row:
    curve = race.curves.filter(label=result.label).select("consumers", "pr")
    snapshots = race.snapshots.filter(label=result.label, seed=0)
    beliefs = snapshots.select("consumers", "action", "mean", "low", "high", "p_best")
    return Row(result, dict(curve.rows()), [Belief(**belief) for belief in beliefs.to_dicts()])
