"""The report's tables of estimates and calendars. They are HTML, so long names wrap and print."""

from collections.abc import Sequence
from dataclasses import dataclass

from cfo.base.names import BETTER, TOO_FEW, WORSE
from cfo.evidence.emails import EmailEffect, email_verdict
from cfo.evidence.estimators.estimate import Estimate
from cfo.mdp.funnel import NO_EMAIL
from cfo.report.charts.style import PALETTE
from cfo.report.findings import Findings
from cfo.report.wording.plan import named_values

Row = tuple[str, Estimate | None, str]  # a name, its estimate, and what to say if it has none


@dataclass(frozen=True)
class Interval:
    name: str
    text: str
    places: tuple[float, ...] | None  # of 0, the low end, the value and the high end, in percent


def _intervals(found: Findings, rows: Sequence[Row], signed: bool) -> list[Interval]:
    ends = [0.0, *(end for _, each, _ in rows if each for end in (each.low, each.high))]
    low, span = min(ends), max(ends) - min(ends) or 1.0

    def places(each: Estimate) -> tuple[float, ...]:
        points = 0.0, each.low, each.value, each.high
        return tuple(round(100 * (point - low) / span, 1) for point in points)

    return [
        Interval(name, found.amount(each, signed), places(each))
        if each
        else Interval(name, why, None)
        for name, each, why in rows
    ]


def policy_values(found: Findings) -> list[Interval]:
    values = named_values(found.plan) if found.plan else []
    rows = [(name, each.reward, f"no forecast: {each.why_not}") for name, each in values]
    return _intervals(found, rows, signed=False)


def _verdicts(found: Findings, email: EmailEffect) -> str:
    """Return the verdict on its money, and a clear one by the metric that the test goes by."""
    of_money = email_verdict(email.effect)
    if found.campaign and email.verdict in (BETTER, WORSE):
        return f"{of_money}; {email.verdict} by {found.campaign.metric}"
    return of_money


def email_effects(found: Findings) -> list[Interval]:
    """The best first; none at all if no type has enough randomised sends."""
    emails = found.campaign.emails if found.campaign else []
    ranked = sorted(
        emails, key=lambda each: (not each.effect, -each.effect.value if each.effect else 0)
    )
    rows = [
        (f"{each.type}: {_verdicts(found, each)}", each.effect, "")
        if each.effect
        else (each.type, None, TOO_FEW)
        for each in ranked
    ]
    return _intervals(found, rows, signed=True) if any(each.effect for each in emails) else []


def type_colours(found: Findings) -> dict[str, str]:
    """For the types in the playbook, each of which is also named in its cell."""
    sent = [name for each in found.playbook for name in each.actions]
    names = dict.fromkeys(name for name in sent if name != NO_EMAIL)
    return {name: PALETTE[at % len(PALETTE)] for at, name in enumerate(names)}
