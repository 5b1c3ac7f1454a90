"""Use the lab's learners, and the best policy of its calibrated world, as policies of a campaign.

These policies are tabular: they keep a value for each listed state of the funnel, which is a day
and the emails received, opened and clicked so far. Numba is imported only when one is built, since
a run in which nobody is due does not need it.

The lab is cfo's simulator. A *learner* is one of its algorithms, and its *memory* is the arrays that it
has learnt. The *calibrated world* is the model of people that `cfo calibrate` has fitted to the log.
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
    """Return the writable arrays in a value, looking inside nested tuples."""
    if isinstance(value, tuple):
        return [array for each in value for array in _arrays_in(each)]
    return [value] if isinstance(value, np.ndarray) and value.flags.writeable else []


class Tabular(Policy):
    """This is the base of the policies that choose by the funnel's listed states."""

    def __init__(self, name: str, campaign: Campaign, morning: Morning) -> None:
        from cfo.base.kernels.rng import new_rng

        super().__init__(name, campaign, morning)
        self.layout = Layout.of_funnel(campaign.logs.funnel)
        assert self.layout.space is not None
        self.space = self.layout.space
        self.packing = campaign.logs.context.packing  # It decodes the log's column `history`.
        self.rng = new_rng(np.random.SeedSequence([morning.seed, morning.date.toordinal()]))
        self.learner, self.memory = self._learner_and_memory()

    @abstractmethod
    def _learner_and_memory(self) -> tuple["Learner", Any]:
        """Return the learner, and its memory as it is when the date begins."""

    @cached_property
    def _allowed_by_day(self) -> np.ndarray:
        """Return which actions the rules allow on each state's day, with the shape (state, action)."""
        return self.campaign.rules.by_day_alone(self.space.day - 1)

    def states(self, people: pl.DataFrame) -> np.ndarray:
        # States are numbered day by day, and within a day by the place of the person's history.
        first_state_of_day = self.space.day_start[people["day"].to_numpy() - 1]
        return first_state_of_day + self.packing.places(people["history"], self.space)

    def describe(self, states: np.ndarray) -> pl.Series:
        return self.layout.descriptions(states)

    def propensities(self, states: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        from cfo.algorithms.learning.learner import Choices

        return self.learner.chances(
            self.memory, Choices(states, allowed, self._allowed_by_day), self.rng
        )

    def beliefs(self, states: np.ndarray, allowed: np.ndarray) -> dict[str, np.ndarray]:
        return self.learner.beliefs(self.memory, states, self.rng)


class Learning(Tabular):
    """This policy is one of the lab's learners, which has learnt by replaying the log day by day."""

    @classmethod
    def queries(cls, campaign: Campaign, date: datetime.date) -> Queries:
        return {"live/known_paths": {}, "live/known_spans": {}}

    def _learner_and_memory(self) -> tuple["Learner", Any]:
        from cfo.algorithms.learning.fading import Fading
        from cfo.algorithms.learning.replay import learn_from
        from cfo.algorithms.registry import LEARNERS

        logs, live = self.campaign.logs, self.campaign.live
        date = self.morning.date
        learner_class = LEARNERS[self.name]
        assert issubclass(learner_class, Fading)
        learner = learner_class(half_life=live.half_life)
        memory = learner.start(self.layout, self.rng)
        # Days past the log's end are not known to have been quiet.
        until = min(date, (logs.context.complete_until or _EPOCH) + datetime.timedelta(1))
        since = _EPOCH if live.warm_start else self.campaign.first_date(date)
        dates = range((since - _EPOCH).days, (until - _EPOCH).days)
        # Learning changes these arrays in place, and nothing else. So caching them caches the fit, and
        # copying a cached fit into them restores it.
        arrays = {str(at): each for at, each in enumerate(_arrays_in((memory, self.rng.base)))}

        def learn(whole: Morning) -> Arrays:
            learn_from(self._history(whole), learner, memory, logs.funnel.horizon, dates, self.rng)
            return arrays

        # A morning that is not whole has read only the recent people, which is too little to learn from.
        # `_kept` then takes the fit from a cache, or else reads the whole log and calls `learn`.
        fitted = learn(self.morning) if self.morning.is_whole else self._kept(learn)
        for name, values in fitted.items():
            arrays[name][...] = values
        return learner, memory

    def _history(self, whole: Morning) -> "History":
        """Expand the log into one step per person and day, with its state, action and outcome.

        The log gives spans. A span is a run of days in which a person's history stays the same, and
        only its last day can have an email or an outcome. The steps of all paths lie end to end.
        """
        from cfo.algorithms.learning.replay import History

        answers, space = whole.answers, self.space
        paths = (
            answers["live/known_paths"].sort("start_date", "consumer_id").with_row_index("number")
        )
        spans = answers["live/known_spans"].join(
            paths.select("part", "path", "number"), ["part", "path"]
        )
        start = paths["start_date"].cast(pl.Int64).to_numpy().copy()
        length = paths["last_day"].cast(pl.Int64).to_numpy().copy()
        first_step = np.concatenate([[0], length.cumsum()])  # of each path, and then the total
        step_count = first_step[-1]
        path_of_span = spans["number"].to_numpy()
        first_day = spans["first_day"].to_numpy()
        last_day = spans["day"].to_numpy()

        # Placing each span at its first step puts the spans in order without a sort.
        span_starting_at = np.full(step_count, -1, np.int32)
        span_starting_at[first_step[path_of_span] + first_day - 1] = np.arange(spans.height)
        in_order = span_starting_at[span_starting_at >= 0]
        history = self.packing.places(spans["history"], space)[in_order]
        history = history.repeat((last_day - first_day + 1)[in_order])
        days_before = np.arange(step_count) - first_step[:-1].repeat(length)

        steps = np.zeros((len(history), 2), np.uint32)
        state, action = steps.T  # These are views of its two columns.
        state[:] = space.day_start[days_before] + history

        # A span with no email has a null type, which is read as one more type whose action is 0.
        names, types = space.funnel.actions, self.packing.types
        action_of_type = np.array(
            [*(names.index(name) if name in names else 0 for name in types), 0]
        )
        last_step = first_step[path_of_span] + last_day - 1
        action[last_step] = action_of_type[spans["type"].fill_null(len(types)).to_numpy()]
        outcome = np.zeros(len(history), np.int8)
        outcome[last_step] = spans["outcome"].to_numpy()
        return History(start, first_step, steps, outcome)

    def counts(self) -> pl.DataFrame:
        """Return the learner's beliefs, as a Beta distribution's parameters for each state and action."""
        counts = self.learner.counts(self.memory, self.rng)
        assert counts is not None
        alpha, beta = counts
        return self.layout.pairs(alpha=alpha, beta=beta)


class Calibrated(Tabular):
    """This policy is the best one in the calibrated world, among the actions that [live] allows."""

    def _learner_and_memory(self) -> tuple["Learner", Any]:
        from cfo.algorithms.fixed import Optimal
        from cfo.mdp.policy import supported
        from cfo.mdp.solve import solve

        store = self.campaign.store
        funnel = self.space.funnel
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
        # The world may order its actions differently, and have coarser states than the funnel.
        to_world_order = [funnel.actions.index(action) for action in space.funnel.actions]
        usable = self.campaign.rules.by_day_alone(space.day - 1)[:, to_world_order]
        allowed = allowed & usable
        # Where the log supports no action that the rules allow, the first that they allow is taken.
        allowed[np.arange(len(usable)), usable.argmax(axis=1)] |= ~allowed.any(axis=1)
        to_funnel_order = [space.funnel.actions.index(action) for action in funnel.actions]
        world_state = space.find(self.space.frame)
        learner = Optimal(
            q=solve(world, allowed).q[world_state][:, to_funnel_order],
            preferred=allowed[world_state][:, to_funnel_order],
        )
        return learner, learner.start(self.layout, self.rng)
