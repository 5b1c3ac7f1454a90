"""From the model to each action's expected reward, and to the chances with which to send them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cfo.base.threads import side_by_side
from cfo.people.features.adstock import EVENTS, ORDERED, SEQUELS
from cfo.people.features.covariates import LEFT, earlier
from cfo.people.features.design import ADSTOCK_TABLE, Design
from cfo.people.features.paths import NEVER, Paths
from cfo.people.features.terms import CLICKS, CONVERTS, OPENS, PAYS, Term
from cfo.people.model.joint import Model
from cfo.people.planning import search
from cfo.people.planning.action_value import (
    MOST_DAYS,
    PLAN_STATE,
    Effects,
    PlanState,
    RemainingDays,
)

DRAWS = 32
POSTERIOR_SCALE = 0.35  # the share of the posterior's spread that exploration draws from
EPSILON = 0.01  # the share of decisions that go to any allowed action, so that each stays in view
_NO_CAP = 10**9
_DAYS_AT_A_TIME = 30_000


@dataclass(frozen=True)
class Limits:
    """What may be sent."""

    usable: np.ndarray  # [day of the path, weekday from Monday, action]
    per_week: int | None = None
    gap: int | None = None
    per_type: tuple[int | None, ...] = ()  # by action

    @classmethod
    def none(cls, horizon: int, types: int) -> "Limits":
        return cls(np.ones((horizon, 7, types + 1), np.bool_))


@dataclass(frozen=True)
class PlanningInputs:
    """Some people's remaining days, ready for any coefficients."""

    paths: Paths
    rows: sparse.csr_array  # the design's, for each of them
    future: RemainingDays


