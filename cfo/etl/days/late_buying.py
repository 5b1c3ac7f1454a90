"""Find out whether much of the buying falls just past the horizon, as when a trial bills on day 15.

The daily rate of first purchases after the horizon is compared with the mean rate within it. The
proposed horizon is the day up to which the rate's excess over a share of that mean sums to the
most. `cfo init` writes it into cfo.toml, and an ingest warns of it.
"""

import datetime
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cfo.etl.days.starts import Counted
from cfo.etl.days.tallies import Tallies

# A later day counts as brisk above this multiple of the mean daily rate within the horizon. An
# ordinary tail falls below it at once.
_BRISK = 0.75
_SPIKE = 2.0  # the same multiple, where only a spike counts
_LEAST_SHARE = 0.2  # of the purchases, which must be late for a longer horizon to be worth it
_LEAST_PURCHASES = 20  # that are late
_LEAST_PEOPLE = 50  # who have reached a day, for its rate to count
_LEAST_REACH = 21  # days past the horizon that are looked at, or twice the horizon if that is more


class LateBuying(NamedTuple):
    horizon: int  # the longer horizon that would take in the late purchases
    share: float  # of the first purchases up to that day, those after the present horizon


def is_mostly_old_subscribers(tallies: Tallies, first_send: datetime.date | None) -> bool:
    """Return whether most people signed up before the log's first send, whatever the horizon."""
    paths = Counted.of(tallies["start_dates"], first_send)
    too_old_for_a_path = tallies["consumers"]["ended_before_first_send"]
    return too_old_for_a_path + paths.early > paths.paths - paths.early


def late_buying(
    convert_days: Mapping[str, int],
    start_dates: Mapping[str, int],
    last_date: datetime.date,
    horizon: int,
    spike_only: bool = False,
) -> LateBuying | None:
    """Return a longer horizon if the present one misses much of the buying, and otherwise None.

    `convert_days` counts first purchases by the day of the path, and `start_dates` counts paths by
    their first date. `spike_only` is for a shop's whole list. Its subscribers buy at a steady rate
    for years, so each horizon would call for a longer one if steady buying counted.
    """
    days = np.arange(1, horizon + max(2 * horizon, _LEAST_REACH) + 1)
    ages = [(last_date - datetime.date.fromisoformat(date)).days + 1 for date in start_dates]
    people_by_day = np.array([*start_dates.values()]) @ (np.array(ages)[:, None] >= days)
    purchases = np.array([convert_days.get(str(day), 0) for day in days])
    rates = purchases / people_by_day.clip(1) * (people_by_day >= _LEAST_PEOPLE)
    threshold = (_SPIKE if spike_only else _BRISK) * rates[:horizon].mean()
    excess = (rates[horizon:] - threshold).cumsum()
    longer_horizon = horizon + int(excess.argmax()) + 1
    if excess.max() <= 0 or purchases[horizon:longer_horizon].sum() < _LEAST_PURCHASES:
        return None
    share = float(rates[horizon:longer_horizon].sum() / rates[:longer_horizon].sum())
    return LateBuying(longer_horizon, share) if share >= _LEAST_SHARE else None
