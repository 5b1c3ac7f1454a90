"""Run an experiment's entries over its seeds, and turn the runs into tidy frames."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from cfo.base.errors import require
from cfo.base.progress import Advance, progress
from cfo.mdp.solve import conversion
from cfo.sim.entries import Entry
from cfo.sim.experiment import Experiment
from cfo.sim.run import RunResult, Stage
from cfo.sim.workers import Job
from cfo.store.results import LearnerResult, Phase, RaceSummary

Runner = Callable[[Sequence[Job], Advance], list[RunResult]]


@dataclass(frozen=True)
class SimulationResult(RaceSummary):
    snapshots: pl.DataFrame  # per entry, seed, snapshot and action
    runs: pl.DataFrame = field(repr=False)  # a row per entry and seed
    curves: pl.DataFrame = field(repr=False)  # per entry and number of consumers
    beliefs: dict[str, pl.DataFrame] = field(repr=False)  # by label: the first seed's last ones


def run_race(
    experiment: Experiment, entries: Sequence[Entry], world_name: str, runner: Runner
) -> SimulationResult:
    world, seeds = experiment.world, experiment.seeds
    require(
        experiment.solution.conversion > 0 and experiment.later_optimum > 0,
        f"There is nothing to optimize: nobody ever converts in {world_name}, whatever is sent. "
        "Add conversions (the event 'convert', or events.convert in cfo.toml) to the logs, then "
        "ingest and calibrate again.",
    )
    prepared = [experiment.prepare(entry) for entry in entries]
    jobs = [(*each, (experiment.seed, number)) for each in prepared for number in range(seeds)]
    with progress("Simulating", len(jobs) * experiment.consumers) as advance:
        results = runner(jobs, advance)
    groups = [results[at : at + seeds] for at in range(0, len(results), seeds)]
    runs = [_runs(experiment, *each) for each in zip(entries, groups, strict=True)]
    staged = [(e, stage, g) for e, (stage, _), g in zip(entries, prepared, groups, strict=True)]
    legal = world.layout.legal
    return SimulationResult(
        world=world_name,
        states=world.layout.shape[0],
        optimal_conversion=experiment.solution.conversion,
        random_conversion=conversion(world, legal / legal.sum(axis=1, keepdims=True)),
        consumers=experiment.consumers,
        seeds=seeds,
        seed=experiment.seed,
        arrivals=experiment.arrivals,
        shift=experiment.shift,
        optimal_conversion_after_shift=experiment.later_optimum if experiment.shift else None,
        results=[_result(*each) for each in zip(entries, runs, strict=True)],
        runs=pl.concat(runs),
        curves=pl.concat(_curve(experiment, entry, group) for entry, _, group in staged),
        snapshots=pl.concat([_SNAPSHOTS.to_frame(), *(f for s in staged for f in _snapshots(*s))]),
        beliefs={
            entry.label: stage.layout.pairs(alpha=counts[0], beta=counts[1])
            for entry, stage, group in staged
            if (counts := group[0].counts)
        },
    )


def _names(entry: Entry) -> dict[str, pl.Expr]:
    return {"algo": pl.lit(entry.learner.name), "label": pl.lit(entry.label)}


def _runs(experiment: Experiment, entry: Entry, results: list[RunResult]) -> pl.DataFrame:
    converted = np.array([each.converted_at for each in results])
    best = experiment.best_conversions()
    before = after = np.full(len(results), np.nan)
    if experiment.shift:
        middle = np.searchsorted(experiment.marks, sum(experiment.shift) // 2)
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


def _result(entry: Entry, runs: pl.DataFrame) -> LearnerResult:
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
    ratios = np.array([each.converted_at for each in results]) / experiment.best_conversions()
    spread = ratios.std(axis=0, ddof=1) if len(results) > 1 else np.full(ratios.shape[1], np.nan)
    columns = {"consumers": experiment.marks, "pr": ratios.mean(axis=0), "pr_sd": spread}
    frame = pl.DataFrame(columns, nan_to_null=True).with_columns(**_names(entry))
    return frame.select("algo", "label", *columns)


_SNAPSHOTS = pl.Schema(
    dict.fromkeys(("algo", "label", "state"), pl.String)
    | dict.fromkeys(("seed", "consumers"), pl.Int64)
    | {"action": pl.String}
    | dict.fromkeys(("mean", "low", "high", "p_best"), pl.Float64)
)


def _snapshots(entry: Entry, stage: Stage, results: list[RunResult]) -> list[pl.DataFrame]:
    state = int(stage.terrain.seen_as[stage.snapshot_state])
    actions = np.arange(stage.layout.n_actions[state])
    names = stage.layout.names(np.full(len(actions), state), actions)
    return [
        pl.DataFrame({key: values[0, actions] for key, values in beliefs.items()})
        .with_columns(names, **_names(entry), seed=seed, consumers=consumers)
        .with_columns(state=pl.lit(stage.layout.describe(state)))
        .select(_SNAPSHOTS.names())
        .cast(_SNAPSHOTS)
        for seed, each in enumerate(results)
        for consumers, beliefs in each.snapshots.items()
        if beliefs and entry.learner.name != "optimal"
    ]
