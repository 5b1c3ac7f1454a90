"""The playbook, and what policies would earn per sign-up. docs/methods.md gives the equations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cfo.estimators.estimate import Estimate
from cfo.estimators.off_policy import OPTIMISM, Terms, Trial, corrected_gain
from cfo.people.features.paths import Paths
from cfo.people.model.joint import Firm, fit_model
from cfo.people.planning.changes import Change, most_promising, single_changes
from cfo.people.planning.planner import Limits, Planner
from cfo.people.planning.playbook import (
    Leaf,
    PlaybookSearch,
    own_plans,
    schedules_for,
    within_limits,
)

_PEOPLE, _DRAWS, _Z = 1000, 60, 1.96
_LEAST_TRIAL_BUYERS, _PEOPLE_FOR_CHANGES = 30, 60


@dataclass(frozen=True)
class Forecast:
    playbook: list[Leaf]
    rewards: dict[str, Estimate]
    gains: dict[str, Estimate]  # over no email
    improvements: dict[
        str, Estimate
    ]  # the playbook's gain over the logged sending and each schedule
    changes: list[Change]  # to the baseline


@dataclass(frozen=True)
class ForecastInputs:
    firm: Firm
    limits: Limits  # the firm's caps
    tried: np.ndarray  # [action]: whether the playbook and personal may use it
    confounding: np.ndarray  # [type]; see `Fitter`
    schedules: Mapping[str, np.ndarray]
    most_segments: int
    logged: Estimate  # what the logged sending really earned
    logged_cost: float  # what its emails and unsubscribes took off that
    is_randomised: np.ndarray  # [person]: all their emails were drawn by day alone
    today: int
    seed: int
    baseline: np.ndarray | None = None  # the firm's own schedule


@dataclass(frozen=True)
class _Gain:
    """A policy's gain over the logged sending."""

    draws: np.ndarray  # by the model; draw 0 is its mean
    parts: np.ndarray  # its main effects and its interactions, by the model
    observed: Terms | None  # the same by the trial, if there is one that has tried the policy


class Forecaster:
    def __init__(self, paths: Paths, given: ForecastInputs) -> None:
        self.given, self.rng = given, np.random.default_rng(given.seed)
        firm, limits = given.firm, given.limits
        model = fit_model(paths, firm, given.today, given.seed, given.confounding).decided()
        self.free = Planner(model, Limits.none(paths.horizon, firm.types))
        self.chooser = Planner(model, replace(limits, usable=limits.usable & given.tried))

        # Whoever bought before day 1's email earns the same under every policy.
        is_early = paths.converted & (paths.seen == 0)
        begun = np.flatnonzero(is_early | (paths.seen > 0))
        paths, is_early = paths[begun], is_early[begun]
        self.reached = 1 - np.average(is_early, weights=paths.weight)
        self.amounts = _amounts(paths, firm)
        self.early = float(np.average(is_early * self.amounts, weights=paths.weight))
        chances = paths.weight * ~is_early
        drawn = paths[self.rng.choice(len(paths), _PEOPLE, p=chances / chances.sum())]
        self.people, self.inputs = drawn.at_signup(), self.free.prepare(drawn.at_signup())
        # A path that ended early would have gone on like those that did not.
        lasted = drawn.mailable.sum(axis=1)
        others = drawn.sent[self.rng.choice(np.flatnonzero(lasted == lasted.max()), _PEOPLE)]
        self.logged = np.where(drawn.mailable, drawn.sent, others)

        self.coefficients = [self.free.mean, *self.free.draws(_DRAWS, self.rng)]
        self.logged_values = self._action_values(self.logged[:, None])[:, 0]
        self.revenue = max(given.logged.value + given.logged_cost, 1e-300)
        modelled = (self.logged_values + given.logged_cost).clip(1e-300)
        self.scale = np.clip((self.revenue - self.early) / modelled, 0.2, 5)

        is_whole = paths.start + paths.horizon <= given.today
        who = np.flatnonzero(given.is_randomised[begun] & is_whole & ~is_early)
        self.trial_people, self.trial = paths[who], None
        self.baseline = self.logged  # the sending that the parts of a gain are measured from
        if paths.converted[who].sum() >= _LEAST_TRIAL_BUYERS:
            self.trial = _trial(self.trial_people, self.amounts[who], firm)
            running = self.trial.chances.cumsum(axis=1)[:, :-1]
            self.baseline = (self.rng.random((*self.logged.shape, 1)) >= running).sum(axis=2)

    def _action_values(self, plans: np.ndarray, draws: int | None = None) -> np.ndarray:
        """[draw, option], per sign-up."""
        values = [
            self.free.action_values(self.inputs, plans, each) for each in self.coefficients[:draws]
        ]
        return self.reached * np.mean(values, axis=1)

    def plans(self, playbook: list[Leaf], people: Paths) -> np.ndarray:
        return within_limits(schedules_for(playbook, people), people.start, self.given.limits)

    def gain(self, playbook: list[Leaf]) -> _Gain:
        plans = self.plans(playbook, self.people)
        draws = self.scale * (self._action_values(plans[:, None])[:, 0] - self.logged_values)
        one_day = np.eye(plans.shape[1], dtype=np.bool_)
        changed = np.where(one_day, plans[:, None], self.baseline[:, None])
        options = np.concatenate([self.baseline[:, None], plans[:, None], changed], axis=1)
        start, whole, *alone = self.scale[0] * self._action_values(options, 1)[0]
        main, observed = float(np.sum(np.array(alone) - start)), None
        if self.trial and self.trial.supports(np.stack([each.schedule for each in playbook])):
            observed = self.trial.terms(self.plans(playbook, self.trial_people))
        return _Gain(draws, np.array([main, whole - start - main]), observed)

    def personal(self, playbook: list[Leaf]) -> tuple[float, float]:
        """What each person's own plan of their first morning adds to the playbook, and its variance."""
        inputs = self.chooser.prepare(self.people)
        own = within_limits(own_plans(self.chooser, inputs), self.people.start, self.given.limits)
        both = np.stack([self.plans(playbook, self.people), own], axis=1)
        both[:, 1] = both[
            np.arange(_PEOPLE), self.chooser.action_values(inputs, both).argmax(axis=1)
        ]
        draws = self.scale * np.diff(self._action_values(both))[:, 0]
        value, days = float(draws[0]), self.people.horizon
        return corrected_gain(value, float(draws[1:].var()), np.array([value, 0]), days, None)

    def changes(self, baseline: np.ndarray) -> list[Change]:
        """The changes of one day that are most worth a test."""
        inputs = self.free.prepare(self.people[np.arange(_PEOPLE_FOR_CHANGES)])
        moves, schedules = single_changes(baseline, self.given.limits)
        both = np.vstack([baseline, schedules])[None]
        values = np.array(
            [self.free.action_values(inputs, both, c).mean(axis=0) for c in self.coefficients]
        )
        gains = self.reached * self.scale[:, None] * (values[:, 1:] - values[:, :1])
        return most_promising(baseline, moves, gains[0], gains[1:].std(axis=0))

    def corrected(self, one: _Gain, over: _Gain | None = None) -> tuple[float, float]:
        """The gain and its variance, over the logged sending by default."""
        over = over or _Gain(0 * one.draws, 0 * one.parts, None)
        draws, trial = one.draws - over.draws, None
        if not draws.any():  # They are one policy.
            return 0.0, 0.0
        if self.trial and one.observed and (over.observed or not over.draws.any()):
            parts, variances = self.trial.gain(one.observed, over.observed)
            trial = self.reached * parts, self.reached**2 * variances
        variance, days = float(draws[1:].var()), self.people.horizon
        return corrected_gain(float(draws[0]), variance, one.parts - over.parts, days, trial)


