"""The playbook, and what policies would earn per sign-up. docs/methods.md gives the equations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.forecasts.checking import Check, Checked, Drawn
from cfo.campaign.people.model.joint import Firm, fit_model
from cfo.campaign.people.planning.changes import Change, likely_gains
from cfo.campaign.people.planning.options import Options
from cfo.campaign.people.planning.playbook import PlaybookSearch
from cfo.campaign.people.planning.valuation import Leaf, ModelValuation, Valuation, schedules_for
from cfo.evidence.estimators.estimate import Estimate, Z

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
    revenue: float  # what its first purchases within the horizon brought in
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
        """Per sign-up: the logged mean plus the policy's gain over it."""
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


class Candidates:
    """The policies to value: the baseline, cfo.toml's schedules, likely changes, and a search's playbook."""

    def __init__(self, valuation: Valuation, given: ForecastInputs) -> None:
        self.options = options = given.options
        self.search = PlaybookSearch(valuation, options)
        likely = likely_gains(valuation, options) if options.baseline.any() else []
        self.changes = {f" change {at}": each for at, each in enumerate(likely)}
        fixed = {BASELINE: options.baseline, **given.schedules}
        fixed |= {name: each.applied_to(options.baseline) for name, each in self.changes.items()}
        self.policies = {name: [Leaf([], each)] for name, each in fixed.items()}
        self.policies[SEARCHED] = self.search.write(given.most_segments)
        self.written = {
            n: schedules_for(each, valuation.people) for n, each in self.policies.items()
        }
        outlook = valuation.everyone.outlook
        self.sent = {
            n: options.rules.sent(each[:, None], outlook) for n, each in self.written.items()
        }

    def best(self, gains: Mapping[str, Checked]) -> str:
        """Of those that may be advised and are clearly better than the baseline; or else that."""
        winners = [
            name
            for name, leaves in self.policies.items()
            if self.options.allows(np.stack([leaf.schedule for leaf in leaves])).all()
            and _is_clear(gains[name], gains[BASELINE])
        ]
        return max(winners, key=lambda name: gains[name].value, default=BASELINE)

    def forecast(
        self, chosen: str, gains: dict[str, Checked], given: ForecastInputs, check: Check | None
    ) -> Forecast:
        sent, actions = self.sent | {"playbook": self.sent[chosen]}, self.options.rules.actions
        uses = {
            name: (each[:, 0, :, None] == actions).mean(axis=0) >= tuning.LEAST_SHARE
            for name, each in sent.items()
        }
        return Forecast(
            self.policies[chosen], chosen == BASELINE, gains, uses, self.changes, given, check
        )


def forecast(paths: Paths, given: ForecastInputs) -> Forecast:
    """By first purchases within the horizon."""
    rng = np.random.default_rng(given.seed)
    model = fit_model(paths, given.firm, given.today, given.seed, given.confounding)
    valuation = ModelValuation(model, paths, given.options.rules, given.revenue, rng)
    candidates = Candidates(valuation, given)
    sent = candidates.sent
    sent["personal"] = _own_best(valuation, sent[SEARCHED], candidates.search.pool)

    values = _draws_of_each(valuation, [valuation.logged[:, None], *sent.values()])
    draws = dict(zip(sent, (values[:, 1:] - values[:, :1]).T, strict=True))
    gains = {name: Checked(float(each[0]), each) for name, each in draws.items()}
    if check := Check(valuation, given.drawn, rng) if given.drawn else None:
        for name, leaves in candidates.policies.items():
            of_trial = schedules_for(leaves, check.drawn.paths)
            gains[name] = check.checked(draws[name], candidates.written[name], of_trial)
    gains["logged"] = Checked(0.0, 0 * draws[BASELINE], 0.0, check.logged_terms if check else None)

    chosen = candidates.best(gains)
    gains["playbook"] = gains[chosen]
    own = gains[SEARCHED].value + float(draws["personal"][0] - draws[SEARCHED][0])
    personal = replace(gains[SEARCHED], value=own, draws=draws["personal"])
    gains["personal"] = personal if own > gains[chosen].value else gains[chosen]
    return candidates.forecast(chosen, gains, given, check)


def _draws_of_each(valuation: Valuation, policies: list[np.ndarray]) -> np.ndarray:
    """Return [draw, policy] for policies of [person, 1, day]. Equal ones are valued only once."""
    keys = [each.astype(np.int8).tobytes() for each in policies]
    distinct = dict(zip(keys, policies, strict=True))
    plans = np.concatenate(list(distinct.values()), axis=1)
    values = valuation.draws_of_sent(valuation.everyone, plans, tuning.FORECAST_DRAWS)
    return values.take([list(distinct).index(key) for key in keys], axis=1)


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
    most = None if firm.counts_every_order else firm.conversion
    ends = np.clip([reward.value, reward.low, reward.high], least, most)
    return Estimate(*map(float, ends + 0.0))
