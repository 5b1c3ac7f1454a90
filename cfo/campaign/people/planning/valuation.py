"""What a calendar earns per sign-up, with its error. The same figures choose a playbook and report it.

A planner says what a calendar gains over the logged sending, as it would go out under the rules.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.attributes import learn_attributes
from cfo.campaign.people.features.covariates import ONE
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.features.terms import PAYS, Term
from cfo.campaign.people.model.joint import Firm
from cfo.campaign.people.planning.planner import Planner, PlanningInputs
from cfo.campaign.people.planning.segments import meets
from cfo.campaign.people.rules.facts import Outlook, event_counts
from cfo.campaign.people.rules.rules import Rules
from cfo.store.plans import Condition


@dataclass(frozen=True)
class Leaf:
    """A segment of a playbook."""

    conditions: list[Condition]
    schedule: np.ndarray


@dataclass(frozen=True)
class Audience:
    """Some of the people who stand for all sign-ups."""

    outlook: Outlook
    inputs: PlanningInputs


def schedules_for(leaves: Sequence[Leaf], paths: Paths) -> np.ndarray:
    """[person, day]."""
    chosen = np.argmax([meets(leaf.conditions, paths) for leaf in leaves], axis=0)
    return np.stack([leaf.schedule for leaf in leaves])[chosen]


def is_clear(gains: np.ndarray, deviations: float) -> np.ndarray:
    """Of [draw, ...], where draw 0 is the posterior mean."""
    return np.asarray(gains[0] > deviations * gains[1:].std(axis=0))


def paid(paths: Paths, firm: Firm) -> np.ndarray:
    """[person]: 0 without a conversion, and the usual amount where its own is not known."""
    amounts = firm.amounts(paths)
    is_known = ~np.isnan(amounts)
    usual = np.average(amounts[is_known], weights=paths.weight[is_known]) if is_known.any() else 0
    return np.where(is_known, amounts, usual * paths.converted)


class Valuation:
    """The model is scaled so that the logged sending's first purchases bring in `revenue` per sign-up."""

    def __init__(
        self, planner: Planner, paths: Paths, rules: Rules, revenue: float, rng: np.random.Generator
    ) -> None:
        self.planner, self.rules, self.revenue = planner, rules, revenue
        self.firm = firm = planner.model.firm
        self.attributes = learn_attributes(paths.attributes)
        # Whoever bought before day 1's email earns the same under every policy.
        is_early = paths.converted & (paths.seen == 0)
        weight = paths.weight * (is_early | (paths.seen > 0))
        self.reached = 1 - float(np.average(is_early, weights=weight))
        self.early_revenue = float(np.average(is_early * paid(paths, firm), weights=weight))
        outlook, self.logged = _drawn(paths, weight * ~is_early, len(rules.actions), rng)
        self.everyone = Audience(outlook, planner.prepare(outlook.people))
        self.coefficients = [planner.mean, *planner.draws(tuning.FORECAST_DRAWS, rng)]
        self._scale_amounts(max(revenue - self.early_revenue, 1e-9 * revenue))

    def _scale_amounts(self, revenue: float) -> None:
        model, first = self.planner.model, self.of_first_purchases()
        free = replace(model.firm, email=0 * model.firm.email, unsubscribe=0.0)
        unpriced = Planner(replace(model, firm=free), later=first.planner.later)
        intercept = unpriced.design.columns(Term(ONE, None, False, {})).start
        for each in first.coefficients:
            modelled = unpriced.action_values(
                self.everyone.inputs, self.logged[:, None], each
            ).mean()
            each.of_model[intercept, PAYS] += np.log(revenue / (self.reached * modelled))

    def of_first_purchases(self) -> "Valuation":
        """Return the valuation without later orders. It shares its people and its draws with this one."""
        first, later = copy.copy(self), self.planner.later
        first.planner = Planner(
            self.planner.model, later=replace(later, unmailed=0 * later.unmailed)
        )
        first.coefficients = [
            each._replace(of_later_orders=0 * each.of_later_orders) for each in self.coefficients
        ]
        return first

    @property
    def least_gain(self) -> float:
        """Per sign-up. A segment, a change or an odd order that adds less is not worth having."""
        return tuning.LEAST_GAIN * (self.revenue + max(float(self.planner.later.unmailed[0]), 0))

    @property
    def people(self) -> Paths:
        return self.everyone.outlook.people

    def stand_ins(self, conditions: Sequence[Condition]) -> Audience:
        """A few of a segment, for a search."""
        members = np.flatnonzero(meets(conditions, self.people))[: tuning.STAND_INS]
        outlook = self.everyone.outlook[members]
        return Audience(outlook, self.planner.prepare(outlook.people))

    def of_sent(self, audience: Audience, sent: np.ndarray, draw: int = 0) -> np.ndarray:
        """[person, option]: the reward of emails as they go out, [person or 1, option, day]."""
        values = self.planner.action_values(audience.inputs, sent, self.coefficients[draw])
        return self.reached * values

    def draws_of_sent(self, audience: Audience, sent: np.ndarray, draws: int) -> np.ndarray:
        """[draw, option], over the audience. Draw 0 is the posterior mean."""
        return np.array([self.of_sent(audience, sent, d).mean(axis=0) for d in range(draws + 1)])

    def sent(self, audience: Audience, schedules: np.ndarray) -> np.ndarray:
        """[person or 1, schedule, day]: as they would go out to these people."""
        return self.rules.sent(schedules[None], audience.outlook)

    def gains(self, audience: Audience, schedules: np.ndarray, over: np.ndarray) -> np.ndarray:
        """[draw, schedule]."""
        sent = self.sent(audience, np.vstack([over, schedules]))
        values = self.draws_of_sent(audience, sent, tuning.DRAWS)
        return values[:, 1:] - values[:, :1]


def _drawn(
    paths: Paths, weight: np.ndarray, actions: int, rng: np.random.Generator
) -> tuple[Outlook, np.ndarray]:
    """People who stand for all, and the emails that the logged sending gives them: [person, day]."""
    # Evenly spaced draws, so that each kind of person has nearly its own share.
    places = (rng.permutation(tuning.PEOPLE) + 0.5) / tuning.PEOPLE
    drawn = paths[np.searchsorted(weight.cumsum(), places * weight.sum())]
    # A path that ended early would have gone on like those that did not.
    lasted = drawn.mailable.sum(axis=1)
    others = drawn[rng.choice(np.flatnonzero(lasted == lasted.max()), len(drawn))]
    is_own = drawn.mailable
    signals = np.where(is_own[..., None], drawn.signals, others.signals)
    counts = np.tensordot(paths.weight, event_counts(paths, actions), 1)
    outlook = Outlook(
        drawn.at_signup(),
        signals.cumsum(axis=1) > signals,
        np.where(is_own, drawn.background, others.background),
        rng.random(is_own.shape),
        np.hstack([np.ones((actions, 1)), counts[:, 1:] / counts[:, :1].clip(1)]),
    )
    return outlook, np.where(is_own, drawn.sent, others.sent)
