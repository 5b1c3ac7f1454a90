"""How far the log's people were mailed, counted over all of them."""

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.people.rules.tried import Tried


def tried_queries(campaign: Campaign) -> Queries:
    return {"live/tried": {"counted_since": campaign.counted.since}}


def tried_ground(campaign: Campaign, rows: pl.DataFrame) -> Tried:
    """`rows` is sql/live/tried.sql, from every part of the log."""
    funnel = campaign.logs.funnel
    least = max(tuning.LEAST_PEOPLE, tuning.LEAST_SHARE * campaign.logs.ingested.consumers)

    def people(measure: str) -> np.ndarray:
        """[number, action]."""
        own = rows.filter(measure=measure)
        counts = np.zeros((funnel.horizon + 1, len(funnel.actions)))
        action = own["name"].replace_strict(funnel.actions, range(len(funnel.actions)), default=0)
        np.add.at(
            counts,
            (own["number"].to_numpy(), action.to_numpy().astype(int)),
            own["people"].to_numpy(),
        )
        return counts

    def most(measure: str) -> np.ndarray:
        """[action]: the largest number that enough people reached."""
        return np.asarray((people(measure)[:0:-1].cumsum(axis=0) >= least).sum(axis=0))

    may_run = np.zeros(len(funnel.actions), np.bool_)
    return Tried(people("day")[1:] >= least, most("repeats"), int(most("emails")[0]), may_run)
