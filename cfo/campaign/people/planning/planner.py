"""Use the fitted model to value each person's actions, and to choose the chances of sending them.

A *plan* has an action for each of a person's next days, where 0 is no email. An action's value is
the expected reward of the best plan that starts with it. This file prepares the arrays, and
search.py and action_value.py do the work in compiled code. The chances come from Thompson sampling:
an action is sent about as often as it is the best under draws from the posterior.

The model has a regression for each *target*, such as converting, paying or opening. An *adstock* is
what an email carries over to later days, and a *sequel* is an open that does more because another type
was opened before it. A *blip* is what one email adds to the orders after a person's first (blips.py).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cfo.base import tuning
from cfo.base.threads import side_by_side
from cfo.campaign.people.features.adstock import EVENTS, ORDERED, SENT, SEQUELS
from cfo.campaign.people.features.covariates import LEFT, earlier
from cfo.campaign.people.features.design import ADSTOCK_TABLE, Design
from cfo.campaign.people.features.paths import NEVER, Paths, weekday_of
from cfo.campaign.people.features.terms import CONVERTS, PAYS, plain_term
from cfo.campaign.people.model.joint import Model
from cfo.campaign.people.planning import search
from cfo.campaign.people.planning.blips import EACH, REPEAT, LaterOrders
from cfo.campaign.people.planning.plan_state import (
    PLAN_STATE,
    Effects,
    PlanState,
    RemainingDays,
)
from cfo.campaign.people.rules.caps import NO_CAP, WEEK
from cfo.campaign.people.rules.facts import Facts, event_counts
from cfo.campaign.people.rules.rules import Rules, Situation


@dataclass(frozen=True)
class PlanningInputs:
    """This holds some people's remaining days, ready to be valued under any coefficients."""

    paths: Paths
    rows: sparse.csr_array  # the design matrix of those days, if no more emails go
    future: RemainingDays
    traits: np.ndarray  # (person, trait): the yes-or-no attributes by which blips differ, centred


class Coefficients(NamedTuple):
    """This holds one value of all the parameters: the posterior mean, or one draw."""

    of_model: np.ndarray  # (column, target)
    of_later_orders: np.ndarray  # the parameters of `LaterOrders`


class _OrderTerm(NamedTuple):
    """This locates a term by which an email's effect depends on an earlier email."""

    order_effect: int  # one of `ORDER_EFFECTS` in plan_state.py
    earlier_action: int
    event: int  # what must have happened to the earlier email
    columns: slice  # one for each type of the later email


