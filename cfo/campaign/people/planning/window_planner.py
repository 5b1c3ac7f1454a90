"""Plans by blips. Each of a plan's emails adds its own, by the chance of still being mailable."""

from dataclasses import dataclass

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.paths import NEVER, Paths, weekday_of
from cfo.campaign.people.planning.blips import (
    DELAY,
    EACH,
    FIRST,
    LOAD,
    REPEAT,
    TRAIT,
    Blips,
    loads_of,
)
from cfo.campaign.people.planning.plans import with_floor
from cfo.campaign.people.rules.caps import NO_CAP, WEEK
from cfo.campaign.people.rules.facts import Facts, event_counts
from cfo.campaign.people.rules.rules import Rules, Situation


@dataclass(frozen=True)
class WindowInputs:
    paths: Paths
    allowed: np.ndarray | None  # as in `Planner.prepare`
    traits: np.ndarray
    counts: np.ndarray  # as in `Facts`
    load: np.ndarray  # [person], today


class WindowPlanner:
    """It answers as `Planner` does."""

    null_probability = 0.0

    def __init__(self, blips: Blips, rules: Rules) -> None:
        self.blips, self.rules, self.mean = blips, rules, blips.mean
        self.features, self._types = blips.features, np.arange(1, blips.features.types + 1)

    def within(self, rules: Rules) -> "WindowPlanner":
        return WindowPlanner(self.blips, rules)

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[draw, feature]."""
        return np.asarray(
            self.mean + rng.normal(size=(count, self.blips.root.shape[1])) @ self.blips.root.T
        )

    def prepare(self, paths: Paths, allowed: np.ndarray | None = None) -> WindowInputs:
        load = loads_of(paths)[np.arange(len(paths)), paths.seen]
        counts = event_counts(paths, len(self.rules.actions))
        return WindowInputs(paths, allowed, self.features.traits_of(paths), counts, load)

    def _columns(self, inputs: WindowInputs, plans: np.ndarray) -> np.ndarray:
        """[person, option, column of `of_day`]. `plans` are [person or 1, option, days from today]."""
        paths, staying = inputs.paths, np.append(self.blips.staying, 0)
        rows = slice(None if len(plans) > 1 or paths.seen.any() else 1)  # New people are all alike.
        seen, load = paths.seen[rows, None, None], inputs.load[rows, None, None]
        times, total = inputs.counts[rows, None, 1:, 0], np.zeros((1, 1, 1))
        for ahead in range(int(np.flatnonzero(plans.any(axis=(0, 1))).max(initial=0)) + 1):
            emails = plans[..., ahead, None] == self._types
            day = np.minimum(seen + ahead, paths.horizon)
            columns = self.features.of_day(emails * staying[day] / staying[seen], times, load, day)
            total, times = total + columns, times + emails
            load = tuning.RECENT_RETENTION * (load + emails.any(axis=-1, keepdims=True))
        return np.broadcast_to(total, (len(paths), *total.shape[1:]))

    def _values(
        self, inputs: WindowInputs, plans: np.ndarray, coefficients: np.ndarray
    ) -> np.ndarray:
        """[person, option, draw], over no more email."""
        columns, is_trait = self._columns(inputs, plans), self.features.family == TRAIT
        by_trait = coefficients[:, is_trait].reshape(len(coefficients), len(self._types), -1)
        own = np.einsum("dak,pk->pad", by_trait, inputs.traits)
        return np.asarray(
            columns @ coefficients[:, ~is_trait].T + columns[..., : len(self._types)] @ own
        )

    def action_values(
        self, inputs: WindowInputs, plans: np.ndarray, coefficients: np.ndarray | None = None
    ) -> np.ndarray:
        """[person, option]."""
        gains = self._values(
            inputs, plans, (self.mean if coefficients is None else coefficients)[None]
        )
        return np.asarray(gains[..., 0] + self.blips.unmailed[inputs.paths.seen, None])

    def mean_features(self, inputs: WindowInputs, plans: np.ndarray) -> np.ndarray:
        """[option, feature], over the people. A plan's gain is linear in them."""
        columns = self._columns(inputs, plans)
        by_trait = np.einsum("poa,pk->oak", columns[..., : len(self._types)], inputs.traits)
        return np.hstack([columns.sum(axis=0), by_trait.reshape(columns.shape[1], -1)]) / len(
            columns
        )

    def options(self, inputs: WindowInputs) -> tuple[np.ndarray, np.ndarray]:
        """For each [person, action]: the best plan that starts with it, and that plan's value."""
        plans = np.stack(
            [self._greedy(inputs, pause) for pause in range(1, tuning.LONGEST_PAUSE + 1)]
        )
        values = np.stack([self.action_values(inputs, each) for each in plans])
        return np.take_along_axis(plans, values.argmax(axis=0)[None, ..., None], 0)[0], values.max(
            axis=0
        )

    def _greedy(self, inputs: WindowInputs, pause: int) -> np.ndarray:
        """[person, first action, day]: after it, the best email that pays, `pause` days after the last."""
        paths, rules, family = inputs.paths, self.rules, self.features.family
        actions, days = rules.actions, min(paths.horizon, tuning.PLANNED_DAYS)
        first, repeat, each, delay, crowding, by_trait = (
            self.mean[family == f] for f in (FIRST, REPEAT, EACH, DELAY, LOAD, TRAIT)
        )
        first = (first + inputs.traits @ by_trait.reshape(len(first), -1).T)[:, None]
        plans = np.zeros((len(paths), len(actions), days), np.int8)
        ago = paths.seen[:, None] - np.arange(paths.horizon)
        times, load = inputs.counts[:, None, :, 0], inputs.load[:, None, None]
        since = np.where(paths.sent > 0, ago, NO_CAP).min(axis=1)[:, None, None]
        mail = ((paths.sent > 0) + paths.background) * (ago >= 0)
        for ahead in range(min(days, int((paths.horizon - paths.seen).max()))):
            day = np.minimum(paths.seen + ahead, paths.horizon - 1)
            holds = rules.holds(
                Facts(
                    paths.attributes, np.arange(len(paths)), day, paths.has_signalled, inputs.counts
                )
            )
            planned = (plans[..., max(ahead + 1 - WEEK, 0) : ahead] > 0).sum(axis=2, keepdims=True)
            this_week = planned + (mail * (ago + ahead < WEEK)).sum(axis=1)[:, None, None]
            is_quiet, due = rules.is_quiet[weekday_of(paths.start + day)], rules.due(day, holds)
            at = Situation(
                day[:, None, None],
                is_quiet[:, None, None],
                holds[:, None],
                due[:, None, None],
                since,
                this_week,
                times,
            )
            may = (rules.bar(actions, at) == 0) & (
                (paths.left == NEVER)[:, None, None] | (actions == 0)
            )
            if ahead:
                strength = self.features.strength(times[..., 1:], load, at.day)
                own = first + repeat * (times[..., 1:] > 0) + delay * self.features.delay(at.day)
                blips = strength * own + each + crowding * load
                gains = np.pad(
                    np.where(since >= pause, blips, np.minimum(blips, 0)), ((0, 0), (0, 0), (1, 0))
                )
                plans[..., ahead] = np.where(may, gains, -np.inf).argmax(axis=2)
            else:
                today = may[:, 0] if inputs.allowed is None else inputs.allowed
                plans[..., 0] = np.where(today, actions, today.argmax(axis=1)[:, None])
            is_sent = plans[..., ahead, None] > 0
            times = times + (plans[..., ahead, None] == actions)
            since = np.where(is_sent, 1, since + 1)
            load = tuning.RECENT_RETENTION * (load + is_sent)
        return plans

    def chances(self, paths: Paths, allowed: np.ndarray, seed: int) -> np.ndarray:
        """[person, action]: how often each allowed action is the best under narrowed draws."""
        errors = self.draws(tuning.DRAWS, np.random.default_rng(seed)) - self.mean

        def shares(who: np.ndarray) -> np.ndarray:
            inputs = self.prepare(paths[who], allowed[who])
            values = self._values(
                inputs, self.options(inputs)[0], self.mean + tuning.POSTERIOR_SCALE * errors
            )
            best = np.where(allowed[who, :, None], values, -np.inf).argmax(axis=1)
            return (best[:, None] == self.rules.actions[:, None]).mean(axis=2)

        return with_floor(np.concatenate([shares(who) for who in paths.batches()]), allowed)
