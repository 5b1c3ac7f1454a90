"""A lift day by day, among the people who have reached each day, and whether it lasts."""

from dataclasses import dataclass

import numpy as np

from cfo.base import tuning
from cfo.base.names import FADES, IS_GONE, LASTS, RECOVERS, UNCLEAR
from cfo.evidence.estimators.estimate import Estimate


@dataclass(frozen=True)
class Point:
    day: int
    reward: Estimate  # per person, for one look


@dataclass(frozen=True)
class Persistence:
    """What becomes of the gain after the horizon."""

    kind: str  # "lasts", "fades", "is gone" or "unclear"; of an early loss, "recovers"
    early: Point  # at the horizon
    late: Point  # on the last day that enough people have reached

    @classmethod
    def of(cls, early: Point, late: Point, change: Estimate) -> "Persistence | None":
        """Return None where there is no gain, and no loss is won back.

        `change` is from the one day to the other.
        """
        if early.reward.low > 0 and change.high < 0:
            is_gone = late.reward.low <= 0 and late.reward.value < early.reward.value / 2
            return cls(IS_GONE if is_gone else FADES, early, late)
        if early.reward.high < 0 and change.low > 0:
            return cls(RECOVERS, early, late)
        if late.reward.low > 0:
            return cls(LASTS, early, late)
        return cls(UNCLEAR, early, late) if early.reward.low > 0 else None

    @property
    def was_borrowed(self) -> bool:
        """Whether one side led at the horizon by orders that only came sooner."""
        return self.kind in (FADES, IS_GONE, RECOVERS)


def days_followed(reached: np.ndarray, people: np.ndarray) -> int:
    """Return the last day that enough have reached. So many `people` have `reached` each day."""
    order = np.argsort(-reached, kind="stable")
    is_enough = people[order].cumsum() >= tuning.LEAST_FOLLOWED * people.sum()
    return int(reached[order][is_enough].max(initial=0))
