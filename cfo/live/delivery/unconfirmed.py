"""Accepted is not sent: a mailer may skip an email that its call took."""

from collections.abc import Iterator

from cfo.live.campaign import Campaign, Queries
from cfo.live.deciding.morning import Morning

LOGGED: Queries = {"outbox/logged": {}}
_USUAL_LOSS = 0.03  # as by bounces


def unconfirmed(campaign: Campaign, morning: Morning) -> Iterator[str]:
    logged = morning.answers["outbox/logged"]
    counts = campaign.sql.frame("outbox/unconfirmed", logged_dates=logged, date=morning.date)
    accepted, unseen = counts.row(0)
    if unseen > _USUAL_LOSS * accepted:
        yield (
            f"The log never shows {unseen:,} of {accepted:,} emails that the mailer accepted days ago, "
            "so cfo counts them as not sent. Check that the mailer's sends reach the logs, and that "
            "its own rules, such as Smart Sending, do not skip them."
        )
