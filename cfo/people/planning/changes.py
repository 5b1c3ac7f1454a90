"""The few changes to a firm's own schedule that are most worth a test, by expected improvement."""

from typing import NamedTuple

import numpy as np

from cfo.estimators.expected_improvement import expected_improvement
from cfo.people.planning.planner import Limits
from cfo.people.planning.playbook import obeys

_MOST_CHANGES, _MOST_DAYS = 3, 14


class Change(NamedTuple):
    day: int  # from 0
    old: int
    new: int
    gain: float
    standard_deviation: float


def single_changes(baseline: np.ndarray, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """The (day, action) of each change that the limits allow, and the schedule that it gives."""
    days = np.arange(len(baseline))
    days = days[(days < _MOST_DAYS) | (baseline > 0)]
    moves = np.array(
        [(d, a) for d in days for a in range(limits.usable.shape[2]) if a != baseline[d]]
    )
    schedules = np.tile(baseline, (len(moves), 1))
    schedules[np.arange(len(moves)), moves[:, 0]] = moves[:, 1]
    is_allowed = obeys(schedules, limits) | (moves[:, 1] == 0)
    return moves[is_allowed], schedules[is_allowed]


def most_promising(
    baseline: np.ndarray, moves: np.ndarray, gains: np.ndarray, deviations: np.ndarray
) -> list[Change]:
    """No two are of one day or bring in one type, since they would be the same test."""
    chosen = list[Change]()
    for at in np.argsort(-expected_improvement(gains, deviations), kind="stable"):
        day, new = map(int, moves[at])
        if not any(day == each.day or 0 < new == each.new for each in chosen):
            chosen.append(
                Change(day, int(baseline[day]), new, float(gains[at]), float(deviations[at]))
            )
    return chosen[:_MOST_CHANGES]
