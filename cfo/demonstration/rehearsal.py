"""Decide one morning's emails for the demo's synthetic people, quickly enough to pass months in seconds.

A real morning first reads the logs to learn who is due. Here the synthetic firm says so itself. The groups,
the limits under [live], the draws and what is stored are cfo's own, and a test holds them equal to those of
`cfo decide`. The brakes and the checks against repeated emails are left out: they guard against faults in
logs and mailers, and the synthetic firm has none.
"""

import datetime

import numpy as np
import polars as pl

from cfo.campaign.campaign import Campaign
from cfo.campaign.constraints import SUPPRESSION, block_codes
from cfo.campaign.deciding.brake import Brakes
from cfo.campaign.deciding.draft import Draft
from cfo.campaign.deciding.draw import draw_among_allowed
from cfo.campaign.deciding.morning import Morning
from cfo.campaign.deciding.occasion import Occasion
from cfo.campaign.deciding.policies.fixed import Audit, Playbook
from cfo.campaign.people.features.paths import Paths

_SEED = 0  # the default of `cfo decide`


class _PlaybookWithoutLogs(Playbook):
    """This playbook takes people's attributes from the rows that it is given, and not from the logs."""

    def paths_of(self, people: pl.DataFrame) -> Paths:
        attributes = people.select(self.campaign.config.attributes)
        return Paths.blank(attributes, np.zeros(people.height), 1, 0)


_POLICIES = {"audit": Audit, "playbook": _PlaybookWithoutLogs}


def rehearse(
    campaign: Campaign,
    algo: str,
    date: datetime.date,
    reachable: pl.DataFrame,
    emails: pl.DataFrame,
) -> pl.DataFrame:
    """Draw and store the date's decisions under "audit" or "playbook", and return them.

    `reachable` has each person's consumer_id, day and attributes. `emails` has the emails that they have
    had, as in `Morning.emails`.
    """
    people = reachable.sort("consumer_id").with_columns(
        pl.lit(None, pl.String).alias(SUPPRESSION),
        left_on=pl.lit(None, pl.Date),
        started_at=(date - pl.duration(days=pl.col("day") - 1)).cast(pl.Datetime),
        is_late=False,
        is_dismissed=False,
    )
    occasion = Occasion(campaign, date, algo, _SEED)
    morning = occasion.with_draws(Morning(date, _SEED, people, emails, answers={}))
    policy = _POLICIES[algo](algo, campaign, morning)
    no_repeats = np.zeros((people.height, len(campaign.logs.funnel.actions)), np.bool_)
    codes = block_codes(campaign, morning.people, emails, date, now=None, is_repeat=no_repeats)
    decided, propensities = draw_among_allowed(
        policy, policy.regrouped(morning.people), codes, campaign.last_propensity_set + 1
    )
    no_brakes = Brakes(
        holding={}, warnings=[], bursts=pl.DataFrame(), checked_at=campaign.midnight(date)
    )
    Draft(
        occasion=occasion,
        morning=morning,
        people=decided,
        propensities=propensities,
        not_yet_due=pl.DataFrame(),
        brakes=no_brakes,
        notices=[],
        cautions=[],
    ).keep(force=False)
    return decided
