"""What a sample of people went on to buy, and how their emails were drawn."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class FollowUp:
    """Its people are those of a `Paths`. A period is the horizon, or a stretch of days after it."""

    ends: np.ndarray  # [period]: its last day, from 1
    bought: np.ndarray  # [person, period]: the worth of all purchases
    first: np.ndarray  # [person]: of that, the first one, if it came within the horizon
    reached: np.ndarray  # [person]: the days for which the log has followed them
    drawn: np.ndarray  # [person, day]: the action that cfo drew
    menu: np.ndarray  # [person, day]: a row of `chances`, or `NEVER` where cfo did not decide
    chances: np.ndarray  # [menu, action]

    @property
    def has_finished(self) -> np.ndarray:
        """[person, period]."""
        return self.reached[:, None] >= self.ends