def with_floor(chances: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    return (1 - EPSILON) * chances + EPSILON * allowed / allowed.sum(axis=1, keepdims=True)


def _followed(paths: Paths, actions: int) -> np.ndarray:
    """[person, action]: a bit for each type that had been opened before an opened email of this one."""
    followed, rows = np.zeros((len(paths), actions), np.int64), np.arange(len(paths))
    came_on = np.where(paths.opened != NEVER, np.arange(paths.horizon) + paths.opened, _NO_CAP)
    bits = 1 << paths.sent.astype(np.int64)
    for day in range(1, paths.seen.max(initial=0)):
        before = np.bitwise_or.reduce(bits[:, :day] * (came_on[:, :day] < day), axis=1)
        followed[rows, paths.sent[:, day]] |= before * (paths.opened[:, day] != NEVER)
    return followed


class Planner:
    """A person's today is the first day whose outcome is not known."""

    def __init__(self, model: Model, limits: Limits) -> None:
        self.model, self.limits, self.actions = model, limits, model.firm.types + 1
        terms = (
            term for regression in model.regressions.values() for term in regression.design.terms
        )
        self.design = Design(list(dict.fromkeys(terms)), model.firm.types)
        # [column, target]
        self.mean = np.stack(
            [self._placed(q, a.mean) for q, a in model.regressions.items()], axis=1
        )

    def _placed(self, target: int, values: np.ndarray) -> np.ndarray:
        """Values by a target's own columns, moved to those of all targets together."""
        own, placed = (
            self.model.regressions[target].design,
            np.zeros((self.design.width, *values.shape[1:])),
        )
        for term in own.terms:
            placed[self.design.columns(term)] = values[own.columns(term)]
        return placed

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[draw, column, target]: from the posterior."""
        errors = [self._placed(q, a.errors(count, rng)) for q, a in self.model.regressions.items()]
        return np.ascontiguousarray(self.mean + np.stack(errors, axis=2).transpose(1, 0, 2))

    def prepare(self, paths: Paths, allowed: np.ndarray | None = None) -> PlanningInputs:
        """`allowed` [person, action] narrows what may be sent today."""
        days = self.design.days(
            paths, self.model.expectations.covariate_values(paths), ~paths.known
        )
        weekday = (paths.start[days.person] + days.day + 3) % 7
        usable = self.limits.usable[days.day, weekday] & (paths.left == NEVER)[days.person, None]
        emailed, ago = paths.sent > 0, paths.seen[:, None] - np.arange(paths.horizon)
        times = np.zeros((len(paths), self.actions, len(EVENTS)), np.int64)
        for event, delay in enumerate(days.delay):
            person, day = np.nonzero(emailed & (delay != NEVER))
            np.add.at(times[..., event], (person, paths.sent[person, day]), 1)
        future = RemainingDays(
            followed=_followed(paths, self.actions),
            first=np.concatenate([[0], (paths.horizon - paths.seen).cumsum()]),
            moment=days.moment[days.person, days.day],
            level=days.level,
            value=days.value,
            base=np.zeros((0, 0)),
            usable=usable,
            times=times,
            recent=np.stack([(emailed & (ago == n)).sum(axis=1) for n in range(6, 0, -1)], axis=1),
            since=np.where(emailed, ago, _NO_CAP).min(axis=1),
        )
        if allowed is not None:
            usable[future.first[:-1]] &= allowed
        return PlanningInputs(paths, self.design.rows(days, self.model.carryover), future)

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

    def _plan_state(self, coefficients: np.ndarray) -> PlanState:
        model, limits, state = self.model, self.limits, np.zeros(1, PLAN_STATE).view(np.recarray)[0]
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
        caps = (limits.per_week, *limits.per_type)
        state.is_ordered = bool(self._ordered)
        state.is_capped = bool(limits.gap) or any(cap is not None for cap in caps)
        state.per_type[:], state.gap = _NO_CAP, limits.gap or 0
        state.per_week, *per_type = (_NO_CAP if cap is None else cap for cap in caps)
        state.per_type[: len(per_type)] = per_type
        return state

    def _run(
        self, inputs: PlanningInputs, coefficients: np.ndarray, plans: np.ndarray, searching: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values and the weights of `search.plan_each`, and the base of `RemainingDays`."""
        usual = [regression.usual for regression in self.model.regressions.values()]
        base = np.exp((inputs.rows @ coefficients + usual).clip(-50, 50))
        base[:, PAYS] *= self.model.amount_scale
        covariates = np.unique(self._term_rows["covariate"])
        values, weights = (np.zeros((len(inputs.paths), size)) for size in (plans.shape[1], 3))
        search.plan_each(
            self._plan_state(coefficients),
            np.zeros(1, search.SHORTLIST).view(np.recarray)[0],
            Effects(ADSTOCK_TABLE, self._term_rows, covariates, np.ascontiguousarray(coefficients)),
            inputs.future._replace(base=base),
            searching,
            plans,
            values,
            weights,
        )
        return values, weights, base

    def action_values(
        self, inputs: PlanningInputs, plans: np.ndarray, coefficients: np.ndarray | None = None
    ) -> np.ndarray:
        """[person, option]: the expected reward of `plans`, [person or 1, option, days from today]."""
        chosen = self.mean if coefficients is None else coefficients
        return self._run(
            inputs, chosen, np.array(plans[..., :MOST_DAYS], np.int8, order="C"), False
        )[0]

    def options(self, inputs: PlanningInputs) -> tuple[np.ndarray, np.ndarray]:
        """For each [person, action]: the best plan that starts with it, and that plan's value."""
        plans = self._no_plans(inputs)
        return plans, self._run(inputs, self.mean, plans, True)[0]

    def _no_plans(self, inputs: PlanningInputs) -> np.ndarray:
        days = min(inputs.paths.horizon, search.WINDOW)
        return np.zeros((len(inputs.paths), self.actions, days), np.int8)

    def chances(self, paths: Paths, allowed: np.ndarray, seed: int) -> np.ndarray:
        """[person, action]: how often each allowed action is the best under narrowed draws."""
        errors = self.model.regressions[CONVERTS].errors(DRAWS, np.random.default_rng(seed))
        errors = (POSTERIOR_SCALE * self._placed(CONVERTS, errors)).astype(np.float32)

        def shares(who: np.ndarray) -> np.ndarray:
            inputs = self.prepare(paths[who], allowed[who])
            values, weights, base = self._run(inputs, self.mean, self._no_plans(inputs), True)
            drawn = self._sampled_errors(inputs, weights, base, errors)
            drawn += np.where(allowed[who], values - values[:, :1], -np.inf).T[..., None]
            best = drawn.argmax(axis=0) + self.actions * np.arange(len(who))[:, None]
            wins = np.bincount(best.ravel(), minlength=len(who) * self.actions)
            return wins.reshape(len(who), self.actions) / DRAWS

        planned = np.concatenate(list(side_by_side(shares, paths.batches(_DAYS_AT_A_TIME))))
        return with_floor(planned, allowed)

    def _sampled_errors(
        self, inputs: PlanningInputs, weights: np.ndarray, base: np.ndarray, errors: np.ndarray
    ) -> np.ndarray:
        """[action, person, draw]: to first order, how each draw moves the gain of today's email."""
        future, people = inputs.future, len(inputs.paths)
        today, term_rows = future.first[:-1], self._term_rows
        adstock = ADSTOCK_TABLE[term_rows["adstock"]]
        level = future.level[future.moment[today]][:, term_rows["covariate"]]
        value = future.value[future.moment[today]][:, term_rows["covariate"]] * (
            level < term_rows["size"]
        )
        level = level.clip(max=term_rows["size"] - 1)
        opens, clicks = (1 - 1 / (1 + base[today, target]) for target in (OPENS, CLICKS))
        reach = np.stack([np.ones(people), opens, opens * clicks], axis=1)
        value = value * reach[:, adstock["event"]] * weights[:, adstock["span"]]
        ends = np.arange(people + 1) * len(term_rows)
        drawn = np.zeros((self.actions, people, errors.shape[1]), np.float32)
        for action in range(1, self.actions):
            worn = self.model.carryover.wearout ** future.times[:, action]
            slopes = np.where(adstock["wears"], value * worn[:, adstock["event"]], value)
            columns = term_rows["first"] + term_rows["stride"] * (action - 1) + level
            entries = slopes.astype(np.float32).ravel(), columns.ravel(), ends
            drawn[action] = sparse.csr_array(entries, shape=(people, len(errors))) @ errors
        return drawn
