"""Refuse to decide while opt-outs may be missing from what cfo has read.

They may be missing if the log is days old, if a feed that carries them has stopped, or if the
suppression list under [live] has lost many entries. --force overrides those three. Nothing
overrides a journey for which the logs show no consent at all. A journey is a drip that starts after a
purchase or another event, and not at the sign-up.
"""

import datetime

from cfo.base.errors import listing, require
from cfo.base.plurals import plural
from cfo.base.progress import log
from cfo.campaign.campaign import Campaign
from cfo.store import notes

MOST_DAYS_BEHIND = 3  # The log may end this many days before the date of a decision.
_MOST_UNLISTED = 0.2  # the share of the suppression list that may go from one decision to the next
_SAMPLE_SIZE = 1000  # So many checksums of that list are stored, to compare the next one with.


def check_opt_outs_are_known(campaign: Campaign, date: datetime.date, force: bool) -> None:
    """Raise `CfoError` if opt-outs may be missing. With `force`, most causes are only warnings."""
    _check_freshness(campaign, date, force)
    require(
        not needs_explicit_consent(campaign)
        or (campaign.logs.context.meanings["agrees"] > 0).any(),
        "Nothing in the logs shows who agreed to marketing mail, and a purchase is no consent. Add "
        "your sign-ups to the folder, or a column of consent to the orders, and ingest again.",
    )
    _check_block_list(campaign, force)


def needs_explicit_consent(campaign: Campaign) -> bool:
    """Return whether a person may be mailed only if some row of the logs says that they agreed.

    That is so in a journey with no sign-ups: its buyers and visitors may never have asked for mail.
    """
    return bool(campaign.logs.config.journey) and not campaign.logs.context.has_signups


def remember_block_list(campaign: Campaign) -> None:
    """Store the suppression list's size and a sample, so that the next decision sees what it has lost."""
    checksums = campaign.listed_checksums
    notes.BLOCK_LIST_SIZE.write(campaign.store, len(checksums))
    notes.BLOCK_LIST_SAMPLE.write(campaign.store, sorted(checksums)[:_SAMPLE_SIZE])


def _check_block_list(campaign: Campaign, force: bool) -> None:
    """Refuse a suppression list that has lost many entries, whether it shrank or was replaced."""
    checksums = campaign.listed_checksums
    size = len(checksums)
    old_size = notes.BLOCK_LIST_SIZE.read(campaign.store) or 0
    old_sample = set(notes.BLOCK_LIST_SAMPLE.read(campaign.store) or ())
    shrunk_by = old_size - size
    lost_going_by_sample = round(old_size * len(old_sample - checksums) / max(len(old_sample), 1))
    lost = max(shrunk_by, lost_going_by_sample)
    # One entry may always go, unless that leaves the list empty.
    if lost > max(_MOST_UNLISTED * old_size, min(size, 1)):
        old_entries = plural(old_size, "entry", "entries")
        if lost == shrunk_by:
            change = f"shrunk from {old_entries} to {size:,}"
        else:
            change = f"lost about {lost:,} of its {old_entries}"
        risk = (
            f"The suppression list ({campaign.live.suppress_file or 'suppress under [live]'}) has "
            f"{change}, so people who opted out could be mailed."
        )
        require(force, f"{risk} Restore it, or confirm the new list once with --force.")
        log.warning(risk)


def _check_freshness(campaign: Campaign, date: datetime.date, force: bool) -> None:
    """Refuse a log that ends too long before the date, or in which a feed of opt-outs has stopped."""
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
