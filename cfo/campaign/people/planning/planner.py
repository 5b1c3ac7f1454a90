"""From the model to each action's expected reward, and to the chances with which to send them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cfo.base import tuning
from cfo.base.threads import side_by_side
from cfo.campaign.people.features.adstock import EVENTS, ORDERED, SEQUELS
from cfo.campaign.people.features.covariates import LEFT, earlier
from cfo.campaign.people.features.design import ADSTOCK_TABLE, Design
from cfo.campaign.people.features.paths import NEVER, Paths, weekday_of
from cfo.campaign.people.features.terms import CONVERTS, PAYS, Term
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
    """Some people's remaining days, ready for any coefficients."""

    paths: Paths
    rows: sparse.csr_array  # the design's, for each of them
    future: RemainingDays
    traits: np.ndarray  # as in `BlipFeatures`


class Coefficients(NamedTuple):
    of_model: np.ndarray  # [column, target]
    of_later_orders: np.ndarray  # the parameters of `LaterOrders`


def with_floor(chances: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Return the chances with a little for each allowed action, so that it stays in view."""
    floor = tuning.EPSILON * allowed / allowed.sum(axis=1, keepdims=True)
    return np.asarray((1 - tuning.EPSILON) * chances + floor)


def _shares_of_wins(values: np.ndarray) -> np.ndarray:
    """Return [person, action]: the share of the draws in which it is the best, of [person, action, draw]."""
    is_best = values.argmax(axis=1)[:, None] == np.arange(values.shape[1])[:, None]
    return np.asarray(is_best.mean(axis=2))


def _followed(paths: Paths, actions: int) -> np.ndarray:
    """[person, action]: a bit for each type that had been opened before an opened email of this one."""
    followed, rows = np.zeros((len(paths), actions), np.int64), np.arange(len(paths))
    came_on = np.where(paths.opened != NEVER, np.arange(paths.horizon) + paths.opened, NO_CAP)
    bits = 1 << paths.sent.astype(np.int64)
    for day in range(1, paths.seen.max(initial=0)):
        before = np.bitwise_or.reduce(bits[:, :day] * (came_on[:, :day] < day), axis=1)
        followed[rows, paths.sent[:, day]] |= before * (paths.opened[:, day] != NEVER)
    return followed


class Planner:
    """It values plans by the model of first purchases and, under a window, by later orders too.

    A person's today is the first day whose outcome is not known.
    """

    def __init__(
        self, model: Model, rules: Rules | None = None, later: LaterOrders | None = None
    ) -> None:
        self.model, self.actions = model, model.firm.types + 1
        self.later = later or LaterOrders.none(model.space.horizon, model.firm.types)
        self.rules = rules or Rules.none(model.space.horizon, model.firm.types)
        terms = (
            term for regression in model.regressions.values() for term in regression.design.terms
        )
        self.design = Design(list(dict.fromkeys(terms)), model.firm.types)
        means = [self._placed(q, a.mean) for q, a in model.regressions.items()]
        self.mean = Coefficients(np.stack(means, axis=1), self.later.mean)

    @property
    def null_probability(self) -> float:
        """That no email does anything to first purchases, where those are all that counts."""
        posterior = self.model.regressions[CONVERTS].posterior
        return 0.0 if self.later.exist else posterior.null_probability

    def within(self, rules: Rules) -> "Planner":
        """The same model, under other rules."""
        return Planner(self.model, rules, self.later)

    def _placed(self, target: int, values: np.ndarray) -> np.ndarray:
        """Values by a target's own columns, moved to those of all targets together."""
        own = self.model.regressions[target].design
        placed = np.zeros((self.design.width, *values.shape[1:]))
        for term in own.terms:
            placed[self.design.columns(term)] = values[own.columns(term)]
        return placed

    def draws(self, count: int, rng: np.random.Generator) -> list[Coefficients]:
        """Return so many from the posterior."""
        errors = [self._placed(q, a.errors(count, rng)) for q, a in self.model.regressions.items()]
        of_model = self.mean.of_model + np.stack(errors, axis=2).transpose(1, 0, 2)
        pairs = zip(np.ascontiguousarray(of_model), self.later.draws(count, rng), strict=True)
        return [Coefficients(*each) for each in pairs]

    def prepare(self, paths: Paths, allowed: np.ndarray | None = None) -> PlanningInputs:
        """`allowed` [person, action] is what may be sent today, where more is known than the paths show.

        On later days, a `when` goes by what the person has done so far.
        """
        days = self.design.days(
            paths, self.model.expectations.covariate_values(paths), ~paths.known
        )
        rules, person, times = self.rules, days.person, event_counts(paths, self.actions)
        holds = np.ones((len(person), self.actions), np.bool_)
        if rules.when:
            signals = paths.has_signalled[person]
            holds = rules.holds(Facts(paths.attributes, person, days.day, signals, times[person]))
        is_quiet = rules.is_quiet[weekday_of(paths.start[person] + days.day)]
        due = rules.due(days.day, holds)
        ahead = Situation(days.day[:, None], is_quiet[:, None], holds, due[:, None])
        usable = rules.blocking_rule(rules.actions, ahead) == 0
        usable[(paths.left != NEVER)[person]] = rules.actions == 0
        first = np.concatenate([[0], (paths.horizon - paths.seen).cumsum()])
        if allowed is not None:
            usable[first[:-1]] = allowed
        emailed, ago = paths.sent > 0, paths.seen[:, None] - np.arange(paths.horizon)
        mail = emailed + paths.background
        future = RemainingDays(
            followed=_followed(paths, self.actions),
            first=first,
            moment=days.moment[days.person, days.day],
            level=days.level,
            value=days.value,
            base=np.zeros((0, 0)),
            usable=usable,
            always=usable.argmax(axis=1),  # Only `always` bars sending nothing.
            times=times,
            recent=np.stack(
                [(mail * (ago == n)).sum(axis=1) for n in range(WEEK - 1, 0, -1)], axis=1
            ),
            since=np.where(emailed, ago, NO_CAP).min(axis=1),
            first_blips=np.zeros((0, 0)),
            prospects=np.array(self.later.features.prospects)[days.day],
        )
        rows = self.design.rows(days, self.model.carryover)
        return PlanningInputs(paths, rows, future, self.later.features.traits_of(paths))

    @cached_property
    def _term_rows(self) -> np.ndarray:
        """cfo's own emails have no bias, and sequels have a table of their own."""
        adstocks = (term.adstock for term in self.design.terms)
        is_effect = [bool(each and not each.untrusted and not each.once) for each in adstocks]
        return self.design.term_rows[is_effect]

    @cached_property
    def _ordered(self) -> list[tuple[int, int, int, slice]]:
        """For each term of order: its adstock, the earlier type and event, and its columns."""
        adstocks = (*ORDERED, *SEQUELS)
        covariates = {earlier(e, a): (a, e) for a in self.model.space.paired for e in EVENTS}
        return [
            (adstocks.index(term.adstock), *covariates[term.covariate], self.design.columns(term))
            for term in self.design.terms
            if term.covariate in covariates
        ]

    def _plan_state(self, coefficients: np.ndarray, of_later_orders: np.ndarray) -> PlanState:
        model, rules, state = self.model, self.rules, np.zeros(1, PLAN_STATE).view(np.recarray)[0]
        state.fading[:], state.wearout = (
            model.carryover.retention ** np.arange(len(state.fading)),
            model.carryover.wearout,
        )
        state.same_day = model.expectations.delays[0]
        left = self.design.columns(Term(LEFT, None, False, {}))
        state.after_leaving = np.exp(coefficients[left.start, CONVERTS])
        state.price[: self.actions], state.unsubscribe = model.firm.email, model.firm.unsubscribe
        for lasts, earlier_action, event, columns in self._ordered:
            factors = np.expm1(coefficients[columns, CONVERTS])
            state.order[1 : self.actions, earlier_action, event, lasts] = factors
        state.is_ordered, state.is_capped = bool(self._ordered), rules.has_caps
        state.gap, state.per_week = rules.gap, rules.per_week
        state.per_type[: self.actions] = rules.per_type
        types, later = slice(1, self.actions), self.later
        state.has_later_orders = of_later_orders.any()
        state.multiple[types] = later.multiples(of_later_orders)
        state.repeat_blip[types] = later.of_family(of_later_orders, REPEAT)
        state.price[types] += later.of_family(of_later_orders, EACH)
        return state

    def _run(
        self,
        inputs: PlanningInputs,
        coefficients: Coefficients,
        plans: np.ndarray,
        errors: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `values` and `drawn` of `search.plan_each`. It searches if it is given `errors`."""
        usual = [regression.usual for regression in self.model.regressions.values()]
        base = np.exp((inputs.rows @ coefficients.of_model + usual).clip(-50, 50))
        base[:, PAYS] *= self.model.amount_scale
        covariates, is_search = np.unique(self._term_rows["covariate"]), errors is not None
        errors = np.zeros((0, 0)) if errors is None else np.ascontiguousarray(errors)
        values = np.zeros((len(inputs.paths), plans.shape[1]))
        drawn = np.zeros((*values.shape, errors.shape[1]))
        shortlist = np.zeros(1, search.SHORTLIST).view(np.recarray)[0]
        shortlist.worth_a_sequel = tuning.WORTH_A_SEQUEL
        first_blips = self.later.first_blips(coefficients.of_later_orders, inputs.traits)
        search.plan_each(
            self._plan_state(*coefficients),
            shortlist,
            Effects(
                ADSTOCK_TABLE,
                self._term_rows,
                covariates,
                np.ascontiguousarray(coefficients.of_model),
            ),
            inputs.future._replace(base=base, first_blips=np.ascontiguousarray(first_blips)),
            is_search,
            plans,
            values,
            errors,
            drawn,
        )
        return values + self.later.unmailed[inputs.paths.seen, None], drawn

    def action_values(
        self, inputs: PlanningInputs, plans: np.ndarray, coefficients: Coefficients | None = None
    ) -> np.ndarray:
        """[person, option]: the expected reward of `plans`, [person or 1, option, days from today]."""
        chosen = self.mean if coefficients is None else coefficients
        return self._run(
            inputs, chosen, np.array(plans[..., : tuning.MOST_DAYS], np.int8, order="C")
        )[0]

    def options(self, inputs: PlanningInputs) -> tuple[np.ndarray, np.ndarray]:
        """For each [person, action]: the best plan that starts with it, and that plan's value."""
        plans = self._no_plans(inputs)
        return plans, self._run(inputs, self.mean, plans, self.mean.of_model[:, :0])[0]

    def first_plans(self, inputs: PlanningInputs) -> np.ndarray:
        """Return [person, day]: the best plan of each person, on their first morning."""
        options, values = self.options(inputs)
        best = options[np.arange(len(options)), values.argmax(axis=1)]
        return np.pad(best, ((0, 0), (0, inputs.paths.horizon - best.shape[1])))

    def _no_plans(self, inputs: PlanningInputs) -> np.ndarray:
        days = min(inputs.paths.horizon, tuning.PLANNED_DAYS)
        return np.zeros((len(inputs.paths), self.actions, days), np.int8)

    def chances(self, paths: Paths, allowed: np.ndarray, seed: int) -> np.ndarray:
        """[person, action]: how often each allowed action is the best under narrowed draws."""
        rng, later = np.random.default_rng(seed), self.later
        errors = self.model.regressions[CONVERTS].errors(tuning.DRAWS, rng)
        errors = tuning.POSTERIOR_SCALE * self._placed(CONVERTS, errors)
        later_errors = tuning.POSTERIOR_SCALE * (later.draws(tuning.DRAWS, rng) - later.mean)

        def shares(who: np.ndarray) -> np.ndarray:
            inputs = self.prepare(paths[who], allowed[who])
            values, drawn = self._run(inputs, self.mean, self._no_plans(inputs), errors)
            values = np.where(allowed[who], values, -np.inf)[..., None]
            drawn[:, 1:] *= 1 + later.multiples(later.mean)[:, None]
            found = _shares_of_wins(values + drawn)
            if not later.exist:
                return found
            today = inputs.traits, inputs.future.times[:, 1:, 0], inputs.paths.seen
            drawn[:, 1:] += np.stack([later.blips_today(each, *today) for each in later_errors], 2)
            # Doubt about later orders is much the same on every day. Were it drawn anew on each,
            # a doubtful email would reach nearly everyone in the end, so it gets one day of a path.
            found += (_shares_of_wins(values + drawn) - found) / paths.horizon
            # If emails only shift orders, the best action is the first allowed: no email, or `always`.
            resting = allowed[who].argmax(axis=1)[:, None] == np.arange(self.actions)
            return np.asarray((1 - later.only_shifts) * found + later.only_shifts * resting)

        return with_floor(np.concatenate(list(side_by_side(shares, paths.batches()))), allowed)
