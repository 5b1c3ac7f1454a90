"""The sample's later orders, and what they say each email adds."""

import datetime
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.known_people import EPOCH, KnownPeople, known_until
from cfo.campaign.people.features.follow_up import FollowUp
from cfo.campaign.people.features.paths import NEVER, Paths
from cfo.campaign.people.rules.caps import WEEK

if TYPE_CHECKING:
    from cfo.campaign.people.planning.blip_fit import BlipFit

_MOST_PERIODS = 26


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
    paths, actions = known.sample, campaign.logs.funnel.actions
    length = max(WEEK, -(-(days - paths.horizon) // _MOST_PERIODS))
    ends = np.append(np.arange(paths.horizon, days, length), days)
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

    number = pl.col("action").replace_strict(
        actions, range(len(actions)), default=0, return_dtype=pl.Int64
    )
    draws = answers["live/draws"].join(people, ["part", "path"]).with_columns(number)
    menus, row = np.unique(draws["menu"].to_numpy(), return_inverse=True)
    drawn, menu = np.zeros(paths.sent.shape, np.int8), np.full(paths.sent.shape, NEVER, np.int32)
    cells = draws["person"].to_numpy(), draws["day"].to_numpy() - 1
    drawn[cells], menu[cells] = draws["action"].to_numpy(), row
    chances = np.zeros((len(menus), len(actions)))
    if len(menus):
        stored = (
            campaign.sql.frame("live/menu_chances").join(draws, "menu", "semi").with_columns(number)
        )
        chances[np.searchsorted(menus, stored["menu"].to_numpy()), stored["action"].to_numpy()] = (
            stored["chance"].to_numpy()
        )
    reached = (known_until(campaign, date) - EPOCH).days - paths.start + 1
    first = np.nan_to_num(paths.amount, nan=campaign.order_values["usual"]) * paths.converted
    return FollowUp(ends, bought, first, reached, drawn, menu, chances)


def fit_blips(
    campaign: Campaign,
    known: KnownPeople,
    answers: Mapping[str, pl.DataFrame],
    paths: Paths,
    looks_random: bool,
    date: datetime.date | None,
    days: int,
) -> "BlipFit | None":
    """Over so many `days`. None until randomised paths say more than their first purchases do.

    `paths` is the sample, trusted as far as the log bears that out.
    """
    from cfo.campaign.people.planning.blip_fit import BlipFit

    is_drawn = (paths.trusted | looks_random) & ~known.decided
    if not (is_drawn | known.decided).any():
        return None
    follow_up = _follow_up(campaign, known, answers, date, days)
    fit = BlipFit(paths, follow_up, is_drawn, len(campaign.logs.funnel.types))
    return fit if fit.days > paths.horizon or fit.days == campaign.followed_days else None


def what_it_rests_on(campaign: Campaign, fit: "BlipFit | None") -> list[str]:
    """Of advice under a window, until randomised paths have finished it."""
    window, horizon = campaign.reward.window, campaign.logs.funnel.horizon
    if not window or (fit and fit.days >= window):
        return []
    grounds = (
        f"the orders of the first {fit.days} days"
        if fit
        else f"first purchases within {horizon} days"
    )
    return [
        f"Too few randomised paths have finished their {window}-day window, so cfo's plan rests on "
        f"{grounds}. An email that only borrows from later weeks may still look good."
    ]
