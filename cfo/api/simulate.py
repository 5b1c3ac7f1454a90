"""cfo simulate."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cfo.algorithms.learning.learner import Learner
from cfo.base.errors import CfoError, import_extra, require
from cfo.base.progress import log
from cfo.mdp.table import WorldSource, read_world
from cfo.mdp.world import World
from cfo.sim.cluster import run_on_cluster
from cfo.sim.demo_world import demo_world
from cfo.sim.entries import build_entries
from cfo.sim.experiment import Experiment
from cfo.sim.race import SimulationResult, run_race
from cfo.sim.workers import run_in_threads
from cfo.store import notes
from cfo.store.simulations import keep_beliefs, keep_simulation
from cfo.store.workspace import Place, Workspace
from cfo.store.worlds import stored_world, world_stamp

if TYPE_CHECKING:
    from cfo.sim.environment import FunnelEnv

CALIBRATED, BUILT_IN = "the calibrated world", "the built-in demo world"


def simulate(
    algo: str | Learner | Sequence[str | Learner] = "pmfabl",
    *,
    world: WorldSource | None = None,
    consumers: int = 500_000,
    seeds: int = 10,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    arrivals: int | None = None,
    shift_at: int | None = None,
    shift_until: int | None = None,
    shift_to: WorldSource | None = None,
    sweep: Mapping[str, Sequence[float]] | None = None,
    snapshot_at: Sequence[int] = (),
    snapshot_state: Mapping[str, Any] | None = None,
    workspace: Place | None = None,
    **settings: Any,
) -> SimulationResult:
    """Race learners on a world, and keep the results in the workspace.

    `settings` are those of the learners, such as `epsilon=0.05`, `priors=FILE` or `sees=10`.
    `scheduler` is a Dask scheduler's address or a `distributed.Client`.
    """
    algos = [algo] if isinstance(algo, str | Learner) else algo
    given = {name: value for name, value in settings.items() if value is not None}
    entries = build_entries(algos, given, sweep or {})
    require(jobs is None or jobs >= 1, "--jobs must be at least 1.")
    place = Workspace(workspace)
    chosen, name, stamp = _choose_world(place, world)
    experiment = Experiment(
        chosen,
        consumers,
        seeds,
        seed,
        arrivals,
        shift_at,
        shift_until,
        None if shift_to is None else read_world(shift_to),
        tuple(snapshot_at),
        snapshot_state or {},
    )
    runner = partial(run_on_cluster, scheduler) if scheduler else partial(run_in_threads, jobs)
    result = run_race(experiment, entries, name, runner)
    if snapshot_at and result.snapshots.is_empty():
        log.warning(
            "There are no snapshots: only ts, mfabl, pmfabl, hybrid and pooled hold beliefs."
        )
    try:
        with place.open(write=True, with_events=False) as store:
            tables = {"runs": result.runs, "curves": result.curves, "snapshots": result.snapshots}
            keep_simulation(store, result, stamp, **tables)
            keep_beliefs(store, result.beliefs)
    except CfoError as error:  # Minutes of work are worth showing even so.
        log.warning(f"The results were not kept. {error}")
    return result


def gym_env(world: WorldSource | None = None, *, workspace: Place | None = None) -> "FunnelEnv":
    """A world as a Gymnasium environment; by default the one that `simulate` would use."""
    import_extra("gymnasium", "gym")
    from cfo.sim.environment import FunnelEnv

    return FunnelEnv(_choose_world(Workspace(workspace), world)[0])


def _choose_world(place: Workspace, source: WorldSource | None) -> tuple[World, str, str | None]:
    """The world, its name and, if it is the workspace's, what marks that calibration."""
    if source is not None:
        name = Path(source).name if isinstance(source, str | Path) else "the given world"
        return read_world(source), name, None
    if place.exists():
        with place.open(with_events=False) as store:
            if logs := notes.LOGS.read(store):
                for doubt in logs.lasting_doubts if logs.outcomes["convert"] else []:
                    log.warning(doubt)
                return stored_world(store), CALIBRATED, world_stamp(store)
    log.info(f"No logs have been ingested into {place.name}, so this is {BUILT_IN} (synthetic).")
    return demo_world(), BUILT_IN, None
