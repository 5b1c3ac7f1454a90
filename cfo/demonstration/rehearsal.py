"""A morning for synthetic people, who can say who is due without a log being read.

So the demo can pass months in seconds.
"""

import datetime

import numpy as np
import polars as pl

from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.draft import draft
from cfo.campaign.deciding.morning import Morning
from cfo.campaign.deciding.occasion import Occasion
from cfo.campaign.deciding.policies.fixed import Audit, Playbook
from cfo.campaign.people.features.paths import Paths


class _ToldPlaybook(Playbook):
    def paths_of(self, people: pl.DataFrame) -> Paths:
        attributes = people.select(self.campaign.config.attributes)
        return Paths.blank(attributes, np.zeros(people.height), 1, 0)


class _Told(Occasion):
    def __init__(self, campaign: Campaign, morning: Morning, algo: str) -> None:
        super().__init__(campaign, morning.date, algo, morning.seed)
        self.kind, self.morning = {"audit": Audit, "playbook": _ToldPlaybook}[algo], morning

    def read(self, force: bool) -> Morning:
        return self.morning


def rehearse(
    campaign: Campaign,
    algo: str,
    date: datetime.date,
    reachable: pl.DataFrame,
    emails: pl.DataFrame,
) -> pl.DataFrame:
    """`reachable` has consumer_id, day and the attributes; `emails` is as in `Morning`."""
    people = reachable.sort("consumer_id").with_columns(
        left_on=pl.lit(None, pl.Date),
        suppression=pl.lit(None, pl.String),
        action=pl.lit(None, pl.String),
        started_at=(date - pl.duration(days=pl.col("day") - 1)).cast(pl.Datetime),
        is_late=False,
        is_dismissed=False,
    )
    logged = emails.group_by("consumer_id", "action").agg(
        logged=pl.len(), dates=date - pl.duration(days="days_ago"), is_logged_today=False
    )
    no_ids = people.select(id="consumer_id", sent_at="started_at").clear()
    answers = {"outbox/logged_sends": logged, "outbox/logged_ids": no_ids}
    drawn = draft(_Told(campaign, Morning(date, 0, people, emails, answers), algo))
    drawn.keep(force=False)
    return drawn.people
