"""Find the few changes to a firm's own schedule that are most worth a test.

`cfo plan` offers these to a firm that is too small for `personal` to explore much.
"""

from typing import NamedTuple

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.planning.options import Options, moved
from cfo.campaign.people.planning.playbook import free_email_prices
from cfo.campaign.people.planning.valuation import MEAN, Valuation, is_clear


class Change(NamedTuple):
    """A change replaces the action `old` by `new` on one day. Action 0 is no email."""

    day: int  # from 0
    old: int
    new: int

    def applied_to(self, schedule: np.ndarray) -> np.ndarray:
        return np.where(np.arange(len(schedule)) == self.day, self.new, schedule).astype(np.int8)


def likely_gains(valuation: Valuation, options: Options) -> list[Change]:
    """Return the single changes that most likely gain, the largest first.

    No two change the same day or bring in the same type, since they would be the same test.
    """
    baseline = options.baseline
    schedules = moved(baseline, options.changes)
    is_allowed = options.allows(schedules)
    days, _, new_actions = options.changes[is_allowed].T
    gains = valuation.gains(valuation.stand_ins([]), schedules[is_allowed], baseline)
    mean_gains = gains[MEAN]
    least = np.maximum(free_email_prices(valuation), valuation.least_gain)
    is_worthy = is_clear(gains, tuning.CLEAR_CHANGE) & (mean_gains > least[new_actions])
    chosen = list[Change]()
    for at in np.argsort(-mean_gains, kind="stable"):
        day, new = int(days[at]), int(new_actions[at])
        overlaps = any(each.day == day or (new > 0 and each.new == new) for each in chosen)
        if is_worthy[at] and not overlaps:
            chosen.append(Change(day, int(baseline[day]), new))
    return chosen[: tuning.MOST_CHANGES]
