"""A morning of the playbook for synthetic people, who can say who is due without a log being read.

It draws and stores as `decide` does, so the demo can pass weeks in a second.
"""

import datetime

import numpy as np
import polars as pl

from cfo.live.campaign import Campaign
from cfo.live.deciding.decide import store_decisions
from cfo.live.deciding.draw import draw_actions
from cfo.live.deciding.morning import Morning
from cfo.live.deciding.policies.fixed import Playbook
from cfo.people.features.paths import Paths


class _ToldPlaybook(Playbook):
    def paths_of(self, people: pl.DataFrame) -> Paths:
        attributes = people.select(self.campaign.config.attributes)
        return Paths.blank(attributes, np.zeros(people.height), 1, 0)


def rehearse(
    campaign: Campaign, date: datetime.date, reachable: pl.DataFrame, emails: pl.DataFrame
) -> pl.DataFrame:
    """`reachable` has consumer_id, day and the attributes; `emails` is as in `Morning`."""
    live = campaign.live
    shares = {"holdout": live.holdout, "current": live.current, "random": live.random}
    people = campaign.sql.frame("live/rehearsed", reachable=reachable, date=date, seed=0, **shares)
    policy = _ToldPlaybook("playbook", campaign, Morning(date, 0, people, emails, {}))
    decided, menus = draw_actions(policy, people)
    store_decisions(campaign, date, decided, menus)
    return decided
