"""A lift day by day, among the people who have reached each day, and whether it lasts."""

import datetime
from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.names import FADES, IS_GONE, LASTS, RECOVERS, UNCLEAR
from cfo.campaign.campaign import Campaign
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.estimators.stratified import Differences, Strata, differences
from cfo.report.wording import evidence as words

_SUMS = ("consumers", "buyers", "total", "squares", "later_total", "later_squares")
_STRATUM = ["start_date", "drawn_on"]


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
        """None where there is no gain, and no loss is won back. `change` is from the one day to the other."""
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

    def describe(self, currency: str | None = None) -> str:
        return words.persistence(self, currency)


class Curves:
    """`rows` is sql/live/curves.sql. Without `by_date`, a lift is a difference of plain means."""

    def __init__(self, campaign: Campaign, rows: pl.DataFrame, by_date: bool = True) -> None:
        self.campaign, self.by_date = campaign, by_date
        strata = rows.select(_STRATUM).unique().sort(_STRATUM).with_row_index("stratum")
        last = campaign.logs.context.complete_until or datetime.date.min
        self.reached = (pl.Series([last]) - strata["start_date"]).dt.total_days().to_numpy() + 1
        self.days = int(min(campaign.followed_days, self.reached.max(initial=0)))
        self.rows = rows.filter(pl.col("day") <= self.days).join(strata, _STRATUM).sort(pl.all())
        self._sums: dict[str, np.ndarray] = {}

    def sums(self, group: str) -> np.ndarray:
        """[one of `_SUMS`, day, stratum], up to that day."""
        if group not in self._sums:
            own = self.rows.filter(group=group)
            added = np.zeros((self.days + 1, len(self.reached), len(_SUMS)))
            np.add.at(
                added,
                (own["day"].to_numpy(), own["stratum"].to_numpy()),
                own.select(_SUMS).to_numpy(),
            )
            self._sums[group] = added.cumsum(axis=0).transpose(2, 0, 1)
        return self._sums[group]

    def difference(
        self, group: str, control: str, day: int, later: bool = False
    ) -> Differences | None:
        """Of the reward up to that day or, if `later`, of its part past the horizon."""
        columns, has_reached = [0, 1, 4, 5] if later else [0, 1, 2, 3], self.reached >= day
        if not has_reached.any():
            return None
        sides = [self.sums(name)[columns, day][:, has_reached] for name in (group, control)]
        one, other = (
            Strata(*(each if self.by_date else each.sum(axis=1, keepdims=True))) for each in sides
        )
        found = differences(one, other, np.array([len(one.total) - 1]))
        return None if np.isnan(found.value[0]) else found

    def _point(self, group: str, control: str, day: int, later: bool = False) -> Point | None:
        found = self.difference(group, control, day, later)
        return found and Point(day, Estimate.normal(float(found.value[0]), float(found.error[0])))

    def curve(self, group: str, control: str) -> list[Point]:
        """The group's gain over the control up to each day."""
        days = range(1, min(self.campaign.reward_days, self.days) + 1)
        return list(filter(None, (self._point(group, control, day) for day in days)))

    def persistence(self, group: str, control: str) -> Persistence | None:
        """None until enough people have passed the horizon, and where there is no gain."""
        people = sum(self.sums(name)[0, 0] for name in (group, control))
        day = min(days_followed(self.reached, np.asarray(people)), self.days)
        horizon = self.campaign.logs.funnel.horizon
        found = self.difference(group, control, day) if day > horizon else None
        if not found or found.conversions[0] < tuning.LEAST_FOR_A_VERDICT:
            return None
        early, late, change = (
            self._point(group, control, *at) for at in ((horizon,), (day,), (day, True))
        )
        return Persistence.of(early, late, change.reward) if early and late and change else None


def days_followed(reached: np.ndarray, people: np.ndarray) -> int:
    """The last day that enough have reached. So many `people` have `reached` each day."""
    order = np.argsort(-reached, kind="stable")
    is_enough = people[order].cumsum() >= tuning.LEAST_FOLLOWED * people.sum()
    return int(reached[order][is_enough].max(initial=0))


def borrowing_notice(campaign: Campaign, whose: str, persistence: Persistence | None) -> list[str]:
    """A warning, if the gain was borrowed. With a window, the figures themselves allow for that."""
    if campaign.reward.window or not (persistence and persistence.was_borrowed):
        return []
    return [
        f"{whose}: {persistence.describe(campaign.currency)} The other figures count only a first "
        f"purchase within {persistence.early.day} days. To count every order, set "
        f"window = {campaign.followed_days} under [reward]."
    ]
