"""Run every learner of an experiment with every seed, and turn the runs into tables.

The figure that compares learners is the paper's performance ratio, `pr`: a learner's conversions
over those expected of the best policy.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from cfo.base.errors import require
from cfo.base.progress import Advance
from cfo.mdp.solve import conversion
from cfo.mdp.world import World
from cfo.sim.entries import Entry
from cfo.sim.experiment import Experiment
from cfo.sim.run import RunResult, Setup
from cfo.sim.workers import Job
from cfo.store.results import LearnerResult, Phase, RaceSummary

# A runner carries out jobs, in threads or on a cluster, and returns their results in order.
Runner = Callable[[Sequence[Job], Advance], list[RunResult]]

_SNAPSHOTS = pl.Schema(
    dict.fromkeys(("algo", "label", "state"), pl.String)
    | dict.fromkeys(("seed", "consumers"), pl.Int64)
    | {"action": pl.String}
    | dict.fromkeys(("mean", "low", "high", "p_best"), pl.Float64)
)


@dataclass(frozen=True)
class SimulationResult(RaceSummary):
    snapshots: pl.DataFrame  # per entry, seed, snapshot and action
    runs: pl.DataFrame = field(repr=False)  # a row per entry and seed
    curves: pl.DataFrame = field(repr=False)  # per entry and number of consumers
    beliefs: dict[str, pl.DataFrame] = field(repr=False)  # by label: the first seed's last ones
    warnings: list[str] = field(default_factory=list)  # about the world
    before_first_email: float = (
        0.0  # the share of sign-ups who buy before a calibrated world begins
    )


def random_conversion(world: World) -> float:
    """Return the conversion rate when every action is chosen uniformly at random."""
    legal = world.layout.legal
    return conversion(world, legal / legal.sum(axis=1, keepdims=True))


def require_conversions(experiment: Experiment, world_name: str) -> None:
    require(
        experiment.solution.conversion > 0 and experiment.later_optimum > 0,
        f"There is nothing to optimize: nobody ever converts in {world_name}, whatever is sent. "
        "Add conversions (the event 'convert', or events.convert in cfo.toml) to the logs, then "
        "ingest and calibrate again.",
    )


def run_race(
    experiment: Experiment,
    entries: Sequence[Entry],
    world_name: str,
    runner: Runner,
    advance: Advance,
) -> SimulationResult:
    """Run the entries. `advance` hears of the work as it is done, with each entry counting as 1."""
    require_conversions(experiment, world_name)
    world, seeds = experiment.world, experiment.seeds
    prepared = [experiment.prepare(entry) for entry in entries]
    jobs = [
        (setup, learner, (experiment.seed, number))
        for setup, learner in prepared
        for number in range(seeds)
    ]
    consumers_per_entry = seeds * experiment.consumers
    results = runner(jobs, lambda consumers: advance(consumers / consumers_per_entry))

    runs, curves, snapshots, beliefs = [], [], [_SNAPSHOTS.to_frame()], {}
    for position, (entry, (setup, _)) in enumerate(zip(entries, prepared, strict=True)):
        by_seed = results[position * seeds : (position + 1) * seeds]
        runs.append(_runs(experiment, entry, by_seed))
        curves.append(_curve(experiment, entry, by_seed))
        snapshots.extend(_snapshots(entry, setup, by_seed))
        if by_seed[0].counts:
            alpha, beta = by_seed[0].counts
            beliefs[entry.label] = setup.layout.pairs(alpha=alpha, beta=beta)
    return SimulationResult(
        world=world_name,
        states=world.layout.shape[0],
        optimal_conversion=experiment.solution.conversion,
        random_conversion=random_conversion(world),
        consumers=experiment.consumers,
        seeds=seeds,
        seed=experiment.seed,
        arrivals=experiment.arrivals,
        shift=experiment.shift,
        optimal_conversion_after_shift=experiment.later_optimum if experiment.shift else None,
        results=[_summary(entry, rows) for entry, rows in zip(entries, runs, strict=True)],
        runs=pl.concat(runs),
        curves=pl.concat(curves),
        snapshots=pl.concat(snapshots),
        beliefs=beliefs,
    )


def _names(entry: Entry) -> dict[str, pl.Expr]:
    return {"algo": pl.lit(entry.learner.name), "label": pl.lit(entry.label)}


def _runs(experiment: Experiment, entry: Entry, results: list[RunResult]) -> pl.DataFrame:
    """Return a row for each seed. With a shift, its two phases meet at the shift's middle."""
    converted = np.array([each.converted_at for each in results])
    best = experiment.best_conversions()
    before = after = np.full(len(results), np.nan)
    if experiment.shift:
        middle = np.searchsorted(experiment.checkpoints, sum(experiment.shift) // 2)
        before = converted[:, middle] / best[middle]
        after = (converted[:, -1] - converted[:, middle]) / (best[-1] - best[middle])
    columns = {
        "seed": np.arange(len(results)),
        "pr": converted[:, -1] / best[-1],
        "pr_phase1": before,
        "pr_phase2": after,
        "conversion": converted[:, -1] / experiment.consumers,
        "decisions": [each.decisions for each in results],
        "seconds": [each.seconds for each in results],
    }
    settings = json.dumps(entry.learner.settings() | {"sees": entry.sees}, default=str)
    named = pl.DataFrame({"algo": entry.learner.name, "label": entry.label, "settings": settings})
    return named.join(pl.DataFrame(columns, nan_to_null=True), how="cross", maintain_order="right")


def _summary(entry: Entry, runs: pl.DataFrame) -> LearnerResult:
    numbers = runs.drop("algo", "label", "settings")
    mean, sd = numbers.mean().row(0, named=True), numbers.std().row(0, named=True)
    return LearnerResult(
        algo=entry.learner.name,
        label=entry.label,
        settings=entry.learner.settings(),
        swept=entry.swept,
        sees=entry.sees,
        pr=mean["pr"],
        pr_sd=sd["pr"],
        conversion=mean["conversion"],
        seconds=mean["seconds"],
        phases=[Phase(mean[k], sd[k]) for k in ("pr_phase1", "pr_phase2") if mean[k] is not None],
    )


def _curve(experiment: Experiment, entry: Entry, results: list[RunResult]) -> pl.DataFrame:
    """Return the mean ratio among all consumers up to each checkpoint, with its spread over seeds."""
    ratios = np.array([each.converted_at for each in results]) / experiment.best_conversions()
    spread = ratios.std(axis=0, ddof=1) if len(results) > 1 else np.full(ratios.shape[1], np.nan)
    columns = {"consumers": experiment.checkpoints, "pr": ratios.mean(axis=0), "pr_sd": spread}
    frame = pl.DataFrame(columns, nan_to_null=True).with_columns(**_names(entry))
    return frame.select("algo", "label", *columns)


def _snapshots(entry: Entry, setup: Setup, results: list[RunResult]) -> list[pl.DataFrame]:
    state = int(setup.arrays.seen_as[setup.snapshot_state])
    actions = np.arange(setup.layout.n_actions[state])
    names = setup.layout.names(np.full(len(actions), state), actions)
    return [
        pl.DataFrame({key: values[0, actions] for key, values in beliefs.items()})
        .with_columns(names, **_names(entry), seed=seed, consumers=consumers)
        .with_columns(state=pl.lit(setup.layout.describe(state)))
        .select(_SNAPSHOTS.names())
        .cast(_SNAPSHOTS)
        for seed, each in enumerate(results)
        for consumers, beliefs in each.snapshots.items()
        if beliefs and entry.learner.name != "optimal"
    ]
