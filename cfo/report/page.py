"""Assemble the report as one HTML file that needs no network.

report.html is the Jinja template, and style.css has its styles. This module draws the charts as Vega-Lite
specifications, in named panels, and hands them to the template with the findings and the answers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from markupsafe import Markup, escape

from cfo.base.formatting import money, roughly
from cfo.base.names import NO_SUCH_GROUP
from cfo.campaign.measuring.phrases import persistence_in_words
from cfo.etl.summary import REASONS, unused_rows
from cfo.report import charts, tables
from cfo.report.charts.campaign import arm_by_day, lift_by_day, stream_by_day
from cfo.report.charts.style import Chart, NothingToDraw
from cfo.report.findings import ACTIVITIES, Findings
from cfo.report.templates import new_environment, without_chart_checks
from cfo.report.wording import evidence, streams
from cfo.report.wording import plan as plan_words
from cfo.report.wording.answer import QUESTIONS, reasons_by_question


@dataclass(frozen=True)
class Panel:
    """This holds charts that stand side by side, and a message for each that could not be drawn."""

    specs: list[dict[str, Any]]  # in Vega-Lite
    missing: list[str]  # Each says which command makes what a chart lacks.


def _panel(found: Findings, *drawers: Callable[[Findings], Chart]) -> Panel:
    specs, missing = [], []
    for draw in drawers:
        try:
            specs.append(draw(found).to_dict(validate=False))
        except NothingToDraw as reason:
            missing.append(str(reason))
    return Panel(specs, list(dict.fromkeys(missing)))


def _controls(found: Findings) -> list[str]:
    """Return the names of the live test's control groups that have people."""
    lifts = found.campaign.lifts if found.campaign and found.is_live else []
    return sorted(each.over for each in lifts if each.verdict != NO_SUCH_GROUP)


# For the name of each panel, these are the functions that draw its charts.
Drawers = dict[str, list[Callable[[Findings], Chart]]]


def _lab_drawers(found: Findings) -> Drawers:
    outcomes = found.logs.outcomes if found.logs else {}
    seen = [outcome for outcome, days in outcomes.items() if days] or ["convert"]
    return {
        "activity": [partial(charts.emails_per_consumer, kind=kind) for kind in ACTIVITIES],
        "activity_conversion": [partial(charts.conversion_by_activity, kind=k) for k in ACTIVITIES],
        "reliability": [partial(charts.predicted_against_observed, outcome=name) for name in seen],
        "policy": [charts.policy, charts.type_worth],
        "learners": [
            charts.ratios,
            charts.learning_curve,
            charts.time_against_ratio,
            charts.beliefs,
            charts.shift_phases,
            charts.sweep,
        ],
    }


def _panels(found: Findings) -> dict[str, Panel]:
    drawers: Drawers = {
        "by_day": [charts.conversions_by_day],
        "trend": [partial(charts.lift_over_time, over=name) for name in _controls(found)],
        # Early orders alone would mislead beside a verdict on the whole window.
        "campaign": [charts.action_mix] if found.window else [charts.lift, charts.action_mix],
        "curves": [partial(lift_by_day, over=name) for name in _controls(found)[:1]],
    }
    if found.streams:
        tested = [each for each in found.streams if streams.known(each.reward)]
        drawers["streams"] = [charts.streams]
        drawers["stream curves"] = [partial(stream_by_day, stream=each) for each in tested]
    if found.has_lab and not found.lab_is_obsolete:
        drawers |= _lab_drawers(found)
    for experiment in found.campaign.experiments if found.campaign else []:
        if not experiment.label:
            drawers[f"experiment {experiment.name}"] = [
                partial(arm_by_day, experiment=experiment, lift=each) for each in experiment.lifts
            ]
    with without_chart_checks():
        return {name: _panel(found, *each) for name, each in drawers.items()}


def _with_commands(text: str) -> Markup:
    """Return the text as HTML, with whatever stands between backticks set as code."""
    parts = [escape(part) for part in text.split("`")]
    parts[1::2] = [Markup("<code>%s</code>") % command for command in parts[1::2]]
    return Markup().join(parts)


def render(found: Findings, answer: dict[str, str], lab: dict[str, str]) -> tuple[str, int]:
    """Return the page and the number of its charts. `answer` and `lab` have a sentence by question."""
    environment = new_environment()
    environment.filters.update(
        money=partial(money, currency=found.currency),
        roughly=partial(roughly, currency=found.currency),
        commands=_with_commands,
    )
    environment.tests["on_own_world"] = found.is_own_world
    panels = _panels(found)
    page = environment.get_template("report.html").render(
        found=found,
        answer=answer,
        lab=lab,
        values=tables.policy_values(found),
        effects=tables.email_effects(found),
        colours=tables.type_colours(found),
        panels=panels,
        reasons=REASONS,
        left_out=unused_rows(found.logs) if found.logs else {},
        questions=QUESTIONS,
        evidence=evidence,
        stream_words=streams,
        stream_advice=reasons_by_question(found),
        persistence=persistence_in_words,
        plan_words=plan_words,
    )
    return page, sum(len(panel.specs) for panel in panels.values())
