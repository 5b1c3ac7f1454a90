"""The few changes to a firm's own schedule that are most worth a test."""

from typing import NamedTuple

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.planning.options import Options, moved
from cfo.campaign.people.planning.playbook import free_email_prices
from cfo.campaign.people.planning.valuation import Valuation, is_clear

_MOST_SHOWN = 3


class Change(NamedTuple):
    day: int  # from 0
    old: int
    new: int

    def applied_to(self, schedule: np.ndarray) -> np.ndarray:
        return np.where(np.arange(len(schedule)) == self.day, self.new, schedule).astype(np.int8)


def likely_gains(valuation: Valuation, options: Options) -> list[Change]:
    """The largest first. No two are of one day or bring in one type, since they would be the same test."""
    baseline, schedules = options.baseline, moved(options.baseline, options.changes)
    is_allowed = options.allows(schedules)
    moves = options.changes[is_allowed]
    gains = valuation.gains(valuation.stand_ins([]), schedules[is_allowed], baseline)
    least = np.maximum(free_email_prices(valuation), valuation.least_gain)
    is_worthy = is_clear(gains, tuning.CLEAR_CHANGE) & (gains[0] > least[moves[:, 2]])
    chosen = list[Change]()
    for at in np.argsort(-gains[0], kind="stable"):
        day, _, new = map(int, moves[at])
        if is_worthy[at] and not any(day == each.day or 0 < new == each.new for each in chosen):
            chosen.append(Change(day, int(baseline[day]), new))
    return chosen[:_MOST_SHOWN]
