"""Refuse to decide while opt-outs may be missing."""

import datetime

from cfo.base.errors import listing, require
from cfo.base.progress import log
from cfo.campaign.campaign import Campaign
from cfo.store import notes

MOST_DAYS_BEHIND = 3
_MOST_UNLISTED = 0.2  # the share of a block list that may go at once; one of several always may
_SAMPLE = 1000  # entries of the list, by which a later one is compared with it


def check_opt_outs_are_known(campaign: Campaign, date: datetime.date, force: bool) -> None:
    """An old log, a stopped feed or a list that has lost much is an error, unless `force`."""
    _check_freshness(campaign, date, force)
    require(
        not needs_a_yes(campaign) or (campaign.logs.context.meanings["agrees"] > 0).any(),
        "Nothing in the logs shows who agreed to marketing mail, and a purchase is no consent. Add "
        "your sign-ups to the folder, or a column of consent to the orders, and ingest again.",
    )
    _check_block_list(campaign, force)


def needs_a_yes(campaign: Campaign) -> bool:
    """A journey with no sign-ups reaches buyers and visitors, who may never have asked for mail."""
    return bool(campaign.logs.config.journey) and not campaign.logs.context.has_signups


def remember_block_list(campaign: Campaign) -> None:
    """For the next decision to see what the list has lost."""
    checksums = campaign.listed_checksums
    notes.BLOCK_LIST_SIZE.write(campaign.store, len(checksums))
    notes.BLOCK_LIST_SAMPLE.write(campaign.store, sorted(checksums)[:_SAMPLE])


def _check_block_list(campaign: Campaign, force: bool) -> None:
    """Another list of the same length has lost its people too."""
    before, now = notes.BLOCK_LIST_SIZE.read(campaign.store) or 0, campaign.listed_checksums
    sample = set(notes.BLOCK_LIST_SAMPLE.read(campaign.store) or ())
    lost = max(before - len(now), round(before * len(sample - now) / max(len(sample), 1)))
    if lost > max(_MOST_UNLISTED * before, min(len(now), 1)):
        change = (
            f"shrunk from {before:,} entries to {len(now):,}"
            if lost == before - len(now)
            else f"lost about {lost:,} of its {before:,} entries"
        )
        risk = (
            f"The suppression list ({campaign.live.suppress_file or 'suppress under [live]'}) has "
            f"{change}, so people who opted out could be mailed."
        )
        require(force, f"{risk} Restore it, or confirm the new list once with --force.")
        log.warning(risk)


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
