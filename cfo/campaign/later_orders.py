"""Read the sampled people's later orders, and prepare the estimate of what each email adds to them.

*Later orders* are all but a first purchase within the horizon. They count in the reward if it has a
window. A *blip* is what one email adds to them, and people/planning/blip_fit.py estimates it.
"""

import datetime
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.known_people import EPOCH, KnownPeople, known_until
from cfo.campaign.people.features.follow_up import FollowUp
from cfo.campaign.people.features.paths import NEVER, Paths
from cfo.campaign.people.rules.caps import WEEK

if TYPE_CHECKING:  # It loads SciPy, which a schedule does not need.
    from cfo.campaign.people.planning.blip_fit import BlipFit


def with_later_orders(campaign: Campaign, people: Queries) -> Queries:
    """Return `people_queries`, and those for the same sample's later orders and stored draws."""
    sample = people["days/people"]
    orders = {**sample, "followed_days": campaign.followed_days}
    return {**people, "live/follow_up": orders, "live/draws": sample}


def _follow_up(
    campaign: Campaign,
    known: KnownPeople,
    answers: Mapping[str, pl.DataFrame],
    date: datetime.date | None,
    days: int,
) -> FollowUp:
    """Return the sample's orders of their first `days` by period, and the propensities of cfo's draws."""
    paths, actions = known.sample, campaign.logs.funnel.actions
    # The first period is the horizon. The others are weeks, or longer if there would be too many.
    period_days = max(WEEK, math.ceil((days - paths.horizon) / tuning.MOST_PERIODS))
    ends = np.append(np.arange(paths.horizon, days, period_days), days)
    people = known.sample_keys.with_row_index("person")
    orders = (
        answers["live/follow_up"]
        .filter(pl.col("day") <= days)
        .join(people, ["part", "path"])
        .sort("person", "day")
    )
    bought = np.zeros((len(paths), len(ends)))
    where = orders["person"].to_numpy(), np.searchsorted(ends, orders["day"].to_numpy())
    np.add.at(bought, where, orders["worth"].to_numpy())

    action_number = pl.col("action").replace_strict(
        actions, range(len(actions)), default=0, return_dtype=pl.Int64
    )
    draws = answers["live/draws"].join(people, ["part", "path"]).with_columns(action_number)
    # The stored column `menu` is the id of the propensities that a decision was drawn with.
    ids, rows = np.unique(draws["menu"].to_numpy(), return_inverse=True)
    cells = draws["person"].to_numpy(), draws["day"].to_numpy() - 1
    drawn = np.zeros(paths.sent.shape, np.int8)
    drawn[cells] = draws["action"].to_numpy()
    propensity_row = np.full(paths.sent.shape, NEVER, np.int32)
    propensity_row[cells] = rows
    propensities = np.zeros((len(ids), len(actions)))
    if len(ids):
        stored = (
            campaign.sql.frame("live/propensities")
            .join(draws, "menu", "semi")
            .with_columns(action_number)
        )
        stored_rows = np.searchsorted(ids, stored["menu"].to_numpy())
        propensities[stored_rows, stored["action"].to_numpy()] = stored["chance"].to_numpy()
    return FollowUp(
        ends=ends,
        bought=bought,
        first=np.nan_to_num(paths.amount, nan=campaign.order_values["usual"]) * paths.converted,
        reached=(known_until(campaign, date) - EPOCH).days - paths.start + 1,
        drawn=drawn,
        propensity_row=propensity_row,
        propensities=propensities,
    )


def fit_blips(
    campaign: Campaign,
    known: KnownPeople,
    answers: Mapping[str, pl.DataFrame],
    paths: Paths,
    looks_random: bool,
    date: datetime.date | None,
    days: int,
) -> "BlipFit | None":
    """Return the equations for the blips on the orders of each person's first `days`.

    Return None until enough randomised paths have been followed past the horizon, or to the end of
    all the days that count. `paths` is the sample, with sends marked as randomised as far as the
    log bears that out. If `looks_random` is true, all the sends that cfo did not decide count as such.
    """
    from cfo.campaign.people.planning.blip_fit import blip_fit

    is_drawn = (paths.trusted | looks_random) & ~known.decided
    if not (is_drawn | known.decided).any():
        return None
    follow_up = _follow_up(campaign, known, answers, date, days)
    fit = blip_fit(paths, follow_up, is_drawn, len(campaign.logs.funnel.types))
    return fit if fit.days > paths.horizon or fit.days == campaign.followed_days else None


def what_it_rests_on(campaign: Campaign, fit: "BlipFit | None") -> list[str]:
    """Return a warning if the reward has a window that too few randomised paths have finished."""
    window, horizon = campaign.reward.window, campaign.logs.funnel.horizon
    if not window or (fit and fit.days >= window):
        return []
    basis = (
        f"the orders of the first {fit.days} days"
        if fit
        else f"first purchases within {horizon} days"
    )
    return [
        f"Too few randomised people have finished their {window}-day window, so cfo's plan rests on "
        f"{basis}. An email that only borrows from later weeks may still look good."
    ]
