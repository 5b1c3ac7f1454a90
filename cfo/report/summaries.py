"""Summarise a plan or an evaluation as a few short tables, in text or in HTML.

This is what a notebook or the Python prompt shows for such a result. Long tables, cells and warnings are
cut short, since the result's fields have everything.
"""

import textwrap
from collections.abc import Iterator, Sequence
from html import escape
from typing import NamedTuple

from cfo.base.names import NO_ADVICE, NO_SUCH_GROUP, REWARD
from cfo.base.plurals import plural
from cfo.evidence.metrics import MetricEffect, effect_on
from cfo.evidence.results import Evaluation
from cfo.report.terminal.screen import inert
from cfo.report.wording import evidence, streams
from cfo.report.wording import plan as plan_words
from cfo.report.wording.names import total, with_interval
from cfo.store.plans import Plan

_MOST_ROWS = 10
_MOST_WARNINGS = 3
_WIDEST_CELL = 60  # characters
_WIDEST_WARNING = 160


class Table(NamedTuple):
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


class Summary(NamedTuple):
    title: str
    tables: list[Table]
    warnings: Sequence[str]

    def text(self) -> str:
        parts = [self.title]
        for table in self.tables:
            rows = [
                [_shortened(cell, _WIDEST_CELL) for cell in row]
                for row in (table.headers, *_first_rows(table))
            ]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            parts.append("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))
        return "\n\n".join([*parts, *self._notes()])

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            tagged = [f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells]
            return f"<tr>{''.join(tagged)}</tr>"

        parts = [f"<p><b>{escape(self.title)}</b></p>"]
        for table in self.tables:
            body = "".join(line("td", row) for row in _first_rows(table))
            parts.append(
                f"<table><thead>{line('th', table.headers)}</thead><tbody>{body}</tbody></table>"
            )
        return "\n".join([*parts, *(f"<p>{escape(note)}</p>" for note in self._notes())])

    def _notes(self) -> Iterator[str]:
        for warning in self.warnings[:_MOST_WARNINGS]:
            yield f"Warning: {_shortened(warning, _WIDEST_WARNING)}"
        if self.warnings:
            yield f"`.warnings` has the full text of every warning ({len(self.warnings)})."


def _first_rows(table: Table) -> Sequence[Sequence[str]]:
    """Return the rows, with one that says "and 3 more" in place of those over the limit."""
    more = len(table.rows) - _MOST_ROWS
    if more <= 0:
        return table.rows
    blanks = ["" for _ in table.headers[1:]]
    return [*table.rows[:_MOST_ROWS], [f"and {more:,} more", *blanks]]


def _shortened(text: str, width: int) -> str:
    return textwrap.shorten(inert(text), width, placeholder=" ...")


def of_plan(plan: Plan) -> Summary:
    currency = plan.currency
    holdouts = [
        (
            each.stream,
            f"{each.share:.0%}",
            str(each.days),
            total(each.monthly_smallest_gain, currency),
        )
        for each in plan.holdouts
    ]
    values = [
        (name, with_interval(each.reward, currency=currency) if each.reward else "no forecast")
        for name, each in plan_words.named_values(plan)
    ]
    segments = plan.playbook if plan.advice != NO_ADVICE else []
    playbook = [(each.title, f"{each.share:.0%}", plan_words.calendar(each)) for each in segments]
    tests = []
    if test := plan.test:
        tests.append((test.algo, test.metric, f"{test.signups:,}", f"{test.days:,}"))
    tables = [
        Table(["Holdout to run", "Share", "Days", "Smallest effect a month"], holdouts),
        Table(["Policy", "Reward per sign-up (95% interval)"], values),
        Table(["Playbook for", "Share", "Day and email"], playbook),
        Table(["Next test", "Judged by", "Sign-ups", "Days"], tests),
    ]
    title = (
        f"Plan from {plural(plan.consumers, 'person', 'people')} ({plan.basis})"
        if plan.has_funnel
        else "Plan of holdouts"
    )
    return Summary(title, [each for each in tables if each.rows], plan.warnings)


def of_evaluation(result: Evaluation) -> Summary:
    currency = result.currency

    def effect(metrics: list[MetricEffect], metric: str) -> str:
        shown = evidence.effect(effect_on(metrics, metric), metric, currency)
        if shown is None:
            return "-"
        return shown if metric == REWARD else f"{shown} in {metric}"

    stream_rows = [
        (
            each.name,
            total(each.monthly_attributed, currency),
            streams.or_dash(each.monthly, currency),
            (each.verdict or "not tested") + ("" if each.is_sound else ", in doubt"),
        )
        for each in result.streams
    ]
    lifts = [
        (
            f"{result.name_of('learner')} over {result.name_of(each.over)}",
            effect(each.metrics, each.metric),
            each.verdict,
        )
        for each in result.lifts
        if each.verdict != NO_SUCH_GROUP
    ]
    lifts += [
        (
            f"{test.name}: {arm.arm} over {test.control}",
            effect(arm.metrics, test.metric),
            arm.verdict + ("" if test.is_sound else ", in doubt"),
        )
        for test in result.experiments
        for arm in test.lifts
    ]
    emails = [
        (each.type, effect(each.metrics, result.metric), each.verdict)
        for each in result.emails
        if each.sends
    ]
    tables = [
        Table(["Stream", "Attributed a month", "Caused a month", "Verdict"], stream_rows),
        Table(["Comparison", "Effect per person", "Verdict"], lifts),
        Table(["Email", "Effect of sending it", "Verdict"], emails),
    ]
    title = f"Evaluation up to {result.last_date}, with 95% intervals"
    return Summary(title, [each for each in tables if each.rows], result.warnings)
