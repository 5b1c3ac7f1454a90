"""The playbook, and what policies would earn per sign-up. docs/methods.md gives the equations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cfo.base import tuning
from cfo.estimators.estimate import Estimate, Z
from cfo.people.features.paths import Paths
from cfo.people.forecasts.checking import Check, Checked, Drawn
from cfo.people.model.joint import Firm, fit_model
from cfo.people.planning.changes import Change, likely_gains
from cfo.people.planning.options import Options
from cfo.people.planning.playbook import PlaybookSearch
from cfo.people.planning.valuation import Leaf, Valuation, schedules_for

BASELINE, SEARCHED = " baseline", " searched"  # keys that no schedule of cfo.toml is likely to have


@dataclass(frozen=True)
class ForecastInputs:
    firm: Firm
    options: Options
    confounding: float  # see `Fitter`
    schedules: Mapping[str, np.ndarray]  # as written, with `none` first
    drawn: Drawn | None
    most_segments: int
    logged: Estimate  # what the logged sending really earned
    logged_cost: float  # what its emails and unsubscribes took off that
    today: int
    seed: int


@dataclass(frozen=True)
class Forecast:
    playbook: list[Leaf]
    is_baseline: bool  # nothing was clearly better
    gains: dict[str, Checked]  # over the logged sending
    uses: dict[str, np.ndarray]  # [day, action]: whether more than a stray few get that
    changes: dict[str, Change]  # to the baseline, each under its name as a policy
    given: ForecastInputs
    check: Check | None

    def is_levelled(self, policy: str) -> bool:
        """Whether a schedule is ahead of the playbook, which it can be only by an unclear margin."""
        is_ahead = self.gains[policy].value > self.gains["playbook"].value
        return is_ahead and policy in self.given.schedules

    def _value(self, policy: str) -> float:
        return self.gains["playbook" if self.is_levelled(policy) else policy].value

    def reward(self, policy: str) -> Estimate:
        logged = self.given.logged.value
        gain = self.gain(policy, "logged", logged + self.given.logged_cost)
        return Estimate(logged + gain.value, logged + gain.low, logged + gain.high)

    def gain(self, policy: str, over: str, added_to: float = 0.0) -> Estimate:
        """The noise in the logged mean scales a gain, and the revenue that it is `added_to`.

        The model's own variance rests on its being right, so the draws' variance is the least.
        """
        one, other, logged = self.gains[policy], self.gains[over], self.given.logged
        noise = (logged.high - logged.value) / Z / (logged.value + self.given.logged_cost)
        mean, variance = one.value - other.value, float((one.draws - other.draws)[1:].var())
        if self.check and variance:
            variance = max(variance, self.check.variance(one, other))
        variance += (one.doubt - other.doubt) ** 2 + (noise * (added_to + mean)) ** 2
        found, value = Estimate.normal(mean, variance**0.5), self._value(policy) - self._value(over)
        return Estimate(value, min(found.low, value), max(found.high, value))


def _is_clear(one: Checked, over: Checked) -> bool:
    """The check can only count against a gain: what it adds may be the luck that chose the calendar."""
    draws = one.draws - over.draws
    gain, deviation = min(one.value - over.value, float(draws[0])), float(draws[1:].std())
    return deviation > 0 and gain > tuning.CLEAR_PLAYBOOK * deviation


def forecast(paths: Paths, given: ForecastInputs) -> Forecast:
    options, rng = given.options, np.random.default_rng(given.seed)
    model = fit_model(paths, given.firm, given.today, given.seed, given.confounding)
    valuation = Valuation(model, paths, options.rules, given.logged.value + given.logged_cost, rng)
    everyone, search = valuation.everyone, PlaybookSearch(valuation, options)
    likely = likely_gains(valuation, options) if options.baseline.any() else []
    changes = {f" change {at}": each for at, each in enumerate(likely)}
    fixed = {BASELINE: options.baseline, **given.schedules}
    fixed |= {name: each.applied_to(options.baseline) for name, each in changes.items()}
    policies = {name: [Leaf([], each)] for name, each in fixed.items()}
    policies[SEARCHED] = search.write(given.most_segments)
    written = {name: schedules_for(each, valuation.people) for name, each in policies.items()}
    sent = {n: options.rules.sent(each[:, None], everyone.outlook) for n, each in written.items()}
    sent["personal"] = _own_best(valuation, sent[SEARCHED], search.pool)

    plans = np.concatenate([valuation.logged[:, None], *sent.values()], axis=1)
    values = valuation.draws_of_sent(everyone, plans, tuning.FORECAST_DRAWS)
    draws = dict(zip(sent, (values[:, 1:] - values[:, :1]).T, strict=True))
    gains = {name: Checked(float(each[0]), each) for name, each in draws.items()}
    if check := Check(valuation, given.drawn, rng) if given.drawn else None:
        for name, leaves in policies.items():
            of_trial = schedules_for(leaves, check.drawn.paths)
            gains[name] = check.checked(draws[name], written[name], of_trial)
    gains["logged"] = Checked(0.0, 0 * draws[BASELINE], 0.0, check.logged_terms if check else None)

    winners = [
        name
        for name, leaves in policies.items()
        if options.allows(np.stack([leaf.schedule for leaf in leaves])).all()
        and _is_clear(gains[name], gains[BASELINE])
    ]
    chosen = max(winners, key=lambda name: gains[name].value, default=BASELINE)
    gains["playbook"], sent["playbook"] = gains[chosen], sent[chosen]
    own = gains[SEARCHED].value + float(draws["personal"][0] - draws[SEARCHED][0])
    personal = replace(gains[SEARCHED], value=own, draws=draws["personal"])
    gains["personal"] = personal if own > gains[chosen].value else gains[chosen]
    uses = {
        name: (each[:, 0, :, None] == options.rules.actions).mean(axis=0) >= tuning.LEAST_SHARE
        for name, each in sent.items()
    }
    return Forecast(policies[chosen], chosen == BASELINE, gains, uses, changes, given, check)


def _own_best(valuation: Valuation, searched: np.ndarray, pool: np.ndarray) -> np.ndarray:
    """[person, 1, day]: of the searched playbook as it goes out, and the calendars of the pool."""
    rivals = valuation.sent(valuation.everyone, pool)
    rivals = np.broadcast_to(rivals, (len(searched), *rivals.shape[1:]))
    rivals = np.concatenate([searched, rivals], axis=1)
    best = valuation.of_sent(valuation.everyone, rivals).argmax(axis=1)
    return rivals[np.arange(len(best)), best, None]


def possible(reward: Estimate, firm: Firm, emails: int, can_leave: bool = True) -> Estimate:
    """Between the cost of so many emails with no sale, and a sale to everyone."""
    least = emails * firm.email.min() + firm.unsubscribe * can_leave
    ends = np.clip([reward.value, reward.low, reward.high], least, firm.conversion)
    return Estimate(*map(float, ends + 0.0))
