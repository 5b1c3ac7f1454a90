"""`personal`: the model of people, fitted on the log and planned with.

Numba and SciPy are imported only once it is built: a run in which nobody is due needs neither.
"""

import datetime
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from cfo.live.campaign import Campaign, Queries
from cfo.live.kept import Arrays
from cfo.live.known_people import EPOCH, firm_of, known_people, limits_of, people_queries
from cfo.live.morning import Morning
from cfo.live.policies.policy import Policy
from cfo.people.attributes import spelled_as
from cfo.people.paths import NEVER, Paths

if TYPE_CHECKING:
    from cfo.people.model import Model

_EXPLAINING_DRAWS = 400


class Personal(Policy):
    """A state is a position among the people who are due: that of the first who is just like them."""

    @classmethod
    def queries(cls, campaign: Campaign, date: datetime.date) -> Queries:
        return people_queries(campaign, date)

    @classmethod
    def queries_of_open(cls, campaign: Campaign, date: datetime.date) -> Queries:
        return people_queries(campaign, date, scale=0)

    def __init__(self, name: str, campaign: Campaign, morning: Morning) -> None:
        from cfo.people.planner import Planner
        from cfo.people.saving import from_arrays, to_arrays

        super().__init__(name, campaign, morning)
        self.people = known_people(campaign, morning.answers, morning.date)
        self.today = (morning.date - EPOCH).days
        self.seed = int(np.random.SeedSequence([morning.seed, self.today]).generate_state(1)[0])

        def learn(whole: Morning) -> Arrays:
            return to_arrays(self._fitted(known_people(campaign, whole.answers, whole.date).sample))

        if morning.is_whole:
            model = self._fitted(self.people.sample)
        else:
            model, waiting = from_arrays(self._kept(learn)), self.people.open
            attributes = spelled_as(model.words.attributes, waiting.attributes)
            self.people = replace(self.people, open=replace(waiting, attributes=attributes))
        self.planner = Planner(model, limits_of(campaign))

    def _fitted(self, sample: Paths) -> "Model":
        from cfo.people.model import fit_model

        firm = replace(firm_of(self.campaign), half_life=self.campaign.live.half_life)
        return fit_model(sample, firm, self.today, self.seed)

    def states(self, people: pl.DataFrame) -> np.ndarray:
        at = self.people.open_ids.search_sorted(people["consumer_id"]).to_numpy()
        return self.people.open.twins()[at]

    def describe(self, states: np.ndarray) -> pl.Series:
        return "day=" + pl.Series(self.people.open.seen[states] + 1).cast(pl.String)

    def chances(self, states: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        chances, has_choice = allowed.astype(np.float64), allowed.sum(axis=1) > 1
        if has_choice.any():
            paths = self.people.open[states[has_choice]]
            chances[has_choice] = self.planner.chances(paths, allowed[has_choice], self.seed)
        return chances

    def beliefs(self, states: np.ndarray, allowed: np.ndarray) -> dict[str, np.ndarray]:
        """The reward from today on, if the best plan follows. A barred email is not sent."""
        from cfo.learning.learner import summarise_draws

        planner = self.planner
        outlook = planner.outlook(self.people.open[states], allowed)
        plans, means = planner.options(outlook)
        draws = planner.draws(_EXPLAINING_DRAWS, np.random.default_rng(self.seed))
        values = np.stack([planner.worth(outlook, plans, each) for each in draws], axis=2)
        return summarise_draws(values, allowed) | {"mean": means}

    def reasons(self, state: int, action: int) -> list[str]:
        from cfo.people.reasons import reasons_for

        person = self.people.open[np.array([state])]
        tracks_opens = bool((self.people.sample.opened != NEVER).any())
        actions = self.campaign.logs.funnel.actions
        return reasons_for(self.planner, person, action, actions, tracks_opens)
