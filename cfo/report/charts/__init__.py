"""These are the report's charts, for use in a notebook, as in `cfo.charts.learning_curve()`.

Each takes a workspace, or the result of `findings(workspace)`, and returns an Altair chart.
"""

from cfo.report.charts.campaign import action_mix, lift, lift_over_time
from cfo.report.charts.data import conversion_by_activity, conversions_by_day, emails_per_consumer
from cfo.report.charts.effects import email_effects, stream_effects
from cfo.report.charts.learners import (
    beliefs,
    learning_curve,
    ratios,
    shift_phases,
    sweep,
    time_against_ratio,
)
from cfo.report.charts.programme import streams
from cfo.report.charts.world import policy, predicted_against_observed, type_worth
from cfo.report.findings import findings

__all__ = [
    "action_mix",
    "beliefs",
    "conversion_by_activity",
    "conversions_by_day",
    "email_effects",
    "emails_per_consumer",
    "findings",
    "learning_curve",
    "lift",
    "lift_over_time",
    "policy",
    "predicted_against_observed",
    "ratios",
    "shift_phases",
    "stream_effects",
    "streams",
    "sweep",
    "time_against_ratio",
    "type_worth",
]
