"""Warn of kinds of event that stop coming, for a while or for good, as when an export breaks.

days/feeds.py finds them, and these checks word the warnings at the end of an ingest (see
registry.py).
"""

from collections.abc import Iterator

from cfo.base.errors import listing
from cfo.etl.checks.registry import Log, check

_CONSEQUENCES = {
    "conversions": " Until then, no estimate uses a later day.",
    "sends": " Until then, no estimate uses a later day, except in a test of your own.",
}


@check
def stopped_feeds(log: Log) -> Iterator[str]:
    for feed in log.feeds.stopped:
        consequence = _CONSEQUENCES.get(feed.kind, "")
        yield (
            f"The {feed.kind} ({listing(feed.files)}) stop on {feed.last_date}, and the log runs to "
            f"{log.context.last_date}. If later ones are missing, export them and ingest again.{consequence}"
        )


@check
def gaps_in_conversions(log: Log) -> Iterator[str]:
    for first, last, missing in log.feeds.holes():
        yield (
            f"The logs have no conversions from {first} to {last}, where about {missing:,.0f} were "
            "due. If they are missing, every reward is too low: export them and ingest again."
        )
