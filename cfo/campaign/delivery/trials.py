"""Finish the two kinds of run that store no decision.

--dry-run shows who would get which email, and sends nothing. --try-to sends one email of each type
to the user's own address, and to nobody else.
"""

import datetime
from dataclasses import replace

import polars as pl

from cfo.campaign.campaign import Campaign
from cfo.campaign.delivery import outbox
from cfo.campaign.delivery.due import Decided
from cfo.campaign.delivery.request import RunResult
from cfo.campaign.delivery.timing import Clock
from cfo.mailers.mailer import Mailer
from cfo.mailers.trials import preview, try_each_type
from cfo.mdp.funnel import OTHER

_PLACEHOLDER_ID = "00000000-0000-0000-0000-000000000000"  # An email gets its own id in the outbox.


def as_dry_run(mailer: Mailer, clock: Clock, decided: Decided, result: RunResult) -> RunResult:
    """Add to the result who would get which email, and the first request that would be made."""
    warnings = list(result.warnings)
    if decided.draft.brakes.holding:
        warnings.append(f"A real run would end here. {decided.draft.brakes.message}")
    rows = decided.emails.with_columns(id=pl.lit(_PLACEHOLDER_ID), date=clock.date)
    shown = rows.select("day", "action", "group", consumer_id="spelling", email="address")
    first = outbox.as_emails(rows.head(1))
    request = preview(mailer, first[0]) if first else None
    return replace(
        result, warnings=warnings, dry_run=True, emails=shown.to_dicts(), request=request
    )


def send_trial(campaign: Campaign, mailer: Mailer, clock: Clock, address: str) -> RunResult:
    """Send one email of each type to this address, and return how the mailer answered."""
    types = [name for name in campaign.logs.funnel.types if name != OTHER]
    mailer.check_templates(types)
    answers = try_each_type(mailer, address, types, clock.date)
    states = [outbox.STATE_OF[each.outcome] for each in answers.values()]
    return RunResult(
        clock.now.replace(tzinfo=datetime.UTC),
        **{state: states.count(state) for state in set(states)},  # type: ignore[arg-type]
        actions=dict.fromkeys(answers, 1),
        warnings=[
            *mailer.cautions(),
            *(f"{name}: {each.reason}" for name, each in answers.items() if each.reason),
        ],
    )