def with_floor(chances: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Spread a small share of the chances over all allowed actions, so that each goes on being tried."""
    floor = tuning.EPSILON * allowed / allowed.sum(axis=1, keepdims=True)
    return np.asarray((1 - tuning.EPSILON) * chances + floor)


def _shares_of_wins(values: np.ndarray) -> np.ndarray:
    """Return the share of the draws in which each action is the best, by person and action.

    `values` has the shape (person, action, draw).
    """
    is_best = values.argmax(axis=1)[:, None] == np.arange(values.shape[1])[:, None]
    return np.asarray(is_best.mean(axis=2))


def _past_sequels(paths: Paths, actions: int) -> np.ndarray:
    """Return, by person and action, a bit for each type after which that action has been opened.

    The other type must have been opened before the day on which this one was sent.
    """
    sequels = np.zeros((len(paths), actions), np.int64)
    rows = np.arange(len(paths))
    opened_on = np.where(paths.opened != NEVER, np.arange(paths.horizon) + paths.opened, NO_CAP)
    bits = 1 << paths.sent.astype(np.int64)
    for day in range(1, paths.seen.max(initial=0)):
        before = np.bitwise_or.reduce(bits[:, :day] * (opened_on[:, :day] < day), axis=1)
        sequels[rows, paths.sent[:, day]] |= before * (paths.opened[:, day] != NEVER)
    return sequels


class Planner:
    """A planner values plans by their first purchases and, if the reward counts them, by later orders.

    A person's today is the first day whose outcome is not known.
    """

    def __init__(
        self, model: Model, rules: Rules | None = None, later: LaterOrders | None = None
    ) -> None:
        self.model = model
        self.actions = model.firm.types + 1
        self.later = later or LaterOrders.none(model.space.horizon, model.firm.types)
        self.rules = rules or Rules.none(model.space.horizon, model.firm.types)
        terms = (
            term for regression in model.regressions.values() for term in regression.design.terms
        )
        self.design = Design(list(dict.fromkeys(terms)), model.firm.types)
        means = [
            self._in_joint_columns(target, regression.mean)
            for target, regression in model.regressions.items()
        ]
        self.mean = Coefficients(np.stack(means, axis=1), self.later.mean)

    @property
    def null_probability(self) -> float:
        """Return the probability that no email has any effect, or 0 if emails change later orders."""
        posterior = self.model.regressions[CONVERTS].posterior
        return 0.0 if self.later.exist else posterior.null_probability

    def within(self, rules: Rules) -> "Planner":
        """Return a planner with the same model and other rules."""
        return Planner(self.model, rules, self.later)

    def _in_joint_columns(self, target: int, values: np.ndarray) -> np.ndarray:
        """Move values from the columns of one target's design to those of the design of all targets."""
        design = self.model.regressions[target].design
        placed = np.zeros((self.design.width, *values.shape[1:]))
        for term in design.terms:
            placed[self.design.columns(term)] = values[design.columns(term)]
        return placed

    def draws(self, count: int, rng: np.random.Generator) -> list[Coefficients]:
        """Return so many draws from the posterior."""
        centred = [
            self._in_joint_columns(target, regression.centred_draws(count, rng))
            for target, regression in self.model.regressions.items()
        ]
        of_model = self.mean.of_model + np.stack(centred, axis=2).transpose(1, 0, 2)
        pairs = zip(np.ascontiguousarray(of_model), self.later.draws(count, rng), strict=True)
        return [Coefficients(*each) for each in pairs]

    def prepare(self, paths: Paths, allowed: np.ndarray | None = None) -> PlanningInputs:
        """Return what is needed to plan for these people, from their today on.

        `allowed` has the shape (person, action), and overrides the rules for today, about which the
        caller may know more. On later days, a `when` is judged by what the person has done so far.
        """
        days = self.design.days(
            paths, self.model.expectations.covariate_values(paths), ~paths.known
        )
        rules = self.rules
        person = days.person
        past_counts = event_counts(paths, self.actions)
        holds = np.ones((len(person), self.actions), np.bool_)
        if rules.when:
            facts = Facts(
                attributes=paths.attributes,
                person=person,
                day=days.day,
                signals=paths.has_signalled[person],
                counts=past_counts[person],
            )
            holds = rules.holds(facts)
        is_quiet = rules.is_quiet[weekday_of(paths.start[person] + days.day)]
        due = rules.due(days.day, holds)
        ahead = Situation(
            day=days.day[:, None], is_quiet=is_quiet[:, None], holds=holds, due=due[:, None]
        )
        # The code 0 says that no rule blocks the action. Whoever has unsubscribed can only get no email.
        usable = rules.blocking_rule(rules.actions, ahead) == 0
        usable[(paths.left != NEVER)[person]] = rules.actions == 0
        # Each person has a run of rows, one for each remaining day. Its first row is their today.
        first = np.concatenate([[0], (paths.horizon - paths.seen).cumsum()])
        if allowed is not None:
            usable[first[:-1]] = allowed
        emailed = paths.sent > 0
        ago = paths.seen[:, None] - np.arange(paths.horizon)
        mail = emailed + paths.background
        future = RemainingDays(
            past_sequels=_past_sequels(paths, self.actions),
            first=first,
            moment=days.moment[days.person, days.day],
            level=days.level,
            value=days.value,
            base=np.zeros((0, 0)),  # It depends on the coefficients, so `_run` fills it in.
            usable=usable,
            always=usable.argmax(axis=1),  # This is 0 unless `always` blocks sending nothing.
            past_counts=past_counts,
            recent=np.stack(
                [(mail * (ago == n)).sum(axis=1) for n in range(WEEK - 1, 0, -1)], axis=1
            ),
            since=np.where(emailed, ago, NO_CAP).min(axis=1),
            first_blips=np.zeros((0, 0)),  # `_run` fills this in too.
            prospects=np.array(self.later.features.prospects)[days.day],
        )
        rows = self.design.rows(days, self.model.carryover)
        return PlanningInputs(paths, rows, future, self.later.features.traits_of(paths))

    @cached_property
    def _term_rows(self) -> np.ndarray:
        """Return the terms that make up an email's own effect.

        The bias terms (`untrusted`) absorb the difference between those who were chosen for an email
        and the rest. They are left out, since cfo draws its emails at random. So are sequels (`once`),
        which `_plan_state` puts into `order_lift`.
        """
        adstocks = (term.adstock for term in self.design.terms)
        is_effect = [bool(each and not each.untrusted and not each.once) for each in adstocks]
        return self.design.term_rows[is_effect]

    @cached_property
    def _order_terms(self) -> list[_OrderTerm]:
        """Return the model's terms by which an email's effect depends on an earlier email."""
        adstocks = (*ORDERED, *SEQUELS)
        earlier_events = {
            earlier(event, action): (action, event)
            for action in self.model.space.paired
            for event in EVENTS
        }
        return [
            _OrderTerm(
                adstocks.index(term.adstock),
                *earlier_events[term.covariate],
                self.design.columns(term),
            )
            for term in self.design.terms
            if term.covariate in earlier_events
        ]

    def _plan_state(self, coefficients: Coefficients) -> PlanState:
        """Return a state with the fields filled in that are the same for everyone."""
        model, rules, later = self.model, self.rules, self.later
        of_model, of_later_orders = coefficients
        actions, types = slice(self.actions), slice(1, self.actions)
        state = np.zeros(1, PLAN_STATE).view(np.recarray)[0]
        state.retained[:] = model.carryover.retention ** np.arange(len(state.retained))
        state.wearout = model.carryover.wearout
        state.same_day_share = model.expectations.delays[0]
        has_left = self.design.columns(plain_term(LEFT)).start
        state.after_leaving = np.exp(of_model[has_left, CONVERTS])
        state.price[actions] = model.firm.email
        state.unsubscribe = model.firm.unsubscribe

        state.has_order_effects = bool(self._order_terms)
        for term in self._order_terms:
            lifts = np.expm1(of_model[term.columns, CONVERTS])
            state.order_lift[types, term.earlier_action, term.event, term.order_effect] = lifts

        state.is_capped = rules.has_caps
        state.gap = rules.gap
        state.per_week = rules.per_week
        state.per_type[actions] = rules.per_type

        state.has_later_orders = of_later_orders.any()
        state.multiple[types] = later.multiples(of_later_orders)
        state.repeat_blip[types] = later.of_family(of_later_orders, REPEAT)
        # The part of a blip that every send has acts just as a price does.
        state.price[types] += later.of_family(of_later_orders, EACH)
        return state

    def _run(
        self,
        inputs: PlanningInputs,
        coefficients: Coefficients,
        plans: np.ndarray,
        centred_draws: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the plans' values, and how far each of the `centred_draws` would move them.

        If it is given `centred_draws`, it first searches for the best plans and writes them into
        `plans`. `search.plan_each` gives the shapes.
        """
        # `base` has each remaining day's odds of each target, and its amount, if no more emails go.
        # `usual` is the fixed offset of a regression. The clip keeps the exponential finite.
        usual = [regression.usual for regression in self.model.regressions.values()]
        base = np.exp((inputs.rows @ coefficients.of_model + usual).clip(-50, 50))
        base[:, PAYS] *= self.model.amount_scale
        is_search = centred_draws is not None
        draws = np.zeros((0, 0)) if centred_draws is None else np.ascontiguousarray(centred_draws)
        values = np.zeros((len(inputs.paths), plans.shape[1]))
        drawn = np.zeros((*values.shape, draws.shape[1]))
        shortlist = np.zeros(1, search.SHORTLIST).view(np.recarray)[0]
        shortlist.worth_a_sequel = tuning.WORTH_A_SEQUEL
        first_blips = self.later.first_blips(coefficients.of_later_orders, inputs.traits)
        effects = Effects(
            adstocks=ADSTOCK_TABLE,
            term_rows=self._term_rows,
            covariates=np.unique(self._term_rows["covariate"]),
            coefficients=np.ascontiguousarray(coefficients.of_model),
        )
        future = inputs.future._replace(base=base, first_blips=np.ascontiguousarray(first_blips))
        state = self._plan_state(coefficients)
        search.plan_each(state, shortlist, effects, future, is_search, plans, values, draws, drawn)
        # `unmailed` is what a person would spend on later orders with no more emails, under any plan.
        return values + self.later.unmailed[inputs.paths.seen, None], drawn

    def action_values(
        self, inputs: PlanningInputs, plans: np.ndarray, coefficients: Coefficients | None = None
    ) -> np.ndarray:
        """Return the expected reward of each plan, with the shape (person, option).

        `plans` has the shape (person, option, day from today), where one row may serve everyone.
        """
        chosen = self.mean if coefficients is None else coefficients
        plans = np.array(plans[..., : tuning.MOST_DAYS], np.int8, order="C")
        values, _ = self._run(inputs, chosen, plans)
        return values

    def options(self, inputs: PlanningInputs) -> tuple[np.ndarray, np.ndarray]:
        """Return the best plan that starts with each action, and that plan's value.

        The shapes are (person, action, day) and (person, action).
        """
        plans = self._no_plans(inputs)
        no_draws = np.zeros((self.design.width, 0))
        values, _ = self._run(inputs, self.mean, plans, no_draws)
        return plans, values

    def first_plans(self, inputs: PlanningInputs) -> np.ndarray:
        """Return each person's best plan on their first morning, with the shape (person, day)."""
        options, values = self.options(inputs)
        best = options[np.arange(len(options)), values.argmax(axis=1)]
        return np.pad(best, ((0, 0), (0, inputs.paths.horizon - best.shape[1])))

    def _no_plans(self, inputs: PlanningInputs) -> np.ndarray:
        days = min(inputs.paths.horizon, tuning.PLANNED_DAYS)
        return np.zeros((len(inputs.paths), self.actions, days), np.int8)

    def chances(self, paths: Paths, allowed: np.ndarray, seed: int) -> np.ndarray:
        """Return the chance of sending each action, with the shape (person, action).

        It is the share of the posterior draws in which the action is the best of those allowed. The
        draws are narrowed by `tuning.POSTERIOR_SCALE`, and `with_floor` keeps every allowed action's
        chance above 0.
        """
        rng = np.random.default_rng(seed)
        later = self.later
        model_draws = self.model.regressions[CONVERTS].centred_draws(tuning.DRAWS, rng)
        model_draws = tuning.POSTERIOR_SCALE * self._in_joint_columns(CONVERTS, model_draws)
        later_draws = tuning.POSTERIOR_SCALE * (later.draws(tuning.DRAWS, rng) - later.mean)

        def shares(who: np.ndarray) -> np.ndarray:
            inputs = self.prepare(paths[who], allowed[who])
            values, drawn = self._run(inputs, self.mean, self._no_plans(inputs), model_draws)
            values = np.where(allowed[who], values, -np.inf)[..., None]
            # Whatever a draw adds to first purchases brings its multiple in later orders.
            drawn[:, 1:] *= 1 + later.multiples(later.mean)[:, None]
            wins = _shares_of_wins(values + drawn)
            if not later.exist:
                return wins
            past_sends = inputs.future.past_counts[:, 1:, SENT]
            blips = [
                later.blips_today(each, inputs.traits, past_sends, inputs.paths.seen)
                for each in later_draws
            ]
            drawn[:, 1:] += np.stack(blips, axis=2)
            # The uncertainty about later orders is much the same on every day. If each day explored
            # it in full, a doubtful email would reach nearly everyone in the end. So one day's worth
            # of that exploration is spread over the whole horizon.
            wins += (_shares_of_wins(values + drawn) - wins) / paths.horizon
            # `only_shifts` is the probability that emails only move orders in time. Then the best action
            # is the first that is allowed: no email, or the one that `always` under [live] demands.
            is_first_allowed = allowed[who].argmax(axis=1)[:, None] == np.arange(self.actions)
            return np.asarray((1 - later.only_shifts) * wins + later.only_shifts * is_first_allowed)

        return with_floor(np.concatenate(list(side_by_side(shares, paths.batches()))), allowed)
