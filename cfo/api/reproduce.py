"""Provide `cfo reproduce`, which runs the paper's experiments and writes one report on them.

The paper fits twelve behaviour models to a log, takes model 12 as the true world, and races learners
in it. With a workspace's logs, cfo does the same. Without logs the world is known, so the learners
run on it directly, and the twelve models are fitted to a synthetic log that is drawn from it.
"""

import hashlib
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from cfo.api.calibrate import check_recipe, fit_logs
from cfo.api.ingest import ingest
from cfo.api.report import html_path
from cfo.api.simulate import choose_runner, given_or_built_in
from cfo.base.digest import digest
from cfo.base.errors import require
from cfo.base.files.tables import atomically
from cfo.base.progress import log, progress
from cfo.base.threads import usable_cores
from cfo.calibration.calibrate import fit_and_score
from cfo.calibration.support import thin_support_warning
from cfo.etl.days.ingested import Logs
from cfo.etl.days.lab_counts import calendar_counts
from cfo.mdp.funnel import MODELS, Funnel
from cfo.mdp.table import WorldSource, world_table
from cfo.mdp.world import World
from cfo.report.reproduction import render
from cfo.sim.generate import write_logs
from cfo.sim.race import random_conversion, require_conversions
from cfo.sim.replication.claims import Figures, check_claims
from cfo.sim.replication.results import Reproduction
from cfo.sim.replication.running import run_study
from cfo.sim.replication.studies import PAPER_SEEDS, studies_with
from cfo.store import notes
from cfo.store.reproduction import FinishedParts
from cfo.store.results import ModelScores
from cfo.store.workspace import Place, Workspace

# The paper fits its models to a few million consumer-days, which is about 300,000 consumers.
SYNTHETIC_CONSUMERS, PAPER_CONSUMERS = 50_000, 300_000
_RUNS_PER_THREAD = 8  # in one batch: with fewer, threads would often wait for the batch's last run


@dataclass(frozen=True)
class _Source:
    """This is the world of a reproduction, and the log for its table of twelve models."""

    world: World
    world_name: str
    world_key: str  # a digest of the world
    logs_name: str
    logs_key: str  # a digest of the log
    counts: Callable[[], tuple[pl.DataFrame, Funnel]]  # reads the log's days, if they are needed
    warnings: list[str]


def reproduce(
    out: Place = "reproduction.html",
    *,
    world: WorldSource | None = None,
    full: bool = False,
    seeds: int | None = None,
    seed: int = 0,
    recipe: str = "default",
    jobs: int | None = None,
    scheduler: Any = None,
    workspace: Place | None = None,
) -> Reproduction:
    """Run the paper's experiments on the workspace's logs or a synthetic world, and write a report.

    Each has a few seeds, or `seeds`, or with `full` the paper's 100. `recipe` is how the world is
    fitted to the workspace's logs. Finished parts are kept, so the same call resumes a stopped one.
    """
    path = html_path(out)
    check_recipe(recipe)
    require(not full or seeds is None, f"--full means {PAPER_SEEDS} seeds. Drop it, or --seeds.")
    require(seeds is None or seeds >= 1, "--seeds must be 1 or more.")
    require(seed >= 0, "--seed must be 0 or more.")
    runner = choose_runner(jobs, scheduler)
    studies = studies_with(PAPER_SEEDS if full else seeds)
    place = Workspace(workspace)
    if world is None and _has_logs(place):
        source = _own_logs(place, recipe)
    else:
        require(
            recipe == "default", "--recipe fits a world to logs, and this run has none. Drop it."
        )
        source = _synthetic(place, world, PAPER_CONSUMERS if full else SYNTHETIC_CONSUMERS, seed)
    first_experiment = studies[0].experiment(source.world, seed)
    require_conversions(first_experiment, source.world_name)

    finished = FinishedParts(place)
    steps = len(studies) + 1
    log.info("If you stop this, the same command goes on from the last finished part.")
    results = []
    for step, study in enumerate(studies, start=1):
        log.info(f"Step {step} of {steps}: {study.title}.")
        results.append(
            run_study(
                study,
                source.world,
                world_key=source.world_key,
                seed=seed,
                runner=runner,
                runs_per_batch=PAPER_SEEDS if scheduler else _runs_per_batch(jobs),
                finished=finished,
            )
        )
    log.info(f"Step {steps} of {steps}: The twelve models.")
    models = _twelve_models(source, finished)

    optimum, at_random = first_experiment.solution.conversion, random_conversion(source.world)
    result = Reproduction(
        file=path,
        logs=source.logs_name,
        world=source.world_name,
        states=source.world.layout.shape[0],
        optimal_conversion=optimum,
        random_conversion=at_random,
        models=models,
        studies=results,
        claims=check_claims(Figures(models, results, random_ratio=at_random / optimum)),
        warnings=source.warnings,
    )
    with atomically(path) as draft:
        draft.write_text(render(result), encoding="utf-8")
    for warning in result.warnings:
        log.warning(warning)
    return result


