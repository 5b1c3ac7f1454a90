"""From the model to each action's expected reward, and to the chances with which to send them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cfo.base.threads import side_by_side
from cfo.people import search
from cfo.people.design import TRACE_TABLE, Design
from cfo.people.features import (
    CLICKS,
    CONVERTS,
    EVENTS,
    LEFT,
    OPENS,
    ORDERED,
    PAYS,
    SEQUELS,
    Term,
    earlier,
)
from cfo.people.model import Model
from cfo.people.paths import NEVER, Paths
from cfo.people.worth import DESK, MOST_DAYS, Desk, Effects, Future

DRAWS = 32
BOLDNESS = 0.35  # the share of the posterior's spread that exploration draws from
BLIND = 0.01  # the share of decisions that go to any allowed action, so that each stays in view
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
class Outlook:
    """Some people's remaining days, ready for any coefficients."""

    paths: Paths
    rows: sparse.csr_array  # the design's, for each of them
    future: Future


def with_floor(chances: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    return (1 - BLIND) * chances + BLIND * allowed / allowed.sum(axis=1, keepdims=True)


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
        terms = (term for answer in model.answers.values() for term in answer.design.terms)
        self.design = Design(list(dict.fromkeys(terms)), model.firm.types)
        # [column, question]
        self.mean = np.stack([self._placed(q, a.mean) for q, a in model.answers.items()], axis=1)

    def _placed(self, question: int, values: np.ndarray) -> np.ndarray:
        """Values by a question's own columns, moved to those of all questions together."""
        own, placed = (
            self.model.answers[question].design,
            np.zeros((self.design.width, *values.shape[1:])),
        )
        for term in own.terms:
            placed[self.design.columns(term)] = values[own.columns(term)]
        return placed

    def draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """[draw, column, question]: from the posterior."""
        errors = [
            self._placed(q, a.errors(count, generator)) for q, a in self.model.answers.items()
        ]
        return np.ascontiguousarray(self.mean + np.stack(errors, axis=2).transpose(1, 0, 2))

    def outlook(self, paths: Paths, allowed: np.ndarray | None = None) -> Outlook:
        """`allowed` [person, action] narrows what may be sent today."""
        days = self.design.days(paths, self.model.expectations.readings(paths), ~paths.known)
        weekday = (paths.start[days.person] + days.day + 3) % 7
        usable = self.limits.usable[days.day, weekday] & (paths.left == NEVER)[days.person, None]
        emailed, ago = paths.sent > 0, paths.seen[:, None] - np.arange(paths.horizon)
        times = np.zeros((len(paths), self.actions, len(EVENTS)), np.int64)
        for event, delay in enumerate(days.delay):
            person, day = np.nonzero(emailed & (delay != NEVER))
            np.add.at(times[..., event], (person, paths.sent[person, day]), 1)
        future = Future(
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
        return Outlook(paths, self.design.rows(days, self.model.shape), future)

    @cached_property
    def _links(self) -> np.ndarray:
        """cfo's own emails have no bias, and sequels have a table of their own."""
        traces = (term.trace for term in self.design.terms)
        is_effect = [bool(each and not each.untrusted and not each.once) for each in traces]
        return self.design.links[is_effect]

    @cached_property
    def _ordered(self) -> list[tuple[int, int, int, slice]]:
        """For each term of order: its trace, the earlier type and event, and its columns."""
        traces = (*ORDERED, *SEQUELS)
        facts = {earlier(e, a): (a, e) for a in self.model.words.paired for e in EVENTS}
        return [
            (traces.index(term.trace), *facts[term.fact], self.design.columns(term))
            for term in self.design.terms
            if term.fact in facts
        ]

    def _desk(self, coefficients: np.ndarray) -> Desk:
        model, limits, desk = self.model, self.limits, np.zeros(1, DESK).view(np.recarray)[0]
        desk.fading[:], desk.wear = (
            model.shape.fade ** np.arange(len(desk.fading)),
            model.shape.wear,
        )
        desk.same_day = model.expectations.delays[0]
        left = self.design.columns(Term(LEFT, None, False, {}))
        desk.after_leaving = np.exp(coefficients[left.start, CONVERTS])
        desk.price[: self.actions], desk.unsubscribe = model.firm.email, model.firm.unsubscribe
        for lasts, earlier_action, event, columns in self._ordered:
            factors = np.expm1(coefficients[columns, CONVERTS])
            desk.order[1 : self.actions, earlier_action, event, lasts] = factors
        caps = (limits.per_week, *limits.per_type)
        desk.is_ordered = bool(self._ordered)
        desk.is_capped = bool(limits.gap) or any(cap is not None for cap in caps)
        desk.per_type[:], desk.gap = _NO_CAP, limits.gap or 0
        desk.per_week, *per_type = (_NO_CAP if cap is None else cap for cap in caps)
        desk.per_type[: len(per_type)] = per_type
        return desk

    def _run(
        self, outlook: Outlook, coefficients: np.ndarray, plans: np.ndarray, searching: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values and the weights of `search.plan_each`, and the base of `Future`."""
        usual = [answer.usual for answer in self.model.answers.values()]
        base = np.exp((outlook.rows @ coefficients + usual).clip(-50, 50))
        base[:, PAYS] *= self.model.amount_scale
        facts = np.unique(self._links["fact"])
        values, weights = (np.zeros((len(outlook.paths), size)) for size in (plans.shape[1], 3))
        search.plan_each(
            self._desk(coefficients),
            np.zeros(1, search.SHORTLIST).view(np.recarray)[0],
            Effects(TRACE_TABLE, self._links, facts, np.ascontiguousarray(coefficients)),
            outlook.future._replace(base=base),
            searching,
            plans,
            values,
            weights,
        )
        return values, weights, base

    def worth(
        self, outlook: Outlook, plans: np.ndarray, coefficients: np.ndarray | None = None
    ) -> np.ndarray:
        """[person, option]: the expected reward of `plans`, [person or 1, option, days from today]."""
        chosen = self.mean if coefficients is None else coefficients
        return self._run(
            outlook, chosen, np.array(plans[..., :MOST_DAYS], np.int8, order="C"), False
        )[0]

    def options(self, outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
        """For each [person, action]: the best plan that starts with it, and that plan's worth."""
        plans = self._no_plans(outlook)
        return plans, self._run(outlook, self.mean, plans, True)[0]

    def _no_plans(self, outlook: Outlook) -> np.ndarray:
        days = min(outlook.paths.horizon, search.WINDOW)
        return np.zeros((len(outlook.paths), self.actions, days), np.int8)

    def chances(self, paths: Paths, allowed: np.ndarray, seed: int) -> np.ndarray:
        """[person, action]: how often each allowed action is the best under narrowed draws."""
        errors = self.model.answers[CONVERTS].errors(DRAWS, np.random.default_rng(seed))
        errors = (BOLDNESS * self._placed(CONVERTS, errors)).astype(np.float32)

        def shares(who: np.ndarray) -> np.ndarray:
            outlook = self.outlook(paths[who], allowed[who])
            values, weights, base = self._run(outlook, self.mean, self._no_plans(outlook), True)
            drawn = self._doubts(outlook, weights, base, errors)
            drawn += np.where(allowed[who], values - values[:, :1], -np.inf).T[..., None]
            best = drawn.argmax(axis=0) + self.actions * np.arange(len(who))[:, None]
            wins = np.bincount(best.ravel(), minlength=len(who) * self.actions)
            return wins.reshape(len(who), self.actions) / DRAWS

        planned = np.concatenate(list(side_by_side(shares, paths.batches(_DAYS_AT_A_TIME))))
        return with_floor(planned, allowed)

    def _doubts(
        self, outlook: Outlook, weights: np.ndarray, base: np.ndarray, errors: np.ndarray
    ) -> np.ndarray:
        """[action, person, draw]: to first order, how each draw moves the gain of today's email."""
        future, people = outlook.future, len(outlook.paths)
        today, links = future.first[:-1], self._links
        trace = TRACE_TABLE[links["trace"]]
        level = future.level[future.moment[today]][:, links["fact"]]
        value = future.value[future.moment[today]][:, links["fact"]] * (level < links["size"])
        level = level.clip(max=links["size"] - 1)
        opens, clicks = (1 - 1 / (1 + base[today, question]) for question in (OPENS, CLICKS))
        reach = np.stack([np.ones(people), opens, opens * clicks], axis=1)
        value = value * reach[:, trace["event"]] * weights[:, trace["span"]]
        ends = np.arange(people + 1) * len(links)
        drawn = np.zeros((self.actions, people, errors.shape[1]), np.float32)
        for action in range(1, self.actions):
            worn = self.model.shape.wear ** future.times[:, action]
            slopes = np.where(trace["wears"], value * worn[:, trace["event"]], value)
            columns = links["first"] + links["stride"] * (action - 1) + level
            entries = slopes.astype(np.float32).ravel(), columns.ravel(), ends
            drawn[action] = sparse.csr_array(entries, shape=(people, len(errors))) @ errors
        return drawn
