"""Kinds of event that stop coming, for a while or for good."""

from collections.abc import Iterator

from cfo.base.errors import listing
from cfo.etl.checks.registry import Log, check

_LEFT_OUT = {
    "conversions": " Until then, no estimate uses a later day.",
    "sends": " Until then, no estimate uses a later day, except in a test of your own.",
}


@check
def stopped_feeds(log: Log) -> Iterator[str]:
    for feed in log.feeds.stopped:
        left_out = _LEFT_OUT.get(feed.kind, "")
        yield (
            f"The {feed.kind} ({listing(feed.files)}) stop on {feed.last_date}, and the log runs to "
            f"{log.context.last_date}. If later ones are missing, export them and ingest again.{left_out}"
        )


@check
def gaps_in_conversions(log: Log) -> Iterator[str]:
    for first, last, missing in log.feeds.holes():
        yield (
            f"The logs have no conversions from {first} to {last}, where about {missing:,.0f} were "
            "due. If they are missing, every reward is too low: export them and ingest again."
        )
