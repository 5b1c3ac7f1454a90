"""Run `cfo reproduce` on several worlds, and print the tables of docs/replication.md.

python -m benchmarks.replication FOLDER [--worlds WORLDS] [--seeds R]

FOLDER keeps each world's workspace and report, so the same command resumes. WORLDS is a folder of
further world tables, as Parquet.
"""

import argparse
from pathlib import Path

import numpy as np

import cfo
from benchmarks.common import row
from benchmarks.worlds import fresh_worlds, reference_worlds
from cfo.report.wording.reproduction import figure
from cfo.sim.replication import published
from cfo.sim.replication.results import Reproduction

FEW = 8  # The sweeps, which have more rows than this, are summed up by their claims.


def spread(values: list[float | None]) -> str:
    known = [value for value in values if value is not None]
    return f"{figure(np.mean(known))} ({figure(min(known))} to {figure(max(known))})"


def print_ratios(results: dict[str, Reproduction]) -> None:
    row("World", "Optimum", "random", *(each.label for each in _first(results).studies[0].results))
    for name, result in results.items():
        at_random = result.random_conversion / result.optimal_conversion
        ratios = (f"{each.pr:.2f} ± {each.pr_sd:.2f}" for each in result.studies[0].results)
        row(name, f"{result.optimal_conversion:.0%}", f"{at_random:.2f}", *ratios)


def print_studies(results: dict[str, Reproduction]) -> None:
    row("Study", "Learner", "Paper", "cfo")
    for study_by_world in zip(*(result.studies for result in results.values()), strict=True):
        study = study_by_world[0]
        if len(study.results) > FEW and study.name != "coarse_states":
            continue
        for by_world in zip(*(each.results for each in study_by_world), strict=True):
            label = by_world[0].label
            if study.shift:
                theirs = published.PHASES[study.name].get(label)
                ours = [spread([each.phases[phase].pr for each in by_world]) for phase in (0, 1)]
            else:
                theirs = published.RATIOS.get(study.name, {}).get(label)
                ours = [spread([each.pr for each in by_world])]
            row(study.name, label, theirs, *ours)


def print_models(results: dict[str, Reproduction]) -> None:
    row("Model", "Features", "Paper's AUC", "cfo's")
    for by_world in zip(*(result.models for result in results.values()), strict=True):
        model = by_world[0]
        auc, _ = published.MODEL_SCORES[model.model]
        row(model.model, model.features, figure(auc), spread([each.auc for each in by_world]))


def print_claims(results: dict[str, Reproduction]) -> None:
    row("Claim", "Figure", "Paper", "cfo", "Holds in")
    for by_world in zip(*(result.claims for result in results.values()), strict=True):
        claim = by_world[0]
        row(
            claim.claim,
            f"{claim.measure}: {claim.condition}",
            figure(claim.published),
            spread([each.value for each in by_world]),
            f"{sum(bool(each.holds) for each in by_world)} of {len(by_world)}",
        )


def _first(results: dict[str, Reproduction]) -> Reproduction:
    return next(iter(results.values()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--worlds", type=Path)
    parser.add_argument("--seeds", type=int, default=4)
    given = parser.parse_args()
    worlds = fresh_worlds() | (reference_worlds(given.worlds) if given.worlds else {})
    by_name = {
        name: cfo.reproduce(
            given.folder / f"{name}.html",
            world=world,
            seeds=given.seeds,
            workspace=given.folder / name,
        )
        for name, world in worlds.items()
    }
    for print_table in (print_ratios, print_studies, print_models, print_claims):
        print_table(by_name)
        print()
