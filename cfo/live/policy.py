"""The simulator's learners, brought up to date from the log."""

import datetime
from typing import Any

import numpy as np

from cfo.algorithms.base import Learner, Menu
from cfo.algorithms.fading import Fading
from cfo.algorithms.fixed import Optimal
from cfo.algorithms.registry import LEARNERS
from cfo.algorithms.replay import learn_from
from cfo.algorithms.rng import new_rng
from cfo.config import Live
from cfo.errors import quoted, require, suggest
from cfo.etl.logs import Logs
from cfo.live.constraints import usable_on
from cfo.live.morning import read_history
from cfo.mdp.policy import supported
from cfo.mdp.solve import solve
from cfo.mdp.world import Layout, World

LIVE_ALGOS = ("pooled", "pmfabl", "mfabl", "ts", "optimal")
_EPOCH = datetime.date(1970, 1, 1)


def check_algo(algo: str) -> None:
    require(algo in LIVE_ALGOS, f"--algo {quoted(algo)} cannot decide. {suggest(algo, LIVE_ALGOS)}")


class Policy:
    """A learner on the morning of a date. `gather` must have run, with `learning` unless optimal."""

    def __init__(self, logs: Logs, live: Live, date: datetime.date, seed: int) -> None:
        self.logs, self.live, self.date = logs, live, date
        self.layout = Layout.of_funnel(logs.funnel)
        assert self.layout.space is not None
        self.space = self.layout.space
        self.usable = usable_on(self.space.day, live, logs.funnel)
        self.rng = new_rng(np.random.SeedSequence([seed, date.toordinal()]))
        self.learner: Learner
        self.memory: Any

    def learn(self, algo: str, campaign_start: datetime.date) -> "Policy":
        kind = LEARNERS[algo]
        assert issubclass(kind, Fading)
        self.learner = kind(half_life=self.live.half_life)
        self.memory = self.learner.start(self.layout, self.rng)
        # Days past the log's end are not known to have been quiet.
        until = min(self.date, (self.logs.context.last_date or _EPOCH) + datetime.timedelta(1))
        since = _EPOCH if self.live.warm_start else campaign_start
        dates = range((since - _EPOCH).days, (until - _EPOCH).days)
        history = read_history(self.logs, self.space)
        learn_from(history, self.learner, self.memory, self.logs.funnel.horizon, dates, self.rng)
        return self

    def follow(self, world: World, min_support: int) -> "Policy":
        """The calibrated world's best policy among the actions that `[live]` leaves."""
        space, funnel = world.layout.space, self.logs.funnel
        assert space is not None
        require(
            (set(space.funnel.actions), space.funnel.horizon)
            == (set(funnel.actions), funnel.horizon)
            and set(space.funnel.state_columns) <= set(funnel.state_columns),
            "The funnel has changed since the world was calibrated. Run `cfo calibrate` again.",
        )
        allowed = supported(world, min_support) & usable_on(space.day, self.live, space.funnel)
        allowed[:, 0] |= ~allowed.any(axis=1)
        order = [space.funnel.actions.index(action) for action in funnel.actions]
        seen_as = space.find(self.space.frame)
        self.learner = Optimal(
            q=solve(world, allowed).q[seen_as][:, order], preferred=allowed[seen_as][:, order]
        )
        self.memory = self.learner.start(self.layout, self.rng)
        return self

    def chances(self, states: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        return self.learner.chances(self.memory, Menu(states, allowed, self.usable), self.rng)

    def beliefs(self, states: np.ndarray) -> dict[str, np.ndarray]:
        return self.learner.beliefs(self.memory, states, self.rng)
