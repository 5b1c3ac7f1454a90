"""Hold the support of the log: the ways of mailing that enough people have really had.

A playbook must stay within it, since the model could only guess at anything else. The firm's own
drip counts as supported too. A *schedule* is an array with an action for each day, where action 0
is no email.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Support:
    """This holds the limits that a supported schedule keeps to."""

    on_day: np.ndarray  # (day, action): the type may go on that day
    repeats: np.ndarray  # (action,): the most of that type on a path
    emails: int  # the most emails of all types on a path
    may_run: np.ndarray  # (action,): it may go on two days running

    def widened_by(self, schedule: np.ndarray) -> "Support":
        """Return the support with everything that this schedule does added to it."""
        actions = np.arange(len(self.repeats))
        is_sent = schedule[:, None] == actions
        repeats = np.maximum(self.repeats, is_sent.sum(axis=0))
        emails = max(self.emails, int((schedule > 0).sum()))
        widened = replace(self, on_day=self.on_day | is_sent, repeats=repeats, emails=emails)
        return widened.with_runs_of([schedule])

    def with_runs_of(self, schedules: Sequence[np.ndarray]) -> "Support":
        """Also allow a type on two days running if one of these schedules does that.

        The log alone never allows it, since only a marketer can say that an email bears such
        repetition.
        """
        may_run = self.may_run.copy()
        for schedule in schedules:
            may_run[schedule[1:][schedule[1:] == schedule[:-1]]] = True
        return replace(self, may_run=may_run)

    def covers(self, schedules: np.ndarray) -> np.ndarray:
        """Return whether each schedule is within the support. The input's shape is (schedule, day)."""
        is_email = schedules > 0
        later = schedules[:, 1:]
        is_supported = self.on_day[np.arange(schedules.shape[1]), schedules] | ~is_email
        is_forbidden_run = (later > 0) & (later == schedules[:, :-1]) & ~self.may_run[later]
        covered = (
            is_supported.all(axis=1)
            & ~is_forbidden_run.any(axis=1)
            & (is_email.sum(axis=1) <= self.emails)
        )
        for action in np.unique(schedules[is_email]):
            covered &= (schedules == action).sum(axis=1) <= self.repeats[action]
        return np.asarray(covered)
