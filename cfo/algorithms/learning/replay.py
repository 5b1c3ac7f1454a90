"""Feed logged days to a learner, in the order in which the simulation's daily loop would."""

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
    """Every logged day, path by path in order of sign-up. Dates are days since 1970."""

    start: np.ndarray  # [path]
    first_step: np.ndarray  # [path + 1]
    steps: np.ndarray  # [step, (state, action)]
    outcome: np.ndarray  # [step]


def _build_replay(
    choose: Callable[..., int], update: Callable[..., None], finish: Callable[..., None]
) -> Callable[..., None]:
    def replay(
        history: History, memory: Any, rng: Rng, date: int, oldest: int, due: int, newest: int
    ) -> None:
        """One date: the paths from `oldest` are within their horizon, and those before `due` end it."""
        for path in range(oldest, newest):
            step, end = (
                history.first_step[path] + date - history.start[path],
                history.first_step[path + 1],
            )
            if step < end:
                outcome, after = history.outcome[step], QUIT
                if outcome == CONVERT:
                    after = CONVERTED
                elif step + 1 < end:
                    after = history.steps[step + 1, 0]
                update(memory, history.steps[step, 0], history.steps[step, 1], outcome, after, rng)
        # Conversions are known early and failures late, so a cohort is credited only as a whole.
        for path in range(oldest, due):
            begin, end = history.first_step[path], history.first_step[path + 1]
            finish(memory, history.steps[begin:end], history.outcome[end - 1] == CONVERT)

    return replay


def learn_from(
    history: History, learner: Learner, memory: Any, horizon: int, dates: range, rng: Rng
) -> None:
    """Only paths that start within `dates` count. A path still open must reach past the last."""
    replay = compile_for(_build_replay, type(learner))
    first = int(np.searchsorted(history.start, dates.start))
    if first == len(history.start):
        return
    for date in range(int(history.start[first]), dates.stop):
        ends = np.searchsorted(history.start, [date - horizon + 1, date - horizon + 2, date + 1])
        oldest, due, newest = (max(int(end), first) for end in ends)
        if newest > oldest:
            replay(history, memory, rng, date, oldest, due, newest)
        if isinstance(learner, Fading):
            learner.keep_fading(memory, newest - first)
