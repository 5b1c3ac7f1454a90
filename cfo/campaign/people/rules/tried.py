"""Tried ground: how far a playbook may go, by what the log's people had and the firm's own drip does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Tried:
    on_day: np.ndarray  # [day, action]
    repeats: np.ndarray  # [action]: the most of that type on a path
    emails: int  # the most on a path
    may_run: np.ndarray  # [action]: it may go on two days running

    def widened_by(self, schedule: np.ndarray) -> "Tried":
        """With all that the firm's own schedule does."""
        actions = np.arange(len(self.repeats))
        is_sent = schedule[:, None] == actions
        repeats = np.maximum(self.repeats, is_sent.sum(axis=0))
        emails = max(self.emails, int((schedule > 0).sum()))
        return Tried(self.on_day | is_sent, repeats, emails, self.may_run).with_runs_of([schedule])

    def with_runs_of(self, schedules: Sequence[np.ndarray]) -> "Tried":
        """Only a marketer can say that a type bears sending on two days running."""
        may_run = self.may_run.copy()
        for schedule in schedules:
            may_run[schedule[1:][schedule[1:] == schedule[:-1]]] = True
        return replace(self, may_run=may_run)

    def covers(self, schedules: np.ndarray) -> np.ndarray:
        """For each of [schedule, day]."""
        is_email, later = schedules > 0, schedules[:, 1:]
        is_tried = self.on_day[np.arange(schedules.shape[1]), schedules] | ~is_email
        is_run = (later > 0) & (later == schedules[:, :-1]) & ~self.may_run[later]
        covered = is_tried.all(axis=1) & ~is_run.any(axis=1) & (is_email.sum(axis=1) <= self.emails)
        for action in np.unique(schedules[is_email]):
            covered &= (schedules == action).sum(axis=1) <= self.repeats[action]
        return np.asarray(covered)
