"""Hold what a sample of people went on to buy, and the propensities of the emails they were sent.

This is the input from which blip_fit.py estimates the effects of emails on later orders.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class FollowUp:
    """This follows the people of a `Paths`, in the same order, beyond the horizon.

    Time is cut into periods. The first period is the horizon, and the others are the weeks after
    it.
    """

    ends: np.ndarray  # (period,): its last day, counted from 1
    bought: np.ndarray  # (person, period): the worth of all purchases
    first: np.ndarray  # (person,): the worth of the first purchase, if it came within the horizon
    reached: np.ndarray  # (person,): the days for which the log has followed them
    drawn: np.ndarray  # (person, day): the action that cfo drew
    # (person, day): a row of `propensities`, or `NEVER` where cfo did not decide
    propensity_row: np.ndarray
    propensities: np.ndarray  # (row, action): the chance that each action had of being drawn

    @property
    def has_finished(self) -> np.ndarray:
        """Return whether the log covers the whole period, with the shape (person, period)."""
        return self.reached[:, None] >= self.ends
