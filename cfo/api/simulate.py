"""Provide `cfo simulate`, which races learners on a world, and that world for Gymnasium."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cfo.algorithms.learning.learner import Learner
from cfo.base.errors import CfoError, import_extra, require
from cfo.base.progress import log, progress
from cfo.calibration.support import thin_support_warning
from cfo.mdp.table import WorldSource, read_world
from cfo.mdp.world import World
from cfo.sim.cluster import run_on_cluster
from cfo.sim.demo_world import demo_world
from cfo.sim.entries import build_entries
from cfo.sim.experiment import Experiment
from cfo.sim.race import Runner, SimulationResult, run_race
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
    runner = choose_runner(jobs, scheduler)
    place = Workspace(workspace)
    chosen = _choose_world(place, world)
    experiment = Experiment(
        chosen.world,
        consumers=consumers,
        seeds=seeds,
        seed=seed,
        arrivals=arrivals,
        shift_at=shift_at,
        shift_until=shift_until,
        shift_to=None if shift_to is None else read_world(shift_to),
        snapshot_at=tuple(snapshot_at),
        snapshot_state=snapshot_state or {},
    )
    with progress("Simulating", len(entries)) as advance:
        result = run_race(experiment, entries, chosen.name, runner, advance)
    result = replace(result, before_first_email=chosen.before_first_email)
    if warning := thin_support_warning(chosen.world):
        result.warnings.append(warning)
        log.warning(warning)
    if snapshot_at and result.snapshots.is_empty():
        log.warning(
            "There are no snapshots: only ts, mfabl, pmfabl, hybrid and pooled hold beliefs."
        )
    try:
        with place.open(write=True, with_events=False) as store:
            tables = {"runs": result.runs, "curves": result.curves, "snapshots": result.snapshots}
            keep_simulation(store, result, chosen.stamp, **tables)
            keep_beliefs(store, result.beliefs)
    except CfoError as error:  # Minutes of work are worth showing even so.
        log.warning(f"The results were not kept. {error}")
    return result


def gym_env(world: WorldSource | None = None, *, workspace: Place | None = None) -> "FunnelEnv":
    """Return a world as a Gymnasium environment; by default the one that `simulate` would use."""
    import_extra("gymnasium", "gym")
    from cfo.sim.environment import FunnelEnv

    return FunnelEnv(_choose_world(Workspace(workspace), world).world)


def choose_runner(jobs: int | None, scheduler: Any) -> Runner:
    require(jobs is None or jobs >= 1, "--jobs must be at least 1.")
    return partial(run_on_cluster, scheduler) if scheduler else partial(run_in_threads, jobs)


def given_or_built_in(place: Workspace, source: WorldSource | None) -> tuple[World, str]:
    """Return the world that was given and its name, or else announce and return the built-in one."""
    if source is None:
        log.info(
            f"No logs have been ingested into {place.name}, so this is {BUILT_IN} (synthetic)."
        )
        return demo_world(), BUILT_IN
    name = Path(source).name if isinstance(source, str | Path) else "the given world"
    return read_world(source), name


@dataclass(frozen=True)
class _ChosenWorld:
    world: World
    name: str
    stamp: str | None = None  # which calibration it came from, if it is the workspace's
    before_first_email: float = 0.0  # the share of sign-ups who buy before that world begins


def _choose_world(place: Workspace, source: WorldSource | None) -> _ChosenWorld:
    """Return the world that was given, or else the workspace's, or with no logs the built-in one."""
    if source is None and place.exists():
        with place.open(with_events=False) as store:
            if logs := notes.LOGS.read(store):
                if logs.outcomes["convert"]:
                    for doubt in logs.lasting_doubts:
                        log.warning(doubt)
                world = stored_world(store)
                calibration = notes.CALIBRATION.read(store)
                early = calibration.conversion.before_first_email if calibration else 0.0
                return _ChosenWorld(world, CALIBRATED, world_stamp(store), early)
    world, name = given_or_built_in(place, source)
    return _ChosenWorld(world, name)
