"""Count the days of all paths by their number within the path: day 1, day 2 and so on.

The counts come from the tallies (tallies.py), so no event is read. They give an ingest's totals of
actions and outcomes, the expected pace of each feed, and the report's chart of conversions by day.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo.etl.days.tallies import Tallies
from cfo.mdp.funnel import CONVERT, OUTCOMES, UNSUBSCRIBE


@dataclass(frozen=True)
class PathDays:
    """This holds counts of days. Each array has one entry per day of the horizon, from day 1 on."""

    reached: np.ndarray  # the paths that lasted at least to that day
    sends: np.ndarray
    conversions: np.ndarray
    unsubscribes: np.ndarray
    by_type: Counter[int]  # all days with an email, by the number of its type
    outcomes: Counter[str]  # all days, by their outcome

    @classmethod
    def of(cls, tallies: Tallies, horizon: int) -> "PathDays":
        # This counts the paths by how they ended and by their last day. A path that ended with
        # neither a conversion nor an unsubscribe is in row 0.
        endings = np.zeros((len(OUTCOMES), horizon), np.int64)
        for key, paths in tallies["last_days"].items():
            day, ending = map(int, key.split())
            endings[ending, day - 1] += paths
        reached = endings.sum(axis=0)[::-1].cumsum()[::-1]

        sends = np.zeros(horizon)
        by_type = Counter[int]()
        for key, days in tallies["sent_days"].items():
            day, type_number = map(int, key.split())
            sends[day - 1] += days
            by_type[type_number] += days

        outcomes = Counter(
            {OUTCOMES[int(key)]: days for key, days in tallies["answered_days"].items()}
        )
        for ending in (CONVERT, UNSUBSCRIBE):
            outcomes[OUTCOMES[ending]] = int(endings[ending].sum())
        outcomes["ignore"] = int(reached.sum()) - outcomes.total()
        return cls(
            reached=reached,
            sends=sends,
            conversions=endings[CONVERT],
            unsubscribes=endings[UNSUBSCRIBE],
            by_type=by_type,
            outcomes=outcomes,
        )

    def endings(self) -> pl.DataFrame:
        """Return the number of `days` by `day` and `outcome`. Opens and clicks count as ignore."""
        others = self.reached - self.conversions - self.unsubscribes
        columns = {"ignore": others, "convert": self.conversions, "unsubscribe": self.unsubscribes}
        table = pl.DataFrame(columns).with_row_index("day", 1).filter(pl.Series(self.reached > 0))
        return table.unpivot(index="day", variable_name="outcome", value_name="days")
