"""Say which schedules `cfo plan` may advise, and which steps lead from one to another.

A *schedule* has an action for each day, where 0 is no email. One may be advised if it obeys the
rules of [live], stays within the log's support, and differs from the baseline only where the log
has evidence. A *move* is a row of (day, other day, action). It puts the action on the day, or swaps
the two days if the action is `SWAP`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.rules.caps import WEEK
from cfo.campaign.people.rules.rules import Rules
from cfo.campaign.people.rules.support import Support

SWAP = -1  # in place of a move's action


@dataclass(frozen=True)
class Options:
    """This holds the limits on what a playbook may contain."""

    rules: Rules
    support: Support
    has_evidence: np.ndarray  # (day, action): the log can say what that action does on that day
    baseline: np.ndarray  # the schedule if nothing clearly gains: the drip, or else only `always`

    @cached_property
    def _may_have(self) -> np.ndarray:
        """Return whether each action may be on each day, with the shape (day, action).

        A day may change only if the log has evidence on both the old action and the new one.
        """
        days = np.arange(len(self.baseline))
        may_change = self.has_evidence[days, self.baseline] & (days < tuning.MOST_DAYS)
        is_supported = self.support.on_day | (self.rules.actions == 0)
        is_new = (
            self.has_evidence & is_supported & may_change[:, None] & self.rules.by_day_alone(days)
        )
        return is_new | (self.baseline[:, None] == self.rules.actions)

    @property
    def can_only_cut(self) -> bool:
        """Return whether every possible change takes an email out of the baseline, and puts none in."""
        is_new = self._may_have & (self.baseline[:, None] != self.rules.actions)
        return not is_new[:, 1:].any()

    def allows(self, schedules: np.ndarray) -> np.ndarray:
        """Return whether each schedule may be advised. The input has the shape (schedule, day)."""
        may_have = self._may_have[np.arange(schedules.shape[1]), schedules].all(axis=1)
        return np.asarray(may_have & self.support.covers(schedules) & self.rules.obeys(schedules))

    @property
    def as_rules(self) -> Rules:
        """Return these limits as rules for a planner, as far as rules can express them."""
        per_type = np.minimum(self.rules.per_type, self.support.repeats)
        return replace(self.rules, on_day=self._may_have, per_type=per_type)

    def nearest(self, schedules: np.ndarray) -> np.ndarray:
        """Return each schedule with as many of its days as are allowed, taking the earliest first."""
        # The start is the baseline's emails that may not be dropped.
        result = np.tile(self.baseline * ~self._may_have[:, 0], (len(schedules), 1))
        for day in np.flatnonzero(schedules.any(axis=0)):
            with_it = np.where(np.arange(len(self.baseline)) == day, schedules, result)
            result = np.where(self.allows(with_it)[:, None], with_it, result)
        return result

    @cached_property
    def changes(self) -> np.ndarray:
        """Return the moves that set the action of a single day."""
        day, action = np.nonzero(self._may_have & (self._may_have.sum(axis=1, keepdims=True) > 1))
        return np.stack([day, day, action], axis=1)

    @cached_property
    def moves(self) -> np.ndarray:
        """Return the changes, and the swaps of two days that are less than a week apart."""
        days = np.unique(self.changes[:, 0])
        swaps = [(day, other, SWAP) for day in days for other in days if 0 < other - day < WEEK]
        return np.vstack([self.changes, *swaps])


def moved(schedule: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Return the schedule after each of the moves, with the shape (move, day)."""
    result = np.tile(schedule, (len(moves), 1))
    rows = np.arange(len(moves))
    day, other, action = moves.T
    result[rows, other] = schedule[day]
    result[rows, day] = np.where(action == SWAP, schedule[other], action)
    return result
