"""Warn of emails that the mailer accepted, but that the log never shows as sent.

A mailer may accept an email and then skip it, or report it under a label that cfo does not know.
Either way, cfo counts the email as not sent when it learns and evaluates.
"""

import datetime
from dataclasses import dataclass

import polars as pl

from cfo.base.errors import listing, quoted
from cfo.base.plurals import plural
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.morning import Morning
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.meaning.type_names import LABEL_SEPARATOR
from cfo.mdp.funnel import OTHER

_USUAL_LOSS = 0.03  # This share of accepted emails may be missing for harmless reasons, as bounces.
_ENOUGH_TO_TELL = 10  # So many emails must have been accepted before a run fails for this.
_LOOK_BACK = datetime.timedelta(days=7)  # as in sql/outbox/unconfirmed.sql


@dataclass(frozen=True)
class Unconfirmed:
    warnings: list[str]
    are_most: bool  # The log lacks over half of the emails, which makes the run count as failed.


def unconfirmed(campaign: Campaign, morning: Morning) -> Unconfirmed:
    """Compare the emails that were accepted two to seven days ago with the sends in the log."""
    logged = morning.answers["outbox/logged"]
    counts = campaign.sql.frame("outbox/unconfirmed", logged_dates=logged, date=morning.date)
    accepted, unseen = counts.row(0)
    if unseen <= _USUAL_LOSS * accepted:
        return Unconfirmed(warnings=[], are_most=False)
    text = (
        f"The log never shows {unseen:,} of {plural(accepted, 'email')} that the mailer accepted "
        "days ago, so cfo counts them as not sent. Check that the mailer's sends reach the logs, "
        "and that its own rules, such as Smart Sending, do not skip them."
    )
    if labels := _labels_of_no_type(campaign, morning.date - _LOOK_BACK):
        text += f" If they came as {listing(labels)}, add each label to its type under [types]."
    return Unconfirmed(
        warnings=[text], are_most=accepted >= _ENOUGH_TO_TELL and unseen > accepted / 2
    )


def _labels_of_no_type(campaign: Campaign, since: datetime.date) -> list[str]:
    """Return the labels of recent sends that match no email type, with the most sent first."""
    context = campaign.logs.context
    words = context.meanings.filter(pl.col("event").is_in(SENDS), type_name=OTHER)
    rows = context.usable.filter(pl.col("date") >= since).join(words, "word_id", "semi")
    counts = rows.group_by(pl.col("label").str.split(LABEL_SEPARATOR).list.first()).agg(
        pl.sum("rows")
    )
    ranked = counts.sort("rows", "label", descending=[True, False])["label"]
    return [quoted(label) for label in ranked if label]
