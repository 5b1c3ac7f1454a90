"""Flatten every effect of an evaluation into one long table, for a dashboard.

This is the table that `cfo export effects` writes. A row says what a `subject` (an arm, a stream or a
type of email) gained in one `metric` against something else, with the ends of its interval.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from cfo.base.names import NO_SUCH_GROUP, REWARD
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.metrics import MetricEffect
from cfo.evidence.results import Evaluation, StreamResult

# An email's effect rests on the draws of every test, so its rows have this in place of a test's name.
_TEST_OF_EMAILS = "emails"
_SCHEMA = pl.Schema(
    dict.fromkeys(("test", "subject", "against", "segment", "metric"), pl.String)
    | dict.fromkeys(("value", "low", "high"), pl.Float64)
    | {"verdict": pl.String}
)
_Row = tuple[object, ...]


class _RowKey(NamedTuple):
    """These are the table's first four columns, which say what is compared with what."""

    test: str | None
    subject: str
    against: str
    segment: str | None = None

    def row(self, metric: str, effect: Estimate | None, verdict: str | None = None) -> _Row:
        """Return a row of the table. An unknown figure, or an interval's open end, is null."""
        if effect is None:
            return *self, metric, None, None, None, verdict
        figures = effect.value, effect.low, effect.high
        finite_figures = [figure if math.isfinite(figure) else None for figure in figures]
        return *self, metric, *finite_figures, verdict

    def rows(
        self, metrics: Sequence[MetricEffect], judged_by: str, verdict: str | None
    ) -> Iterator[_Row]:
        """Yield a row for each metric. Only the one that the test is judged by has the verdict."""
        effects = {metric.name: metric.effect for metric in metrics} or {judged_by: None}
        for name, effect in effects.items():
            yield self.row(name, effect, verdict if name == judged_by else None)


def effects_table(result: Evaluation) -> pl.DataFrame:
    """Return the effects of the streams, the live test, the firm's own tests and the emails."""
    rows: list[_Row] = []
    for stream in result.streams:
        if stream.verdict:
            rows += _rows_of_stream(stream)
    for lift in result.lifts:
        if lift.verdict != NO_SUCH_GROUP:
            key = _RowKey(test=result.test, subject="learner", against=lift.over)
            rows += key.rows(lift.metrics, lift.metric, lift.verdict)
    for experiment in result.experiments:
        for arm in experiment.lifts:
            key = _RowKey(test=experiment.name, subject=arm.arm, against=experiment.control)
            rows += key.rows(arm.metrics, experiment.metric, arm.verdict)
    for email in result.emails:
        if email.sends:
            key = _RowKey(test=_TEST_OF_EMAILS, subject=email.type, against="none")
            rows += key.rows(email.metrics, result.metric, email.verdict)
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def _rows_of_stream(stream: StreamResult) -> Iterator[_Row]:
    key = _RowKey(test=stream.name, subject=stream.name, against="holdout")
    yield from key.rows(stream.metrics, REWARD, stream.verdict)
    yield key.row("monthly", stream.monthly)
    yield key.row("monthly_unsubscribes", stream.monthly_unsubscribes)
    for segment in stream.segments:
        segment_key = key._replace(segment=segment.name)
        yield segment_key.row(REWARD, segment.reward)
        yield segment_key.row("monthly", segment.monthly)
        yield segment_key.row("monthly_unsubscribes", segment.monthly_unsubscribes)
