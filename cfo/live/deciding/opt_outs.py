"""Refuse to decide while opt-outs may be missing."""

import datetime

from cfo.base.errors import listing, require
from cfo.base.progress import log
from cfo.live.campaign import Campaign
from cfo.store import notes

MOST_DAYS_BEHIND = 3
_MOST_UNLISTED = (
    0.2  # the share of a block list that may go at once; one name of several always may
)


def check_opt_outs_are_known(campaign: Campaign, date: datetime.date, force: bool) -> None:
    _check_freshness(campaign, date, force)
    require(
        not needs_a_yes(campaign) or (campaign.logs.context.meanings["agrees"] > 0).any(),
        "Nothing in the logs shows who agreed to marketing mail, and a purchase is no consent. Add "
        "your sign-ups to the folder, or a column of consent to the orders, and ingest again.",
    )
    before, now = notes.BLOCK_LIST_SIZE.read(campaign.store) or 0, _block_list_size(campaign)
    if before - now > max(_MOST_UNLISTED * before, min(now, 1)):
        risk = (
            f"The suppression list ({campaign.live.suppress_file or 'suppress under [live]'}) has "
            f"shrunk from {before:,} entries to {now:,}, so people who opted out could be mailed."
        )
        require(force, f"{risk} Restore it, or confirm the shorter list once with --force.")
        log.warning(risk)


def needs_a_yes(campaign: Campaign) -> bool:
    """A journey with no sign-ups reaches buyers and visitors, who may never have asked for mail."""
    return bool(campaign.logs.config.journey) and not campaign.logs.context.has_signups


def remember_block_list(campaign: Campaign) -> None:
    notes.BLOCK_LIST_SIZE.write(campaign.store, _block_list_size(campaign))


def _block_list_size(campaign: Campaign) -> int:
    return campaign.listed["id"].n_unique()


def _check_freshness(campaign: Campaign, date: datetime.date, force: bool) -> None:
    last = campaign.logs.context.last_date
    if last is None or (date - last).days > MOST_DAYS_BEHIND:
        ends = (
            f"ends on {last}, {(date - last).days} days before" if last else "has no event before"
        )
        risk = f"The log {ends} {date}, so the list may email people who have since left."
        require(force, f"{risk} Ingest newer events, or insist with --force.")
        log.warning(risk)
    for feed in campaign.logs.ingested.stopped_feeds:
        require(
            force or campaign.live.allow_stopped_feeds or not feed.carries_opt_outs,
            f"The {feed.kind} ({listing(feed.files)}) stop on {feed.last_date} while the log goes on, so "
            "people who have since opted out could be mailed. Export the rest and ingest again. If "
            "nothing is missing, set allow_stopped_feeds = true under [live] in cfo.toml, or add --force.",
        )
