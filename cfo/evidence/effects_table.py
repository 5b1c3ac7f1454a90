"""Every effect of an evaluation as one long table, for a dashboard."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from cfo.base.names import NO_SUCH_GROUP, REWARD
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.metrics import MetricEffect
from cfo.evidence.results import Evaluation, StreamResult

# An email's effect rests on the draws of every test, so it is of none of them.
_OF_EMAILS = "emails"
_SCHEMA = pl.Schema(
    dict.fromkeys(("test", "subject", "against", "segment", "metric"), pl.String)
    | dict.fromkeys(("value", "low", "high"), pl.Float64)
    | {"verdict": pl.String}
)


class _Contrast(NamedTuple):
    test: str | None
    subject: str
    against: str
    segment: str | None = None

    def row(
        self, metric: str, effect: Estimate | None, verdict: str | None = None
    ) -> tuple[object, ...]:
        """Return a row of the table. An unknown figure, or an interval's open end, is null."""
        ends = (effect.value, effect.low, effect.high) if effect else (math.nan,) * 3
        return *self, metric, *(each if math.isfinite(each) else None for each in ends), verdict

    def rows(
        self, metrics: Sequence[MetricEffect], judged_by: str, verdict: str | None
    ) -> Iterator[tuple[object, ...]]:
        """Yield a row for each metric. Only the one that the test is judged by has a verdict."""
        effects = {each.name: each.effect for each in metrics} or {judged_by: None}
        for name, effect in effects.items():
            yield self.row(name, effect, verdict if name == judged_by else None)


def effects_table(result: Evaluation) -> pl.DataFrame:
    rows: list[tuple[object, ...]] = []
    for stream in result.streams:
        if stream.verdict:
            rows += _of_stream(stream)
    for lift in result.lifts:
        if lift.verdict != NO_SUCH_GROUP:
            rows += _Contrast(result.test, "learner", lift.over).rows(
                lift.metrics, lift.metric, lift.verdict
            )
    for experiment in result.experiments:
        for arm in experiment.lifts:
            contrast = _Contrast(experiment.name, arm.arm, experiment.control)
            rows += contrast.rows(arm.metrics, experiment.metric, arm.verdict)
    for email in result.emails:
        if email.sends:
            rows += _Contrast(_OF_EMAILS, email.type, "none").rows(
                email.metrics, result.metric, email.verdict
            )
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def _of_stream(stream: StreamResult) -> Iterator[tuple[object, ...]]:
    everyone = _Contrast(stream.name, stream.name, "holdout")
    yield from everyone.rows(stream.metrics, REWARD, stream.verdict)
    yield everyone.row("monthly", stream.monthly)
    yield everyone.row("monthly_unsubscribes", stream.monthly_unsubscribes)
    for segment in stream.segments:
        some = everyone._replace(segment=segment.name)
        yield some.row(REWARD, segment.reward)
        yield some.row("monthly", segment.monthly)
        yield some.row("monthly_unsubscribes", segment.monthly_unsubscribes)
