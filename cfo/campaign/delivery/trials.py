"""The runs that store no decision: --dry-run and --try-to."""

import datetime
from dataclasses import replace

import polars as pl

from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.brake import stopping
from cfo.campaign.delivery import outbox
from cfo.campaign.delivery.due import Decided
from cfo.campaign.delivery.request import RunResult
from cfo.campaign.delivery.timing import Clock
from cfo.mailers.mailer import Mailer
from cfo.mailers.trials import preview, try_each_type
from cfo.mdp.funnel import OTHER


def rehearsed(mailer: Mailer, clock: Clock, decided: Decided, result: RunResult) -> RunResult:
    """The result of --dry-run: who would get what, and the first request."""
    warnings = list(result.warnings)
    if holding := decided.draft.brakes.holding:
        warnings.append(f"A real run would end here. {stopping(holding)}")
    rows = decided.emails.with_columns(
        id=pl.lit("00000000-0000-0000-0000-000000000000"), date=clock.date
    )
    shown = rows.select("day", "action", "group", consumer_id="spelling", email="address")
    first = outbox.as_emails(rows.head(1))
    request = preview(mailer, first[0]) if first else None
    return replace(
        result, warnings=warnings, dry_run=True, emails=shown.to_dicts(), request=request
    )


def tried(campaign: Campaign, mailer: Mailer, clock: Clock, address: str) -> RunResult:
    """--try-to: one email of each type to that address."""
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
