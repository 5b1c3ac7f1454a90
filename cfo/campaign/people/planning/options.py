"""The calendars that `plan` may advise, and the steps that lead from one to another."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.rules.caps import WEEK
from cfo.campaign.people.rules.rules import Rules
from cfo.campaign.people.rules.tried import Tried

SWAP = -1


@dataclass(frozen=True)
class Options:
    rules: Rules
    tried: Tried
    known: np.ndarray  # [day, action]: the log can say what it does
    baseline: np.ndarray  # what goes without evidence: the firm's drip, or else only `always`

    @cached_property
    def _may_have(self) -> np.ndarray:
        """[day, action]. A day changes only where both the old action and the new are known."""
        days = np.arange(len(self.baseline))
        may_change = self.known[days, self.baseline] & (days < tuning.MOST_DAYS)
        is_tried = self.tried.on_day | (self.rules.actions == 0)
        is_new = self.known & is_tried & may_change[:, None] & self.rules.by_day_alone(days)
        return is_new | (self.baseline[:, None] == self.rules.actions)

    @property
    def can_only_cut(self) -> bool:
        """Whether every change takes an email out of the baseline, and puts none in."""
        is_new = self._may_have & (self.baseline[:, None] != self.rules.actions)
        return not is_new[:, 1:].any()

    def allows(self, schedules: np.ndarray) -> np.ndarray:
        """For each of [schedule, day]."""
        may_have = self._may_have[np.arange(schedules.shape[1]), schedules].all(axis=1)
        return np.asarray(may_have & self.tried.covers(schedules) & self.rules.obeys(schedules))

    @property
    def as_rules(self) -> Rules:
        """As much of all this as the planner can keep to."""
        per_type = np.minimum(self.rules.per_type, self.tried.repeats)
        return replace(self.rules, on_day=self._may_have, per_type=per_type)

    def nearest(self, schedules: np.ndarray) -> np.ndarray:
        """Each with as many of its days as are allowed, the earliest first."""
        found = np.tile(self.baseline * ~self._may_have[:, 0], (len(schedules), 1))
        for day in np.flatnonzero(schedules.any(axis=0)):
            with_it = np.where(np.arange(len(self.baseline)) == day, schedules, found)
            found = np.where(self.allows(with_it)[:, None], with_it, found)
        return found

    @cached_property
    def changes(self) -> np.ndarray:
        """Moves (day, the same day, action)."""
        day, action = np.nonzero(self._may_have & (self._may_have.sum(axis=1, keepdims=True) > 1))
        return np.stack([day, day, action], axis=1)

    @cached_property
    def moves(self) -> np.ndarray:
        """The changes, and the swaps (day, other day, `SWAP`) within a week."""
        days = np.unique(self.changes[:, 0])
        swaps = [(day, other, SWAP) for day in days for other in days if 0 < other - day < WEEK]
        return np.vstack([self.changes, *swaps])


def moved(schedule: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """[move, day]: the schedule after each of `Options.moves`."""
    found, rows = np.tile(schedule, (len(moves), 1)), np.arange(len(moves))
    day, other, action = moves.T
    found[rows, other] = schedule[day]
    found[rows, day] = np.where(action == SWAP, schedule[other], action)
    return found
