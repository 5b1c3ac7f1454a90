"""Counts of days by the day of the path, from the tallies."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo.etl.days.totals import Tallies
from cfo.mdp.funnel import CONVERT, OUTCOMES, UNSUBSCRIBE


@dataclass(frozen=True)
class PathDays:
    """Each array has a place for every day, from day 1."""

    reached: np.ndarray
    sends: np.ndarray
    conversions: np.ndarray
    unsubscribes: np.ndarray
    by_type: Counter[int]  # days with an email
    outcomes: Counter[str]

    @classmethod
    def of(cls, tallies: Tallies, horizon: int) -> "PathDays":
        endings, sends, by_type = (
            np.zeros((len(OUTCOMES), horizon), np.int64),
            np.zeros(horizon),
            Counter[int](),
        )
        for key, paths in tallies["last_days"].items():
            day, ending = map(int, key.split())
            endings[ending, day - 1] += paths
        for key, days in tallies["sent_days"].items():
            day, number = map(int, key.split())
            sends[day - 1] += days
            by_type[number] += days
        reached = endings.sum(axis=0)[::-1].cumsum()[::-1]
        outcomes = Counter(
            {OUTCOMES[int(key)]: days for key, days in tallies["answered_days"].items()}
        )
        outcomes.update(
            {OUTCOMES[ending]: int(endings[ending].sum()) for ending in (CONVERT, UNSUBSCRIBE)}
        )
        outcomes[OUTCOMES[0]] = int(reached.sum()) - outcomes.total()
        return cls(reached, sends, endings[CONVERT], endings[UNSUBSCRIBE], by_type, outcomes)

    def endings(self) -> pl.DataFrame:
        """`days` by `day` and `outcome`, where an open or a click counts as ignore."""
        others = self.reached - self.conversions - self.unsubscribes
        columns = {"ignore": others, "convert": self.conversions, "unsubscribe": self.unsubscribes}
        table = pl.DataFrame(columns).with_row_index("day", 1).filter(pl.Series(self.reached > 0))
        return table.unpivot(index="day", variable_name="outcome", value_name="days")
