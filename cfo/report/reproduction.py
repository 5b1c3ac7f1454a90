"""Assemble the report of `cfo reproduce` as one HTML file that needs no network."""

from dataclasses import asdict
from typing import Any

import polars as pl

from cfo.report.charts import races
from cfo.report.charts.style import Chart, finished
from cfo.report.templates import new_environment, without_chart_checks
from cfo.report.wording import reproduction as words
from cfo.sim.replication import published
from cfo.sim.replication.results import Reproduction, StudyResult
from cfo.store.results import LearnerResult


def render(result: Reproduction) -> str:
    studies = {study.name: study for study in result.studies}
    with without_chart_checks():
        charts = _charts(studies, result.optimal_conversion)
        specs: dict[str, Any] = {
            name: each.to_dict(validate=False) for name, each in charts.items()
        }
    return (
        new_environment()
        .get_template("reproduction.html")
        .render(
            result=result,
            studies=studies,
            charts=specs,
            published=published,
            words=words,
        )
    )


def learning_curves(study: StudyResult, optimum: float) -> Chart:
    rows = [
        {"label": label, "consumers": consumers, "pr": ratio}
        for label, curve in study.curves.items()
        for consumers, ratio in curve.items()
    ]
    lines = races.curve_lines(pl.DataFrame(rows), list(study.curves), optimum)
    return finished(lines, "How fast they learn", 240)


def _charts(studies: dict[str, StudyResult], optimum: float) -> dict[str, Chart]:
    learners = studies["learners"]
    # As in the paper, the whole state's runs of the first study stand beside the coarser ones.
    whole_state = [each for each in learners.results if each.algo in ("psrl", "mfabl", "pmfabl")]
    by_state = [*whole_state, *studies["coarse_states"].results]
    beliefs = pl.DataFrame([asdict(belief) for belief in studies["beliefs"].beliefs])
    charts = {
        "ratios": races.ratio_bars(learners.results, learners.consumers),
        "curves": learning_curves(learners, optimum),
        "beliefs": races.belief_intervals(beliefs, studies["beliefs"].title),
        "times": races.time_points(learners.results, [each.label for each in learners.results]),
        "coarse_states": races.time_points(by_state, [_state_group(each) for each in by_state]),
        "priors": races.sweep_lines(studies["priors"].results),
        "epsilon": races.sweep_lines(studies["epsilon"].results),
    }
    for study in studies.values():
        if study.shift:
            charts[study.name] = races.phase_bars(study.results, study.title)
    return charts


def _state_group(result: LearnerResult) -> str:
    if result.sees is None:
        return f"{result.algo}, whole state"
    if result.algo == "psrl":
        return f"psrl, model {result.sees}"
    return f"{result.algo}, coarser"
