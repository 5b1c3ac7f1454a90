"""Measure the support of the log: on which days, and how often, enough people had each email type.

The counts are over everyone in the log, and not over the model's sample. A playbook must stay
within this support.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.people.rules.support import Support

_QUERY = "live/support"


def support_queries(campaign: Campaign) -> Queries:
    return {_QUERY: {"counted_since": campaign.counted.since}}


def support_of(campaign: Campaign, answers: Mapping[str, pl.DataFrame]) -> Support:
    """Return the support, from the answers to `support_queries`."""
    funnel = campaign.logs.funnel
    least = max(tuning.LEAST_PEOPLE, tuning.LEAST_SHARE * campaign.logs.ingested.consumers)

    def people(measure: str) -> np.ndarray:
        """Count the people at each number of this measure, with the shape (number, action)."""
        rows = answers[_QUERY].filter(measure=measure)
        counts = np.zeros((funnel.horizon + 1, len(funnel.actions)))
        action = rows["name"].replace_strict(funnel.actions, range(len(funnel.actions)), default=0)
        np.add.at(
            counts,
            (rows["number"].to_numpy(), action.to_numpy().astype(int)),
            rows["people"].to_numpy(),
        )
        return counts

    def most(measure: str) -> np.ndarray:
        """Return, by action, the largest number of this measure that enough people reached."""
        at_least = people(measure)[1:][::-1].cumsum(axis=0)  # from the largest number down to 1
        return np.asarray((at_least >= least).sum(axis=0))

    return Support(
        on_day=people("day")[1:] >= least,
        repeats=most("repeats"),
        emails=int(most("emails")[0]),  # These rows have no type, so they count under action 0.
        # No type may go on two days in a row, until `Support.with_runs_of` allows that.
        may_run=np.zeros(len(funnel.actions), np.bool_),
    )