def _amounts(paths: Paths, firm: Firm) -> np.ndarray:
    """[person]: 0 without a conversion, and the usual amount where its own is not known."""
    amounts = firm.amounts(paths)
    is_known = ~np.isnan(amounts)
    usual = np.average(amounts[is_known], weights=paths.weight[is_known]) if is_known.any() else 0
    return np.where(is_known, amounts, usual * paths.converted)


def _trial(paths: Paths, amounts: np.ndarray, firm: Firm) -> Trial:
    leaves = np.arange(paths.horizon) == paths.left[:, None]
    rewards = firm.email[paths.sent] + firm.unsubscribe * leaves + paths.bought * amounts[:, None]
    known = paths.known
    return Trial.of(
        paths.sent, paths.mailable, known, rewards * known, paths.weight, firm.types + 1
    )


def forecast(paths: Paths, given: ForecastInputs) -> Forecast:
    found, nothing = Forecaster(paths, given), np.zeros(paths.horizon, np.int8)
    playbook = [Leaf([], nothing)]
    if found.chooser.model.email_works:
        playbook = PlaybookSearch(found.chooser, found.people, found.rng).write(given.most_segments)
    fixed = {"none": nothing, **given.schedules}
    policies = {name: [Leaf([], each)] for name, each in fixed.items()} | {"playbook": playbook}
    gains = {name: found.gain(each) for name, each in policies.items()}
    logged, firm = given.logged, given.firm
    relative_error = (logged.high - logged.value) / _Z / found.revenue

    def estimate(value: float, variance: float, revenue: float) -> Estimate:
        half = _Z * float(np.sqrt(variance + (relative_error * revenue) ** 2))
        return Estimate(value, value - half, value + half)

    # The gain over the logged sending, its variance, and the variance of the gain over no email.
    moments = {
        name: np.array([*found.corrected(gain), found.corrected(gain, gains["none"])[1]])
        for name, gain in gains.items()
    }
    moments["playbook"][0] -= OPTIMISM * np.sqrt(moments["playbook"][1:].min())
    moments["personal"] = moments["playbook"] + np.take(found.personal(playbook), [0, 1, 1])
    rewards, over_none = {}, {}
    for name, (value, variance, variance_over_none) in moments.items():
        reward = estimate(logged.value + value, variance, found.revenue + value)
        rewards[name] = possible(reward, firm, paths.horizon * (variance_over_none > 0))
        # So that the table adds up, a gain is the difference of two rewards.
        difference = rewards[name].value - rewards["none"].value
        over_none[name] = estimate(difference, variance_over_none, difference)
    lost, variance, _ = moments["none"]
    over_none["logged"] = estimate(-lost, variance, lost)
    variances = {name: found.corrected(gains["playbook"], gains[name])[1] for name in fixed}
    improvements = {}
    for name, variance in ({"logged": moments["playbook"][1]} | variances).items():
        difference = rewards["playbook"].value - rewards.get(name, logged).value
        improvements[name] = estimate(difference, variance, difference)
    changes = [] if given.baseline is None else found.changes(given.baseline)
    return Forecast(playbook, rewards, over_none, improvements, changes)


def possible(reward: Estimate, firm: Firm, emails: int) -> Estimate:
    """Between the cost of so many emails with no sale, and a sale to everyone."""
    least = emails * firm.email.min() + firm.unsubscribe * (emails > 0)
    ends = np.clip([reward.value, reward.low, reward.high], least, firm.conversion)
    return Estimate(*map(float, ends + 0.0))
