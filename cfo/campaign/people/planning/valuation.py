"""Value schedules of emails per sign-up, under the posterior mean and under posterior draws.

A fixed sample of people stands for all sign-ups, and each schedule is valued as it would go out to
them under the rules. The same figures choose a playbook and report it, so the two cannot disagree.

An array with a *draw* axis has the posterior mean at position `MEAN`, and the draws after it. The
*logged sending* is what the people in the log really got.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.adstock import OPENED
from cfo.campaign.people.features.attributes import learn_attributes
from cfo.campaign.people.features.covariates import ONE
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.features.terms import PAYS, plain_term
from cfo.campaign.people.model.joint import Firm
from cfo.campaign.people.planning.planner import Planner, PlanningInputs
from cfo.campaign.people.planning.segments import meets
from cfo.campaign.people.rules.facts import Outlook, event_counts
from cfo.campaign.people.rules.rules import Rules
from cfo.store.plans import Condition

MEAN = 0  # the position of the posterior mean on a draw axis


@dataclass(frozen=True)
class Leaf:
    """A leaf is one segment of a playbook, with its action for each day."""

    conditions: list[Condition]
    schedule: np.ndarray


@dataclass(frozen=True)
class Audience:
    """This holds some of the people who stand for all sign-ups, ready to be valued."""

    outlook: Outlook  # the people, and what the rules will go by on their coming days
    inputs: PlanningInputs  # their days, in the form that the planner values


def schedules_for(leaves: Sequence[Leaf], paths: Paths) -> np.ndarray:
    """Return the schedule of each person's segment, with the shape (person, day)."""
    chosen = np.argmax([meets(leaf.conditions, paths) for leaf in leaves], axis=0)
    return np.stack([leaf.schedule for leaf in leaves])[chosen]


def posterior_sd(values: np.ndarray) -> np.ndarray:
    """Return the standard deviation over the draws, which are on the first axis."""
    return np.asarray(values[MEAN + 1 :].std(axis=0))


def is_clear(gains: np.ndarray, critical_value: float) -> np.ndarray:
    """Return whether each mean gain is more than `critical_value` standard deviations above 0."""
    return np.asarray(gains[MEAN] > critical_value * posterior_sd(gains))


def paid(paths: Paths, firm: Firm) -> np.ndarray:
    """Return what each person paid: 0 with no conversion, and the mean amount if theirs is not known."""
    amounts = firm.amounts(paths)
    is_known = ~np.isnan(amounts)
    usual = np.average(amounts[is_known], weights=paths.weight[is_known]) if is_known.any() else 0
    return np.where(is_known, amounts, usual * paths.converted)