def _runs_per_batch(jobs: int | None) -> int:
    return _RUNS_PER_THREAD * (jobs or usable_cores())


def _has_logs(place: Workspace) -> bool:
    if not place.exists():
        return False
    with place.open(with_events=False) as store:
        return notes.LOGS.read(store) is not None


def _digest_of(world: World) -> str:
    return hashlib.sha256(world_table(world).write_csv().encode()).hexdigest()


def _calendar_days(place: Workspace) -> tuple[pl.DataFrame, Funnel]:
    with place.open() as store:
        logs = Logs(store)
        return calendar_counts(logs).cells, logs.funnel


def _own_logs(place: Workspace, recipe: str) -> _Source:
    """Fit model 12's world to the workspace's logs. The workspace's stored world is left alone."""
    log.info(f"Fitting model 12 to the logs in {place.name}.")
    fit = fit_logs(place, [12], recipe, min_support=0)
    assert fit.calibrated.world is not None
    return _Source(
        world=fit.calibrated.world,
        world_name=f"the world of model 12, fitted to those logs by the {recipe} recipe",
        world_key=_digest_of(fit.calibrated.world),
        logs_name=f"the logs in {place.name}",
        logs_key=digest(fit.logs_stamp),
        counts=partial(_calendar_days, place),
        warnings=fit.calibrated.result.warnings,
    )


def _synthetic(place: Workspace, given: WorldSource | None, consumers: int, seed: int) -> _Source:
    world, name = given_or_built_in(place, given)
    require(
        world.layout.space,
        f"{name} is an edge list, and the paper's experiments need days and emails. Give --world a "
        "transition table, or race learners on this one with `cfo simulate`.",
    )

    def counts() -> tuple[pl.DataFrame, Funnel]:
        with tempfile.TemporaryDirectory() as folder:
            logs, scratch = Path(folder) / "logs", Path(folder) / "workspace"
            write_logs(world, logs, consumers, seed)
            ingest(logs, workspace=scratch)
            return _calendar_days(Workspace(scratch))

    world_key = _digest_of(world)
    warning = thin_support_warning(world)
    return _Source(
        world=world,
        world_name=name,
        world_key=world_key,
        logs_name=f"a synthetic log of {consumers:,} consumers who were mailed at random",
        logs_key=digest(world_key, consumers, seed),
        counts=counts,
        warnings=[warning] if warning else [],
    )


def _twelve_models(source: _Source, finished: FinishedParts) -> list[ModelScores]:
    """Return the paper's Table 1, which is always fitted by the paper's own recipe."""
    keys = {model: digest(source.logs_key, model) for model in MODELS}
    missing = [model for model, key in keys.items() if key not in finished]
    if missing:
        counts, funnel = source.counts()
        with progress("The twelve models", len(missing)) as advance:
            for model in missing:
                finished.keep({keys[model]: fit_and_score(counts, funnel, model, "paper").scores})
                advance(1)
    return [finished.read(key, ModelScores) for key in keys.values()]
