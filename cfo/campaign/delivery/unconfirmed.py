"""Accepted is not sent: a mailer may skip an email, or report it under a label that cfo does not know."""

import datetime
from dataclasses import dataclass

import polars as pl

from cfo.base.errors import listing, quoted
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.morning import Morning
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.meaning.type_names import LABEL_SEPARATOR
from cfo.mdp.funnel import OTHER

_USUAL_LOSS = 0.03  # as by bounces
_ENOUGH_TO_TELL = 10  # emails


@dataclass(frozen=True)
class Unconfirmed:
    warnings: list[str]
    are_most: bool


def unconfirmed(campaign: Campaign, morning: Morning) -> Unconfirmed:
    """What to say of the emails that were accepted days ago, and that the log does not show."""
    logged = morning.answers["outbox/logged"]
    counts = campaign.sql.frame("outbox/unconfirmed", logged_dates=logged, date=morning.date)
    accepted, unseen = counts.row(0)
    if unseen <= _USUAL_LOSS * accepted:
        return Unconfirmed([], False)
    text = (
        f"The log never shows {unseen:,} of {accepted:,} emails that the mailer accepted days ago, "
        "so cfo counts them as not sent. Check that the mailer's sends reach the logs, and that "
        "its own rules, such as Smart Sending, do not skip them."
    )
    if labels := _labels_of_no_type(campaign, morning.date - datetime.timedelta(7)):
        text += f" If they came as {listing(labels)}, add each label to its type under [types]."
    return Unconfirmed([text], accepted >= _ENOUGH_TO_TELL and 2 * unseen > accepted)


def _labels_of_no_type(campaign: Campaign, since: datetime.date) -> list[str]:
    """The most sent come first."""
    context = campaign.logs.context
    words = context.meanings.filter(pl.col("event").is_in(SENDS), type_name=OTHER)
    rows = context.usable.filter(pl.col("date") >= since).join(words, "word_id", "semi")
    counts = rows.group_by(pl.col("label").str.split(LABEL_SEPARATOR).list.first()).agg(
        pl.sum("rows")
    )
    ranked = counts.sort("rows", "label", descending=[True, False])["label"]
    return [quoted(label) for label in ranked if label]
