"""Define the policy `personal`, which fits the model of people to the log and plans for each person.

The model and the planner are in `campaign/people`. As a safeguard, a share of the people stay on
the firm's own drip, the baseline, until the plans clearly earn more. Numba and SciPy are imported
only when the policy is built, since a run in which nobody is due needs neither.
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

ON_BASELINE = ", on your own schedule"  # It ends the description of a state on the baseline.
_EXPLAINING_DRAWS = 400  # posterior draws behind the intervals that `cfo explain` shows


class Personal(Policy):
    """This policy chooses by the expected reward of each person's best plan.

    A path is one person's days in the drip, and the open ones are those of today's people. A state
    packs two things into one number: the first open path that is exactly like the person's, so that
    people who are alike are planned for once, and whether they stay on the baseline.
    """

    @classmethod
    def queries(cls, campaign: Campaign, date: datetime.date) -> Queries:
        if not campaign.reward.window:
            return people_queries(campaign, date)
        # Orders over a window are noisier than a first purchase. The regression for each email's
        # effect on them (its blip) is quick to fit, so it can afford the larger sample of a plan.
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
            return self._fit(known_people(campaign, whole.answers, whole.date), whole)

        # A morning that is not whole has read only the recent people, which is too little to fit on.
        # `_kept` then takes the fit from a cache, or else reads the whole log and calls `learn`.
        arrays = self._fit(self.people, morning) if morning.is_whole else self._kept(learn)
        self.planner = self._planner(arrays)
        # Today's people must have their attributes spelled as the fitted model knows them.
        attributes = spelled_as(self.planner.model.space.attributes, self.people.open.attributes)
        self.people = replace(self.people, open=replace(self.people.open, attributes=attributes))
        self.baseline = arrays.get("baseline")  # the firm's drip as a calendar, if it has one
        self.planned_share = float(arrays["share"])  # of the people; the rest get the baseline

    def _planner(self, arrays: Arrays) -> "Planner":
        from cfo.campaign.people.model.saving import from_arrays
        from cfo.campaign.people.planning.blips import LaterOrders
        from cfo.campaign.people.planning.planner import Planner

        return Planner(from_arrays(arrays), self.campaign.rules, LaterOrders.from_arrays(arrays))

    def _fit(self, known: KnownPeople, morning: Morning) -> Arrays:
        """Fit the model, and return it as arrays that can be cached, with the baseline and `share`.

        `share` is that of the people who get plans of their own. It also logs any doubts about the fit.
        """
        from cfo.campaign.people.model.joint import fit_model, recency_weights
        from cfo.campaign.people.model.saving import to_arrays
        from cfo.campaign.people.planning.baseline import planned_share
        from cfo.campaign.people.planning.blips import LaterOrders

        campaign = self.campaign
        evidence = evidence_of(campaign, known)
        sample = evidence.paths
        baseline = drip_of(campaign, evidence.past)
        fit = None  # of the emails' effects on later orders, which count only with a window
        if window := campaign.reward.window:
            trusted = sample.trusted & campaign.logs.context.send_times.is_known
            weight = sample.weight
            if campaign.live.half_life and len(sample):
                weight = weight * recency_weights(sample, campaign.live.half_life)[:, 0]
            weighted = replace(sample, trusted=trusted, weight=weight)
            fit = fit_blips(campaign, known, morning.answers, weighted, False, morning.date, window)
        for doubt in filter(None, (evidence.overruled, *what_it_rests_on(campaign, fit))):
            log.warning(doubt)
        firm = replace(firm_of(campaign), half_life=campaign.live.half_life)
        later = fit.later_orders() if fit else LaterOrders.none(sample.horizon, firm.types)
        arrays = to_arrays(fit_model(sample, firm, self.today, self.seed)) | later.to_arrays()
        share = planned_share(baseline, self._planner(arrays), sample, self.seed)
        arrays |= {"share": np.array(share)}
        return arrays if baseline is None else arrays | {"baseline": baseline}

    def states(self, people: pl.DataFrame) -> np.ndarray:
        path = self.people.open_ids.search_sorted(people["consumer_id"]).to_numpy()
        first_alike = self.people.open.first_alike()[path]
        # `baseline_draw` is a person's uniform random number, which is the same on every date.
        on_baseline = people["baseline_draw"].to_numpy() >= self.planned_share
        return np.asarray(np.ravel_multi_index((first_alike, on_baseline), self._state_shape))

    @property
    def _state_shape(self) -> tuple[int, int]:
        return len(self.people.open), 2

    def _unpack(self, states: np.ndarray) -> tuple[Paths, np.ndarray]:
        """Return each state's path, and whether it stays on the baseline."""
        person, on_baseline = np.unravel_index(states, self._state_shape)
        return self.people.open[person], on_baseline > 0

    def describe(self, states: np.ndarray) -> pl.Series:
        person, on_baseline = np.unravel_index(states, self._state_shape)
        day = "day=" + pl.Series(self.people.open.seen[person] + 1).cast(pl.String)
        return day + pl.Series(np.where(on_baseline, ON_BASELINE, ""))

    def propensities(self, states: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        from cfo.campaign.people.planning.baseline import with_baseline

        paths, on_baseline = self._unpack(states)
        return with_baseline(self.planner, paths, allowed, self.seed, self.baseline, on_baseline)

    def beliefs(self, states: np.ndarray, allowed: np.ndarray) -> dict[str, np.ndarray]:
        """Estimate the reward from today on, if each action is followed by the best plan.

        A blocked email is valued as if nothing were sent.
        """
        from cfo.algorithms.learning.learner import summarise_draws

        planner = self.planner
        inputs = planner.prepare(self._unpack(states)[0], allowed)
        plans, means = planner.options(inputs)
        draws = planner.draws(_EXPLAINING_DRAWS, np.random.default_rng(self.seed))
        values = np.stack([planner.action_values(inputs, plans, each) for each in draws], axis=2)
        return summarise_draws(values, allowed) | {"mean": means}

    def reasons(self, state: int, action: int) -> list[str]:
        from cfo.campaign.people.planning.reasons import reasons_for

        person = self._unpack(np.array([state]))[0]
        tracks_opens = bool((self.people.sample.opened != NEVER).any())
        actions = self.campaign.logs.funnel.actions
        return reasons_for(self.planner, person, action, actions, tracks_opens)
