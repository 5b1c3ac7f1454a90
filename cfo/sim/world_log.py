"""Draw the events of a world's consumers, with times of day, for a synthetic log.

Day 1's email goes half an hour after the sign-up, and the others in a morning batch. A world's
outcome follows its action, so it falls between the send time and midnight.
"""

import numpy as np
import polars as pl

from cfo.mdp.funnel import CLICK, CONVERT, OPEN, UNSUBSCRIBE
from cfo.mdp.world import World

MINUTE, HOUR, DAY = 60, 3600, 86400
_FIRST_DELAY, _BATCH_TIME, _SEND_SPREAD = 30 * MINUTE, 9 * HOUR, 5 * MINUTE
_FIRST_VISIT_SHARE = 0.5  # of the least chance of converting that any action has on day 1
_EVENTS = ["signup", "sent", "open", "click", "convert", "unsubscribe"]


class Cohort:
    """A cohort goes through the days after sign-up together. Whoever converts or quits leaves it.

    `people` are numbers. `midnight` is when each one's day 1 begins, in seconds of the epoch, and
    `signup` the seconds after that. Its rows become a log in `as_log`.
    """

    def __init__(
        self,
        world: World,
        people: np.ndarray,
        midnight: np.ndarray,
        signup: np.ndarray,
        generator: np.random.Generator,
    ) -> None:
        self.world, self.people, self.day, self._generator = world, people, 1, generator
        self._midnight, self._signup, self._state = midnight, signup, np.zeros_like(people)
        self._first_visit = 0.0

    def signups(self) -> pl.DataFrame:
        return self._rows("signup", self.people >= 0, self._signup)

    def first_visit(self) -> pl.DataFrame:
        """Return the purchases that are made at sign-up, before day 1's email."""
        size, generator = len(self.people), self._generator
        self._first_visit = _FIRST_VISIT_SHARE * self.world.outcome_chances[0, :, CONVERT].min()
        buys = generator.random(size) < self._first_visit
        rows = self._rows("convert", buys, self._signup + generator.integers(1, 20 * MINUTE, size))
        self._keep(~buys)
        return rows

    def live(self, action: np.ndarray) -> pl.DataFrame:
        """Play one day on which each of `people` gets their action, and return its events."""
        space, size, generator = self.world.layout.space, len(self.people), self._generator
        assert space is not None
        chances = self.world.outcome_chances[self._state, action]
        if self.day == 1:  # Drawing from what is left keeps the world's chances for the whole day.
            chances[:, CONVERT] -= self._first_visit
        running = chances.cumsum(axis=1)
        outcome = (generator.random((size, 1)) * running[:, -1:] >= running).sum(axis=1)
        due = self._signup + _FIRST_DELAY if self.day == 1 else np.full(size, _BATCH_TIME)
        response = generator.integers(due + 2 * _SEND_SPREAD, DAY - 2 * MINUTE)
        rows = [
            self._rows("sent", action > 0, generator.integers(due, due + _SEND_SPREAD), action),
            self._rows("open", (outcome == OPEN) | (outcome == CLICK), response, action),
            self._rows("click", outcome == CLICK, response + MINUTE, action),
            self._rows("convert", outcome == CONVERT, response),
            self._rows("unsubscribe", outcome == UNSUBSCRIBE, response),
        ]
        self._state, self.day = space.successors[self._state, action, outcome], self.day + 1
        self._keep(self._state >= 0)
        return pl.concat(rows)

    def _keep(self, stays: np.ndarray) -> None:
        self.people = self.people[stays]
        self._midnight = self._midnight[stays]
        self._signup = self._signup[stays]
        self._state = self._state[stays]

    def _rows(
        self, event: str, did: np.ndarray, time: np.ndarray, action: np.ndarray | None = None
    ) -> pl.DataFrame:
        second = self._midnight[did] + (self.day - 1) * DAY + time[did]
        actions = np.zeros_like(second) if action is None else action[did]
        columns = {"consumer": self.people[did], "second": second, "action": actions}
        return pl.DataFrame(columns).with_columns(event=_EVENTS.index(event), day=self.day)


def as_log(world: World, rows: pl.DataFrame, prefix: str) -> pl.DataFrame:
    """Return a cohort's rows as an event log. An id is the prefix and the person's number, from 1."""
    names = pl.Series([None, *world.layout.action_names[1:]], dtype=pl.String)
    return rows.sort("second", "consumer").select(
        consumer_id=pl.format(f"{prefix}{{}}", pl.col("consumer") + 1),
        timestamp=pl.from_epoch("second").dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
        event=pl.lit(pl.Series(_EVENTS)).gather("event"),
        email_type=pl.lit(names).gather("action"),
        message_id=pl.when(pl.col("action") > 0).then(pl.format("m{}-{}", "consumer", "day")),
    )
