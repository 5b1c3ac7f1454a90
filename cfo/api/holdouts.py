"""cfo holdouts."""

import datetime
from contextlib import nullcontext

from cfo.api.turns import alone, parse_time
from cfo.base.errors import require
from cfo.base.progress import log
from cfo.campaign.campaign import Campaign
from cfo.campaign.delivery.timing import in_utc
from cfo.campaign.holdout_ledger import has_holdouts
from cfo.campaign.programme.keeping import draw_holdouts
from cfo.campaign.programme.result import HoldoutsResult
from cfo.mailers import LISTS, mailer_for
from cfo.store.workspace import Place, Workspace


def holdouts(
    *,
    now: str | datetime.datetime | None = None,
    dry_run: bool = False,
    workspace: Place | None = None,
) -> HoldoutsResult:
    """Draw who is spared each stream, store that, and bring the mailer up to date.

    `now` is for replays, and for users who export the table. With no offset it is in the funnel's timezone.
    """
    replayed, place = parse_time(now), Workspace(workspace)
    with alone(place.folder) if place.exists() and not dry_run else nullcontext():
        with place.open(write=True, create=False) as store:
            campaign = Campaign(store)
            require(
                has_holdouts(campaign),
                "No stream has a holdout. Add one, such as holdout = 0.1, under [streams.NAME] in "
                "cfo.toml. `cfo plan` says which are worth running.",
            )
            delivery, mailer = campaign.config.delivery, None
            if delivery:
                mailer = mailer_for(delivery, needs_key=not dry_run and delivery.mailer in LISTS)
                require(
                    not replayed or dry_run or mailer.is_loopback or delivery.mailer not in LISTS,
                    "--now is for replays, which must never change a real mailer. Add --dry-run, or set "
                    "url under [delivery] to a mailer on 127.0.0.1.",
                )
            drawing = draw_holdouts(campaign, mailer, in_utc(replayed, campaign.config.timezone))
            if dry_run:
                store.roll_back()
        result = drawing.rehearsed() if dry_run else drawing.synced(place)
    for warning in result.warnings:
        log.warning(warning)
    return result