class Valuation:
    """A valuation holds the sampled people and the posterior draws that all schedules are valued on.

    The model's amounts are scaled so that, under the logged sending, first purchases bring in
    `revenue` per sign-up.
    """

    def __init__(
        self, planner: Planner, paths: Paths, rules: Rules, revenue: float, rng: np.random.Generator
    ) -> None:
        self.planner, self.rules, self.revenue = planner, rules, revenue
        self.firm = firm = planner.model.firm
        self.attributes = learn_attributes(paths.attributes)
        # Whoever bought before day 1's email earns the same under every policy.
        is_early = paths.converted & (paths.seen == 0)
        # `seen` counts a path's known days. Anyone else who has none tells nothing yet, and is left out.
        weight = paths.weight * (is_early | (paths.seen > 0))
        # This is the share of the sign-ups who are still there for day 1's email.
        self.reached = 1 - float(np.average(is_early, weights=weight))
        self.early_revenue = float(np.average(is_early * paid(paths, firm), weights=weight))
        outlook, self.logged = _sample_people(paths, weight * ~is_early, len(rules.actions), rng)
        self.everyone = Audience(outlook, planner.prepare(outlook.people))
        self.coefficients = [planner.mean, *planner.draws(tuning.FORECAST_DRAWS, rng)]
        self._scale_amounts(max(revenue - self.early_revenue, 1e-9 * revenue))

    def _scale_amounts(self, revenue: float) -> None:
        """Shift the amount's intercept in each draw, in place, so that the logged sending earns this.

        `revenue` is before costs, so the emails are valued here as if they and unsubscribes were free.
        The copy that `of_first_purchases` makes shares the arrays that are changed.
        """
        model = self.planner.model
        first = self.of_first_purchases()
        free = replace(model.firm, email=0 * model.firm.email, unsubscribe=0.0)
        unpriced = Planner(replace(model, firm=free), later=first.planner.later)
        intercept = unpriced.design.columns(plain_term(ONE)).start
        for each in first.coefficients:
            modelled = unpriced.action_values(
                self.everyone.inputs, self.logged[:, None], each
            ).mean()
            each.of_model[intercept, PAYS] += np.log(revenue / (self.reached * modelled))

    def of_first_purchases(self) -> "Valuation":
        """Return the valuation without later orders. It shares its people and its draws with this one."""
        first = copy.copy(self)
        later = self.planner.later
        first.planner = Planner(
            self.planner.model, later=replace(later, unmailed=0 * later.unmailed)
        )
        first.coefficients = [
            each._replace(of_later_orders=0 * each.of_later_orders) for each in self.coefficients
        ]
        return first

    @property
    def least_gain(self) -> float:
        """Return the least gain per sign-up that justifies a segment, a change or an unusual order."""
        return tuning.LEAST_GAIN * (self.revenue + max(float(self.planner.later.unmailed[0]), 0))

    @property
    def people(self) -> Paths:
        return self.everyone.outlook.people

    def stand_ins(self, conditions: Sequence[Condition]) -> Audience:
        """Return a few people of a segment, who are enough for a search."""
        members = np.flatnonzero(meets(conditions, self.people))[: tuning.STAND_INS]
        outlook = self.everyone.outlook[members]
        return Audience(outlook, self.planner.prepare(outlook.people))

    def of_sent(self, audience: Audience, sent: np.ndarray, draw: int = MEAN) -> np.ndarray:
        """Return the reward of emails as they go out, with the shape (person, option).

        `sent` has the shape (person, option, day), where one row may serve everyone.
        """
        values = self.planner.action_values(audience.inputs, sent, self.coefficients[draw])
        return self.reached * values

    def draws_of_sent(self, audience: Audience, sent: np.ndarray, draws: int) -> np.ndarray:
        """Return the audience's mean reward under so many draws, with the shape (draw, option)."""
        return np.array([self.of_sent(audience, sent, d).mean(axis=0) for d in range(draws + 1)])

    def sent(self, audience: Audience, schedules: np.ndarray) -> np.ndarray:
        """Return the schedules as they would go out to these people.

        The shape is (person, schedule, day), with only one row if they go out alike to everyone.
        """
        return self.rules.sent(schedules[None], audience.outlook)

    def gains(self, audience: Audience, schedules: np.ndarray, over: np.ndarray) -> np.ndarray:
        """Return each schedule's gain over the schedule `over`, with the shape (draw, schedule)."""
        sent = self.sent(audience, np.vstack([over, schedules]))
        values = self.draws_of_sent(audience, sent, tuning.DRAWS)
        return values[:, 1:] - values[:, :1]


def _sample_people(
    paths: Paths, weight: np.ndarray, actions: int, rng: np.random.Generator
) -> tuple[Outlook, np.ndarray]:
    """Return people who stand for all, and the emails that the logged sending gives them by day."""
    # Evenly spaced draws, so that each kind of person has nearly its own share.
    places = (rng.permutation(tuning.PEOPLE) + 0.5) / tuning.PEOPLE
    drawn = paths[np.searchsorted(weight.cumsum(), places * weight.sum())]
    # A path that ended early is continued with the days of someone whose path lasted longest.
    lasted = drawn.mailable.sum(axis=1)
    others = drawn[rng.choice(np.flatnonzero(lasted == lasted.max()), len(drawn))]
    is_logged = drawn.mailable
    signals = np.where(is_logged[..., None], drawn.signals, others.signals)
    counts = np.tensordot(paths.weight, event_counts(paths, actions), 1)
    # `counts` has the shape (action, event), with the sends first and then the opens and the clicks.
    sends, responses = counts[:, :OPENED], counts[:, OPENED:]
    outlook = Outlook(
        people=drawn.at_signup(),
        signals=signals.cumsum(axis=1) > signals,
        background=np.where(is_logged, drawn.background, others.background),
        uniforms=rng.random(is_logged.shape),
        rates=np.hstack([np.ones((actions, 1)), responses / sends.clip(1)]),
    )
    return outlook, np.where(is_logged, drawn.sent, others.sent)
