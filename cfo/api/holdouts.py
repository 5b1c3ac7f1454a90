"""Provide `cfo holdouts`, which draws who is held out of each stream and tells the mailer."""

import datetime

from cfo.api.replay import parse_time
from cfo.base.errors import require
from cfo.base.progress import log
from cfo.campaign.campaign import Campaign
from cfo.campaign.delivery.history import recording
from cfo.campaign.delivery.timing import in_utc
from cfo.campaign.holdout_ledger import has_holdouts
from cfo.campaign.programme.keeping import Drawing, draw_holdouts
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
    replayed = parse_time(now)
    place = Workspace(workspace)
    place.require_existing()
    if dry_run:
        result = _draw(place, replayed, dry_run).as_dry_run()
    else:
        with place.storage.turn(), recording(place.storage, "holdouts", replayed) as record:
            result = _draw(place, replayed, dry_run).synced(place)
            record.note_holdouts(result)
    for warning in result.warnings:
        log.warning(warning)
    return result


def _draw(place: Workspace, replayed: datetime.datetime | None, dry_run: bool) -> Drawing:
    """Draw the holdouts. A dry run draws in a reader's copy of the workspace, which is then dropped."""
    with place.open(write=not dry_run, create=False) as store:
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
        return draw_holdouts(campaign, mailer, in_utc(replayed, campaign.config.timezone))
