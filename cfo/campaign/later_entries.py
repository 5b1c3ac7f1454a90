"""Warn when people enter a journey more than once.

A journey is a campaign that starts after an event such as a purchase, and not at the sign-up. cfo
gives each person one path through it, so it sends nothing for their second and later entries.
"""

import datetime
from collections.abc import Iterator, Mapping

import polars as pl

from cfo.campaign.campaign import Campaign, Queries

_QUERY = "live/later_entries"


def entry_queries(campaign: Campaign, since: datetime.date = datetime.date.min) -> Queries:
    """Return the query that counts the entries since that date, or none if this is no journey."""
    return {_QUERY: {"entries_since": since}} if campaign.logs.config.journey else {}


def of_later_entries(answers: Mapping[str, pl.DataFrame], whose: str) -> Iterator[str]:
    """Yield a warning if some entries get no email, given the answers to `entry_queries`.

    `whose` says in the message which entries were counted, as in "of the last 14 days".
    """
    if _QUERY not in answers:
        return
    entries, later = answers[_QUERY].select("entries", "later").sum().row(0)
    if later:
        verb = "is" if later == 1 else "are"
        yield (
            f"People enter this journey again: {later:,} of the {entries:,} entries {whose} "
            f"({later / entries:.0%}) {verb} someone's second or later. cfo starts each person only once, "
            "and sends nothing for those. To keep them, leave this flow in your mailer, and measure it "
            "under [streams] in cfo.toml."
        )
