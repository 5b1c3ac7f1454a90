"""Prepare the report's rows of estimates, and the colours of its calendars.

Each row shows an estimate as a dot on its interval. The template draws them in HTML rather than as charts,
so that long names wrap and the page prints well.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cfo.base.names import BETTER, TOO_FEW, WORSE
from cfo.evidence.emails import EmailEffect, email_verdict
from cfo.evidence.estimators.estimate import Estimate
from cfo.mdp.funnel import NO_EMAIL
from cfo.report.charts.style import PALETTE
from cfo.report.findings import Findings
from cfo.report.wording.plan import named_values


class _Row(NamedTuple):
    name: str
    estimate: Estimate | None
    why_none: str  # what to show in place of a missing estimate


@dataclass(frozen=True)
class Interval:
    """This holds one row as the template draws it."""

    name: str
    text: str
    # These are the places of zero, the low end, the value and the high end, in percent of the width.
    places: tuple[float, ...] | None


def _intervals(found: Findings, rows: Sequence[_Row], signed: bool) -> list[Interval]:
    """Put all rows on one scale, which includes zero."""
    ends = [0.0]
    for row in rows:
        if row.estimate:
            ends += [row.estimate.low, row.estimate.high]
    lowest = min(ends)
    span = (max(ends) - lowest) or 1.0

    def interval(row: _Row) -> Interval:
        if not row.estimate:
            return Interval(row.name, row.why_none, places=None)
        points = 0.0, row.estimate.low, row.estimate.value, row.estimate.high
        places = tuple(round(100 * (point - lowest) / span, 1) for point in points)
        return Interval(row.name, found.amount(row.estimate, signed), places)

    return [interval(row) for row in rows]


def policy_values(found: Findings) -> list[Interval]:
    """Return what each policy of the plan earns per sign-up."""
    values = named_values(found.plan) if found.plan else []
    rows = [_Row(name, each.reward, f"no forecast: {each.why_not}") for name, each in values]
    return _intervals(found, rows, signed=False)


def _verdicts(found: Findings, email: EmailEffect) -> str:
    """Return the verdict on its money, and a clear one by the metric that the test goes by."""
    of_money = email_verdict(email.effect)
    if found.campaign and email.verdict in (BETTER, WORSE):
        return f"{of_money}; {email.verdict} by {found.campaign.metric}"
    return of_money


def email_effects(found: Findings) -> list[Interval]:
    """Return each email's effect, the best first. Return nothing if no email has an estimate."""
    emails = found.campaign.emails if found.campaign else []
    measured = [(email, email.effect) for email in emails if email.effect]
    if not measured:
        return []
    measured.sort(key=lambda pair: -pair[1].value)
    rows = [
        _Row(f"{email.type}: {_verdicts(found, email)}", effect, "") for email, effect in measured
    ]
    rows += [_Row(email.type, None, TOO_FEW) for email in emails if not email.effect]
    return _intervals(found, rows, signed=True)


def type_colours(found: Findings) -> dict[str, str]:
    """Return a colour for each type in the playbook. Colours may repeat, since cells are named too."""
    sent = [name for each in found.playbook for name in each.actions]
    names = dict.fromkeys(name for name in sent if name != NO_EMAIL)
    return {name: PALETTE[at % len(PALETTE)] for at, name in enumerate(names)}
