"""Describe a gain in reward over time: the points of its curve, and whether the gain lasts.

An email may only bring forward an order that would have come anyway. Its gain then shows at the
horizon, which is the last day on which emails are sent, and shrinks afterwards. `daily_gains` estimates
these figures for a test, and `cfo plan` forecasts them.
"""

from dataclasses import dataclass

import numpy as np

from cfo.base import tuning
from cfo.base.names import FADES, IS_GONE, LASTS, RECOVERS, UNCLEAR
from cfo.evidence.estimators.estimate import Estimate


@dataclass(frozen=True)
class Point:
    """This is the gain in reward from day 1 up to one day."""

    day: int
    reward: Estimate  # per person, with an interval for a single look


@dataclass(frozen=True)
class Persistence:
    """This says what becomes of a gain, or of a loss, after the horizon."""

    kind: str  # A gain "lasts", "fades", "is gone" or is "unclear". An early loss "recovers".
    early: Point  # at the horizon
    late: Point  # on the last day that enough people have reached

    @classmethod
    def of(cls, early: Point, late: Point, change: Estimate) -> "Persistence | None":
        """Classify the two points. `change` is the gain in the days between them.

        Return None if there is no clear gain on either day, and no loss is won back.
        """
        gains_early = early.reward.low > 0
        if gains_early and change.high < 0:
            is_gone = late.reward.low <= 0 and late.reward.value < early.reward.value / 2
            return cls(IS_GONE if is_gone else FADES, early, late)
        if early.reward.high < 0 and change.low > 0:
            return cls(RECOVERS, early, late)
        if late.reward.low > 0:
            return cls(LASTS, early, late)
        return cls(UNCLEAR, early, late) if gains_early else None

    @property
    def was_borrowed(self) -> bool:
        """Return whether one side led at the horizon by orders that only came sooner."""
        return self.kind in (FADES, IS_GONE, RECOVERS)


def days_followed(reached: np.ndarray, people: np.ndarray) -> int:
    """Return the last day up to which the log has followed a large enough share of the people.

    `people[i]` is the number of people who have been followed for just `reached[i]` days.
    """
    longest_first = np.argsort(-reached, kind="stable")
    is_enough = people[longest_first].cumsum() >= tuning.LEAST_FOLLOWED * people.sum()
    return int(reached[longest_first][is_enough].max(initial=0))
