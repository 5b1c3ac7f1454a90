"""`personal`: the model of people, fitted on the log and planned with.

Numba and SciPy are imported only once it is built: a run in which nobody is due needs neither.
"""

import datetime
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.progress import log
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.deciding.fit_cache import Arrays
from cfo.campaign.deciding.morning import Morning
from cfo.campaign.deciding.policies.policy import Policy
from cfo.campaign.known_people import (
    EPOCH,
    KnownPeople,
    drip_of,
    evidence_of,
    firm_of,
    known_people,
    people_queries,
)
from cfo.campaign.later_orders import fit_blips, what_it_rests_on, with_later_orders
from cfo.campaign.people.features.attributes import spelled_as
from cfo.campaign.people.features.paths import NEVER, Paths

if TYPE_CHECKING:
    from cfo.campaign.people.planning.planner import Planner

ON_BASELINE = ", on your own schedule"
_EXPLAINING_DRAWS = 400


class Personal(Policy):
    """A state is a pair: a person who stands for all alike, and whether they stay on the firm's drip."""

    @classmethod
    def queries(cls, campaign: Campaign, date: datetime.date) -> Queries:
        if not campaign.reward.window:
            return people_queries(campaign, date)
        # A window's orders are noisier, and blips are quick to fit.
        return with_later_orders(campaign, people_queries(campaign, date, tuning.PLAN_SAMPLE))

    @classmethod
    def queries_of_open(cls, campaign: Campaign, date: datetime.date) -> Queries:
        return people_queries(campaign, date, scale=0)

    def __init__(self, name: str, campaign: Campaign, morning: Morning) -> None:
        super().__init__(name, campaign, morning)
        self.people = known_people(campaign, morning.answers, morning.date)
        self.today = (morning.date - EPOCH).days
        self.seed = int(np.random.SeedSequence([morning.seed, self.today]).generate_state(1)[0])

        def learn(whole: Morning) -> Arrays:
            return self._learnt(known_people(campaign, whole.answers, whole.date), whole)

        arrays = self._learnt(self.people, morning) if morning.is_whole else self._kept(learn)
        self.planner = self._planner(arrays)
        attributes = spelled_as(self.planner.model.space.attributes, self.people.open.attributes)
        self.people = replace(self.people, open=replace(self.people.open, attributes=attributes))
        self.baseline, self.share = arrays.get("baseline"), float(arrays["share"])

    def _planner(self, arrays: Arrays) -> "Planner":
        from cfo.campaign.people.model.saving import from_arrays
        from cfo.campaign.people.planning.blips import LaterOrders
        from cfo.campaign.people.planning.planner import Planner

        return Planner(from_arrays(arrays), self.campaign.rules, LaterOrders.from_arrays(arrays))

    def _learnt(self, known: KnownPeople, morning: Morning) -> Arrays:
        from cfo.campaign.people.model.joint import fit_model, recency_weights
        from cfo.campaign.people.model.saving import to_arrays
        from cfo.campaign.people.planning.baseline import planned_share
        from cfo.campaign.people.planning.blips import LaterOrders

        campaign, fit = self.campaign, None
        evidence = evidence_of(campaign, known)
        sample, baseline = evidence.paths, drip_of(campaign, evidence.past)
        if window := campaign.reward.window:
            trusted = sample.trusted & campaign.logs.context.send_times.is_known
            weight = sample.weight
            if campaign.live.half_life and len(sample):
                weight = weight * recency_weights(sample, campaign.live.half_life)[:, 0]
            drawn = replace(sample, trusted=trusted, weight=weight)
            fit = fit_blips(campaign, known, morning.answers, drawn, False, morning.date, window)
        for doubt in filter(None, (evidence.overruled, *what_it_rests_on(campaign, fit))):
            log.warning(doubt)
        firm = replace(firm_of(campaign), half_life=campaign.live.half_life)
        later = fit.later_orders() if fit else LaterOrders.none(sample.horizon, firm.types)
        arrays = to_arrays(fit_model(sample, firm, self.today, self.seed)) | later.to_arrays()
        share = planned_share(baseline, self._planner(arrays), sample, self.seed)
        arrays |= {"share": np.array(share)}
        return arrays if baseline is None else arrays | {"baseline": baseline}

    def states(self, people: pl.DataFrame) -> np.ndarray:
        at = self.people.open_ids.search_sorted(people["consumer_id"]).to_numpy()
        stays = people["own_draw"].to_numpy() >= self.share
        return np.asarray(
            np.ravel_multi_index((self.people.open.first_alike()[at], stays), self._shape)
        )

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.people.open), 2

    def _pairs(self, states: np.ndarray) -> tuple[Paths, np.ndarray]:
        person, stays = np.unravel_index(states, self._shape)
        return self.people.open[person], stays > 0

    def describe(self, states: np.ndarray) -> pl.Series:
        person, stays = np.unravel_index(states, self._shape)
        day = "day=" + pl.Series(self.people.open.seen[person] + 1).cast(pl.String)
        return day + pl.Series(np.where(stays, ON_BASELINE, ""))

    def chances(self, states: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        from cfo.campaign.people.planning.baseline import with_baseline

        paths, stays = self._pairs(states)
        return with_baseline(self.planner, paths, allowed, self.seed, self.baseline, stays)

    def beliefs(self, states: np.ndarray, allowed: np.ndarray) -> dict[str, np.ndarray]:
        """The reward from today on, if the best plan follows. A barred email is not sent."""
        from cfo.algorithms.learning.learner import summarise_draws

        planner = self.planner
        inputs = planner.prepare(self._pairs(states)[0], allowed)
        plans, means = planner.options(inputs)
        draws = planner.draws(_EXPLAINING_DRAWS, np.random.default_rng(self.seed))
        values = np.stack([planner.action_values(inputs, plans, each) for each in draws], axis=2)
        return summarise_draws(values, allowed) | {"mean": means}

    def reasons(self, state: int, action: int) -> list[str]:
        from cfo.campaign.people.planning.reasons import reasons_for

        person = self._pairs(np.array([state]))[0]
        tracks_opens = bool((self.people.sample.opened != NEVER).any())
        actions = self.campaign.logs.funnel.actions
        return reasons_for(self.planner, person, action, actions, tracks_opens)
