"""The table of effects, its charts, and the short tables of a notebook, from results made by hand."""

import datetime
import math

import polars as pl
import pytest

import cfo
from cfo.api import notebook  # noqa: F401 - as `cfo.evaluate` imports it
from cfo.evidence.effects_table import effects_table
from cfo.evidence.emails import EmailEffect
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.metrics import MetricEffect
from cfo.evidence.results import (
    ArmLift,
    Evaluation,
    ExperimentResult,
    Lift,
    StreamResult,
    StreamSegment,
)
from cfo.report.findings import Findings
from cfo.store.plans import Plan, Segment, Value

GAIN, OPEN = Estimate(2, 1, 3), Estimate(0.5, -math.inf, math.inf)
METRICS = [MetricEffect("reward", GAIN), MetricEffect("clicked", OPEN)]


def evaluation(types=("<b>tips",)):
    segments = [StreamSegment("dormant", 10, Estimate(-1, -2, 0), Estimate(-10, -20, 0), None)]
    return Evaluation(
        datetime.date(2025, 3, 10),
        [],
        0,
        [
            Lift("holdout", None, None, "better", judged_by="reward", metrics=METRICS),
            Lift("random", None, None, "no such group"),
        ],
        0,
        None,
        None,
        ["A warning. " * 100],
        pl.DataFrame(),
        emails=[
            *(EmailEffect(name, GAIN, 9, metrics=METRICS, verdict="pays") for name in types),
            EmailEffect("unsent", None, 0),
        ],
        experiments=[
            ExperimentResult(
                "subject",
                "A",
                [],
                [ArmLift("B", GAIN, "too early to tell", [], None, metrics=METRICS)],
                [],
                metric="clicked",
            )
        ],
        test="live",
        currency="USD",
        streams=[
            StreamResult(
                "news",
                1,
                0,
                9,
                3,
                monthly=Estimate(20, 10, 30),
                verdict="pays",
                metrics=METRICS[:1],
                segments=segments,
                is_sound=False,
            ),
            StreamResult("untested", 1, 0, 9, 3),
        ],
    )


def test_the_table_has_a_row_for_each_effect_and_a_verdict_only_by_the_chosen_metric():
    table, nothing = effects_table(evaluation()), (None, None, None)
    assert table.columns == [
        "test",
        "subject",
        "against",
        "segment",
        "metric",
        "value",
        "low",
        "high",
        "verdict",
    ]
    assert table.rows() == [
        ("news", "news", "holdout", None, "reward", 2, 1, 3, "pays"),
        ("news", "news", "holdout", None, "monthly", 20, 10, 30, None),
        ("news", "news", "holdout", None, "monthly_unsubscribes", *nothing, None),
        ("news", "news", "holdout", "dormant", "reward", -1, -2, 0, None),
        ("news", "news", "holdout", "dormant", "monthly", -10, -20, 0, None),
        ("news", "news", "holdout", "dormant", "monthly_unsubscribes", *nothing, None),
        ("live", "learner", "holdout", None, "reward", 2, 1, 3, "better"),
        ("live", "learner", "holdout", None, "clicked", 0.5, None, None, None),
        ("subject", "B", "A", None, "reward", 2, 1, 3, None),
        ("subject", "B", "A", None, "clicked", 0.5, None, None, "too early to tell"),
        ("emails", "<b>tips", "none", None, "reward", 2, 1, 3, "pays"),
        ("emails", "<b>tips", "none", None, "clicked", 0.5, None, None, None),
    ]


def test_the_charts_draw_each_effect_that_has_an_interval():
    def rows(chart):
        data = max(chart.to_dict()["datasets"].values(), key=len)
        return [tuple(each.values()) for each in data]

    found = Findings(campaign=evaluation(), has_reward=True, currency="USD")
    assert rows(cfo.charts.email_effects(found)) == [("<b>tips: pays", "pays", 2, 1, 3)]
    assert rows(cfo.charts.stream_effects(found)) == [
        ("news (in doubt)", "everyone", 20, 10, 30),
        ("news (in doubt)", "dormant", -10, -20, 0),
    ]
    with pytest.raises(cfo.CfoError, match="effect on clicked"):
        cfo.charts.email_effects(found, "clicked")


def test_an_evaluation_shows_as_short_tables_whose_text_stays_text():
    result = evaluation(["<b>tips\x1b[2J", *map(str, range(200))])
    text, html = repr(result), result._repr_html_()
    assert len(text) < 1500 and "and 191 more" in text and "\x1b" not in text
    assert "news      $3.0                +$20 (+$10 to +$30)  pays, in doubt" in text
    assert "&lt;b&gt;tips" in html and html.count("<table>") == 3 and "A warning." in html


def test_a_plan_shows_as_short_tables():
    values = [Value("none", GAIN), Value("playbook", None)]
    playbook = [Segment(1, "true", 1.0, ["tips", "none"], [], "everyone")]
    plan = Plan("randomised", 1200, 30, values, playbook, [], None, [], None, currency="EUR")
    assert [" ".join(line.split()) for line in repr(plan).splitlines() if line] == [
        "Plan from 1,200 people (randomised)",
        "Policy Reward per sign-up (95% interval)",
        "No email €2.00 (€1.00 to €3.00)",
        "The playbook no forecast",
        "Playbook for Share Day and email",
        "Everyone 100% 1 tips",
    ]
