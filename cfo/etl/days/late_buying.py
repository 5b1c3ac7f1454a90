"""Whether much of the buying falls just past the horizon, as when a trial bills on the next day."""

import datetime
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

_STILL_BRISK = 0.75  # of the daily buying within the horizon; an ordinary tail is below it at once
_MUCH, _LEAST_PURCHASES, _LEAST_PEOPLE = 0.2, 20, 50
_LEAST_REACH = 21  # days past the horizon that are looked at, or twice the horizon if that is more


class LateBuying(NamedTuple):
    horizon: int  # that would take it in
    share: float  # of the first purchases up to then


def late_buying(
    convert_days: Mapping[str, int],
    start_dates: Mapping[str, int],
    last_date: datetime.date,
    horizon: int,
) -> LateBuying | None:
    """The first two are those topics of sql/totals/tallies.sql."""
    days = np.arange(1, horizon + max(2 * horizon, _LEAST_REACH) + 1)
    ages = [(last_date - datetime.date.fromisoformat(date)).days + 1 for date in start_dates]
    followed = np.array([*start_dates.values()]) @ (np.array(ages)[:, None] >= days)
    purchases = np.array([convert_days.get(str(day), 0) for day in days])
    rates = purchases / followed.clip(1) * (followed >= _LEAST_PEOPLE)
    excess = (rates[horizon:] - _STILL_BRISK * rates[:horizon].mean()).cumsum()
    better = horizon + int(excess.argmax()) + 1
    if excess.max() <= 0 or purchases[horizon:better].sum() < _LEAST_PURCHASES:
        return None
    share = float(rates[horizon:better].sum() / rates[:better].sum())
    return LateBuying(better, share) if share >= _MUCH else None
