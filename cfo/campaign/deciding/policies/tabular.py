"""The lab's learners and its calibrated world, as policies of a campaign.

Numba is imported only once one is built: a run in which nobody is due does not need it.
"""

import datetime
from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from cfo.base.errors import require
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.deciding.fit_cache import Arrays
from cfo.campaign.deciding.morning import Morning
from cfo.campaign.deciding.policies.policy import Policy
from cfo.mdp.world import Layout
from cfo.store.worlds import stored_min_support, stored_world

if TYPE_CHECKING:
    from cfo.algorithms.learning.learner import Learner
    from cfo.algorithms.learning.replay import History

_EPOCH = datetime.date(1970, 1, 1)


def _arrays_in(value: Any) -> list[np.ndarray]:
    """Those that can be changed, in nested tuples."""
    if isinstance(value, tuple):
        return [array for each in value for array in _arrays_in(each)]
    return [value] if isinstance(value, np.ndarray) and value.flags.writeable else []


class Tabular(Policy):
    """Goes by the listed states of the funnel."""

    def __init__(self, name: str, campaign: Campaign, morning: Morning) -> None:
        from cfo.base.kernels.rng import new_rng

        super().__init__(name, campaign, morning)
        self.layout = Layout.of_funnel(campaign.logs.funnel)
        assert self.layout.space is not None
        self.space, self.packing = self.layout.space, campaign.logs.context.packing
        self.rng = new_rng(np.random.SeedSequence([morning.seed, morning.date.toordinal()]))
        self.learner, self.memory = self._ready()

    @abstractmethod
    def _ready(self) -> tuple["Learner", Any]:
        """The learner and its memory, as they are this morning."""

    @cached_property
    def _usable(self) -> np.ndarray:
        return self.campaign.rules.by_day_alone(self.space.day - 1)

    def states(self, people: pl.DataFrame) -> np.ndarray:
        first = self.space.day_start[people["day"].to_numpy() - 1]
        return first + self.packing.places(people["history"], self.space)

    def describe(self, states: np.ndarray) -> pl.Series:
        return self.layout.descriptions(states)

    def chances(self, states: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        from cfo.algorithms.learning.learner import Choices

        return self.learner.chances(self.memory, Choices(states, allowed, self._usable), self.rng)

    def beliefs(self, states: np.ndarray, allowed: np.ndarray) -> dict[str, np.ndarray]:
        return self.learner.beliefs(self.memory, states, self.rng)


class Learning(Tabular):
    """A learner of the simulator, brought up to date from the log."""

    @classmethod
    def queries(cls, campaign: Campaign, date: datetime.date) -> Queries:
        return {"live/known_paths": {}, "live/known_spans": {}}

    def _ready(self) -> tuple["Learner", Any]:
        from cfo.algorithms.learning.fading import Fading
        from cfo.algorithms.learning.replay import learn_from
        from cfo.algorithms.registry import LEARNERS

        kind, logs, live = LEARNERS[self.name], self.campaign.logs, self.campaign.live
        assert issubclass(kind, Fading)
        learner, date = kind(half_life=live.half_life), self.morning.date
        memory = learner.start(self.layout, self.rng)
        # Days past the log's end are not known to have been quiet.
        until = min(date, (logs.context.complete_until or _EPOCH) + datetime.timedelta(1))
        since = _EPOCH if live.warm_start else self.campaign.first_date(date)
        dates = range((since - _EPOCH).days, (until - _EPOCH).days)
        # Learning changes these and nothing else.
        arrays = {str(at): each for at, each in enumerate(_arrays_in((memory, self.rng.base)))}

        def learn(whole: Morning) -> Arrays:
            learn_from(self._history(whole), learner, memory, logs.funnel.horizon, dates, self.rng)
            return arrays

        for name, each in (
            learn(self.morning) if self.morning.is_whole else self._kept(learn)
        ).items():
            arrays[name][...] = each
        return learner, memory

    def _history(self, whole: Morning) -> "History":
        from cfo.algorithms.learning.replay import History

        answers, space = whole.answers, self.space
        paths = (
            answers["live/known_paths"].sort("start_date", "consumer_id").with_row_index("number")
        )
        spans = answers["live/known_spans"].join(
            paths.select("part", "path", "number"), ["part", "path"]
        )
        path, first_day, day = (spans[name].to_numpy() for name in ("number", "first_day", "day"))
        start, length = (
            paths[name].cast(pl.Int64).to_numpy().copy() for name in ("start_date", "last_day")
        )
        first_step = np.concatenate([[0], length.cumsum()])
        # A span's history holds from its first day until the next span's.
        span_at = np.zeros(first_step[-1], np.int32) - 1
        span_at[first_step[path] + first_day - 1] = np.arange(spans.height)
        in_order = span_at[span_at >= 0]
        history = self.packing.places(spans["history"], space)[in_order]
        history = history.repeat((day - first_day + 1)[in_order])
        days_before = np.arange(first_step[-1]) - first_step[:-1].repeat(length)

        steps, outcome = np.zeros((len(history), 2), np.uint32), np.zeros(len(history), np.int8)
        steps[:, 0] = space.day_start[days_before] + history
        actions = space.funnel.actions
        of_type = [actions.index(name) if name in actions else 0 for name in self.packing.types]
        eventful = first_step[path] + day - 1
        steps[eventful, 1] = np.array([*of_type, 0])[spans["type"].fill_null(-1).to_numpy()]
        outcome[eventful] = spans["outcome"].to_numpy()
        return History(start, first_step, steps, outcome)

    def counts(self) -> pl.DataFrame:
        """The beliefs as alpha and beta for each state and action."""
        counts = self.learner.counts(self.memory, self.rng)
        assert counts is not None
        return self.layout.pairs(alpha=counts[0], beta=counts[1])


class Calibrated(Tabular):
    """The calibrated world's best policy among the actions that `[live]` leaves."""

    def _ready(self) -> tuple["Learner", Any]:
        from cfo.algorithms.fixed import Optimal
        from cfo.mdp.policy import supported
        from cfo.mdp.solve import solve

        store, funnel = self.campaign.store, self.space.funnel
        world = stored_world(store)
        space = world.layout.space
        assert space is not None
        require(
            (set(space.funnel.actions), space.funnel.horizon)
            == (set(funnel.actions), funnel.horizon)
            and set(space.funnel.state_columns) <= set(funnel.state_columns),
            "The funnel has changed since the world was calibrated. Run `cfo calibrate` again.",
        )
        allowed = supported(world, stored_min_support(store))
        ours = [funnel.actions.index(action) for action in space.funnel.actions]
        usable = self.campaign.rules.by_day_alone(space.day - 1)[:, ours]
        allowed = allowed & usable
        allowed[np.arange(len(usable)), usable.argmax(axis=1)] |= ~allowed.any(axis=1)
        order = [space.funnel.actions.index(action) for action in funnel.actions]
        seen_as = space.find(self.space.frame)
        learner = Optimal(
            q=solve(world, allowed).q[seen_as][:, order], preferred=allowed[seen_as][:, order]
        )
        return learner, learner.start(self.layout, self.rng)
