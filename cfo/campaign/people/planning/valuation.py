"""What a calendar earns per sign-up, with its error. The same figures choose a playbook and report it.

A planner says what a calendar gains over the logged sending, as it would go out under the rules.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.attributes import learn_attributes
from cfo.campaign.people.features.covariates import ONE
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.features.terms import PAYS, Term
from cfo.campaign.people.model.joint import Firm, Model
from cfo.campaign.people.planning.planner import Planner
from cfo.campaign.people.planning.plans import Plans
from cfo.campaign.people.planning.segments import meets
from cfo.campaign.people.planning.window_planner import WindowPlanner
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
    inputs: Any  # as the planner has prepared them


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
    """`revenue` is what the logged sending brought in per sign-up within the horizon, before its costs."""

    knows_order = True  # what one email does for the next

    def __init__(
        self,
        planner: Plans,
        firm: Firm,
        paths: Paths,
        rules: Rules,
        revenue: float,
        rng: np.random.Generator,
    ) -> None:
        self.firm, self.rules, self.revenue = firm, rules, revenue
        self.attributes = learn_attributes(paths.attributes)
        # Whoever bought before day 1's email earns the same under every policy.
        is_early = paths.converted & (paths.seen == 0)
        weight = paths.weight * (is_early | (paths.seen > 0))
        self.reached = 1 - float(np.average(is_early, weights=weight))
        self.early_revenue = float(np.average(is_early * paid(paths, firm), weights=weight))
        outlook, self.logged = _drawn(paths, weight * ~is_early, len(rules.actions), rng)
        self.everyone = Audience(outlook, planner.prepare(outlook.people))
        self.go_by(planner, rng)

    def go_by(self, planner: Plans, rng: np.random.Generator) -> None:
        """Take this planner's coefficients, and draws of them, from now on."""
        self.planner = planner
        self.coefficients = np.stack([planner.mean, *planner.draws(tuning.FORECAST_DRAWS, rng)])

    @property
    def least_gain(self) -> float:
        """Per sign-up. A segment, a change or an odd order that adds less is not worth having."""
        return tuning.LEAST_GAIN * self.revenue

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


class ModelValuation(Valuation):
    """By the model of first purchases, scaled so that the logged sending brings in `revenue`."""

    def __init__(
        self, model: Model, paths: Paths, rules: Rules, revenue: float, rng: np.random.Generator
    ) -> None:
        super().__init__(Planner(model), model.firm, paths, rules, revenue, rng)
        revenue = max(revenue - self.early_revenue, 1e-9 * revenue)
        free = replace(model.firm, email=0 * model.firm.email, unsubscribe=0.0)
        unpriced = Planner(replace(model, firm=free))
        intercept = unpriced.design.columns(Term(ONE, None, False, {})).start
        for each in self.coefficients:
            modelled = unpriced.action_values(
                self.everyone.inputs, self.logged[:, None], each
            ).mean()
            each[intercept, PAYS] += np.log(revenue / (self.reached * modelled))


class WindowValuation(Valuation):
    """By blips, in which a calendar's gain is linear."""

    planner: WindowPlanner
    knows_order = False

    @property
    def least_gain(self) -> float:
        return tuning.LEAST_GAIN * max(self.revenue, float(self.planner.blips.unmailed[0]))

    def features(self, audience: Audience, sent: np.ndarray) -> np.ndarray:
        """[option, feature]."""
        return self.reached * self.planner.mean_features(audience.inputs, sent)

    def draws_of_sent(self, audience: Audience, sent: np.ndarray, draws: int) -> np.ndarray:
        return np.asarray(self.coefficients[: draws + 1] @ self.features(audience, sent).T)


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
