"""Build the `RunResult` of a run: first from what it decided, and then from what the mailer took."""

import datetime
from collections.abc import Mapping
from dataclasses import replace

from cfo.base.plurals import plural
from cfo.campaign.delivery.due import Decided
from cfo.campaign.delivery.outbox import StateCount
from cfo.campaign.delivery.request import RunResult
from cfo.mailers.courier import Stop

_TROUBLES = {"failed": "failed", "unknown": "may or may not have been taken"}  # by outbox state


def result_of_deciding(
    decided: Decided, now: datetime.datetime, cautions: list[str], new_workspace: str | None
) -> RunResult:
    """Return the result as it stands before any email has gone.

    `new_workspace` is the workspace's name if this run created it.
    """
    warnings = [*cautions, *decided.draft.notices]
    if new_workspace is not None:
        warnings.append(
            f"This run made the workspace {new_workspace}. If cfo has mailed before, "
            "it ran with another: stop it, and name that one with --workspace."
        )
    people = decided.draft.people
    return RunResult(
        now=now.replace(tzinfo=datetime.UTC),
        decided=people.height,
        actions=dict(people["action"].value_counts().sort("action").rows()),
        unknown_zones=decided.unknown_zones,
        mostly_unconfirmed=decided.mostly_unconfirmed,
        why_none=decided.why_none,
        algo=decided.draft.occasion.algo,
        warnings=[*warnings, *decided.standing_warnings, *decided.daily_notices],
    )


def with_outcomes(
    result: RunResult, states: Mapping[str, StateCount], expired: int, stop: Stop | None
) -> RunResult:
    """Add the number of the run's emails in each state, and a warning for each kind of trouble.

    `expired` counts the emails that were given up because their date had passed.
    """
    warnings = list(result.warnings)
    for state, trouble in _TROUBLES.items():
        if count := states.get(state):
            warnings.append(
                f"{plural(count.emails, 'email')} {trouble} (mostly: {count.commonest_reason}). "
                "See `cfo export outbox`."
            )
    if expired:
        them = "it" if expired == 1 else "them"
        warnings.append(
            f"The day of {plural(expired, 'email')} passed before the mailer was known to take {them}. "
            "See `cfo export outbox`."
        )
    if stop:
        warnings.append(stop.message)
    # Each state of the outbox is also the name of a field of the result.
    counts = {state: count.emails for state, count in states.items()}
    return replace(result, warnings=warnings, **counts)  # type: ignore[arg-type]
