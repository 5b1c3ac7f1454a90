"""A person has one path, so cfo sends nothing when they enter a journey again."""

import datetime
from collections.abc import Iterator, Mapping

import polars as pl

from cfo.campaign.campaign import Campaign, Queries

_QUERY = "live/later_entries"


def entry_queries(campaign: Campaign, since: datetime.date = datetime.date.min) -> Queries:
    return {_QUERY: {"entries_since": since}} if campaign.logs.config.journey else {}


def of_later_entries(answers: Mapping[str, pl.DataFrame], whose: str) -> Iterator[str]:
    """Say how many entries get no email, given the answers to `entry_queries`."""
    if _QUERY not in answers:
        return
    entries, later = answers[_QUERY].select("entries", "later").sum().row(0)
    if later:
        yield (
            f"People enter this journey again: {later:,} of the {entries:,} entries {whose} "
            f"({later / entries:.0%}) are someone's second or later. cfo gives each person one path, and "
            "sends nothing for those. To keep them, leave this flow in your mailer, and measure it "
            "under [streams] in cfo.toml."
        )
