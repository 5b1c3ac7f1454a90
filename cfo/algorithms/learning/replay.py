"""This module teaches a learner from logged days, so that a live campaign can use it.

The learner hears of the steps date by date, in the order in which the simulation's daily loop
(sim/loop.py) would report them. A *path* is one consumer's days from sign-up, and a *step* is one
of those days.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cfo.algorithms.learning.fading import Fading
from cfo.algorithms.learning.learner import Learner
from cfo.base.kernels.compiler import compile_for
from cfo.base.kernels.rng import Rng
from cfo.mdp.funnel import CONVERT
from cfo.mdp.states import CONVERTED, QUIT


class History(NamedTuple):
    """A history holds the logged steps of all paths, with the paths in order of sign-up."""

    start: np.ndarray  # each path's first date, in days since 1970
    first_step: np.ndarray  # A path's steps run from `first_step[path]` to `first_step[path + 1]`.
    steps: np.ndarray  # a row of (state, action) for each step
    outcome: np.ndarray  # each step's outcome, as a position in `OUTCOMES`


def _build_replay(
    choose: Callable[..., int], update: Callable[..., None], finish: Callable[..., None]
) -> Callable[..., None]:
    """Return the function that replays one date, for `compile_for`. The log replaces `choose`."""

    def replay(
        history: History,
        memory: Any,
        rng: Rng,
        date: int,
        first_open: int,
        first_continuing: int,
        first_future: int,
    ) -> None:
        """Report this date's steps, and then the paths whose horizon ends on it.

        The paths from `first_open` up to `first_future` are within their horizon on this date.
        Those before `first_continuing` are on its last day.
        """
        for path in range(first_open, first_future):
            step = history.first_step[path] + date - history.start[path]
            end = history.first_step[path + 1]
            if step < end:
                outcome = history.outcome[step]
                if outcome == CONVERT:
                    after = CONVERTED
                elif step + 1 < end:
                    after = history.steps[step + 1, 0]
                else:
                    after = QUIT
                state, action = history.steps[step, 0], history.steps[step, 1]
                update(memory, state, action, outcome, after, rng)
        # A conversion is known early and a failure only at the horizon. Reporting paths as they
        # end would favour recent choices, so all who signed up on one date are reported together.
        for path in range(first_open, first_continuing):
            begin, end = history.first_step[path], history.first_step[path + 1]
            finish(memory, history.steps[begin:end], history.outcome[end - 1] == CONVERT)

    return replay


def learn_from(
    history: History, learner: Learner, memory: Any, horizon: int, dates: range, rng: Rng
) -> None:
    """Update `memory` with what happened on `dates` to the paths that began on one of them.

    A path that is still open must have a step after the last date, or it would seem to have quit.
    """
    replay = compile_for(_build_replay, type(learner))
    first_path = int(np.searchsorted(history.start, dates.start))
    if first_path == len(history.start):
        return
    for date in range(int(history.start[first_path]), dates.stop):
        oldest_start = date - horizon + 1  # of a path that is within its horizon on this date
        bounds = np.searchsorted(history.start, [oldest_start, oldest_start + 1, date + 1])
        first_open, first_continuing, first_future = (max(int(b), first_path) for b in bounds)
        if first_future > first_open:
            replay(history, memory, rng, date, first_open, first_continuing, first_future)
        if isinstance(learner, Fading):
            learner.keep_fading(memory, consumers=first_future - first_path)
