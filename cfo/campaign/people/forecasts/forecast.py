"""The playbook, and what policies would earn per sign-up. docs/methods.md gives the equations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.forecasts.checking import Check, Checked, Drawn
from cfo.campaign.people.model.joint import Firm, fit_model
from cfo.campaign.people.planning.blips import LaterOrders
from cfo.campaign.people.planning.changes import Change, likely_gains
from cfo.campaign.people.planning.options import Options
from cfo.campaign.people.planning.planner import Planner
from cfo.campaign.people.planning.playbook import PlaybookSearch
from cfo.campaign.people.planning.valuation import Leaf, Valuation, schedules_for
from cfo.evidence.estimators.estimate import Estimate

# Keys that no schedule of cfo.toml is likely to have.
BASELINE, SEARCHED, _CUT = " baseline", " searched", " cut"


@dataclass(frozen=True, kw_only=True)
class ForecastInputs:
    firm: Firm
    options: Options
    confounding: float  # see `Fitter`
    schedules: Mapping[str, np.ndarray]  # as written, with `none` first
    rivals: Mapping[str, np.ndarray]  # further calendars to value, which are not shown
    drawn: Drawn | None
    later: LaterOrders | None  # under a window
    most_segments: int
    logged: Estimate  # what the logged sending really earned
    logged_cost: float  # what its emails and unsubscribes took off that
    revenue: float  # what its first purchases within the horizon brought in
    today: int
    seed: int


@dataclass(frozen=True)
class Gain:
    """A policy's gain over the logged sending."""

    first: Checked
    later: np.ndarray  # [draw]: in later orders. Draw 0 is the posterior mean.

    @property
    def value(self) -> float:
        return self.first.value + float(self.later[0])

    @property
    def draws(self) -> np.ndarray:
        """Those of the model's own figure, which no check has moved."""
        return np.asarray(self.first.draws + self.later)

    def is_clear_over(self, other: "Gain") -> bool:
        """The check can only count against a gain: what it adds may be the luck that chose the calendar."""
        draws = self.draws - other.draws
        gain, deviation = min(self.value - other.value, float(draws[0])), float(draws[1:].std())
        return deviation > 0 and gain > tuning.CLEAR_PLAYBOOK * deviation


@dataclass(frozen=True)
class Gains:
    """Those of all policies, with what their errors rest on."""

    of: dict[str, Gain]
    given: ForecastInputs
    check: Check | None

    def difference(self, policy: str, over: str, added_to: float = 0.0) -> Estimate:
        """The noise in the logged mean scales a gain, and the revenue that it is `added_to`.

        The model's own variance rests on its being right, so the draws' variance is the least.
        """
        one, other, logged = self.of[policy], self.of[over], self.given.logged
        of_first = float((one.first.draws - other.first.draws)[1:].var())
        if self.check and of_first:
            of_first = max(of_first, self.check.variance(one.first, other.first))
        of_later = float((one.later - other.later)[1:].var())
        correlation = max(self.given.later.correlation, 0) if self.given.later else 0
        variance = of_first + of_later + 2 * correlation * (of_first * of_later) ** 0.5
        mean = one.value - other.value
        noise = logged.standard_error / (logged.value + self.given.logged_cost)
        variance += (one.first.doubt - other.first.doubt) ** 2 + (noise * (added_to + mean)) ** 2
        return Estimate.normal(mean, variance**0.5)


@dataclass(frozen=True, kw_only=True)
class Forecast:
    playbook: list[Leaf]
    is_baseline: bool  # nothing was clearly better
    gains: Gains
    uses: dict[str, np.ndarray]  # [day, action]: whether more than a stray few get that
    changes: dict[str, Change]  # to the baseline, each under its name as a policy
    people: Paths  # who stand for all sign-ups that are there for day 1's email,
    reached: float  # whose share this is
    sent: np.ndarray  # [person, day]: the playbook as it would go out to them

    def is_levelled(self, policy: str) -> bool:
        """Whether a schedule is ahead of the playbook, which it can be only by an unclear margin."""
        is_ahead = self.gains.of[policy].value > self.gains.of["playbook"].value
        return is_ahead and policy in self.gains.given.schedules

    def _value(self, policy: str) -> float:
        return self.gains.of["playbook" if self.is_levelled(policy) else policy].value

    def reward(self, policy: str) -> Estimate:
        """Per sign-up: the logged mean plus the policy's gain over it."""
        logged = self.gains.given.logged.value
        gain = self.gain(policy, "logged", logged + self.gains.given.logged_cost)
        return Estimate(logged + gain.value, logged + gain.low, logged + gain.high)

    def gain(self, policy: str, over: str, added_to: float = 0.0) -> Estimate:
        """Return `Gains.difference`, with any levelled schedule at the playbook's value."""
        found = self.gains.difference(policy, over, added_to)
        value = self._value(policy) - self._value(over)
        return Estimate(value, min(found.low, value), max(found.high, value))


class Candidates:
    """The policies to value: the baseline, cfo.toml's schedules, likely changes, and a search's playbook."""

    def __init__(self, valuation: Valuation, given: ForecastInputs) -> None:
        self.options = options = given.options
        self.search = PlaybookSearch(valuation, options)
        fixed = {BASELINE: options.baseline, **given.schedules, **given.rivals}
        self.changes = {}
        if options.baseline.any():
            likely = likely_gains(valuation, options)
            self.changes = {f" change {at}": each for at, each in enumerate(likely)}
            fixed |= {n: each.applied_to(options.baseline) for n, each in self.changes.items()}
            fixed[_CUT] = self.search.clear_cuts()
        self.policies = {name: [Leaf([], each)] for name, each in fixed.items()}
        self.policies[SEARCHED] = self.search.write(given.most_segments)
        self.written = {
            n: schedules_for(each, valuation.people) for n, each in self.policies.items()
        }
        outlook = valuation.everyone.outlook
        self.sent = {
            n: options.rules.sent(each[:, None], outlook) for n, each in self.written.items()
        }

    def best(self, gains: Gains) -> str:
        """Of those that may be advised and are clearly better than the baseline; or else that.

        Where the log has only withheld emails, as an audit does, the draws test each cut directly.
        The interval that is reported must then leave out 0 as well.
        """
        winners = [
            name
            for name, leaves in self.policies.items()
            if self.options.allows(np.stack([leaf.schedule for leaf in leaves])).all()
            and gains.of[name].is_clear_over(gains.of[BASELINE])
            and (not self.options.can_only_cut or gains.difference(name, BASELINE).low > 0)
            and (name in (SEARCHED, _CUT) or self.search.drops_only_losers(leaves[0].schedule))
        ]
        return max(winners, key=lambda name: gains.of[name].value, default=BASELINE)


def forecast(paths: Paths, given: ForecastInputs) -> Forecast:
    rng, rules = np.random.default_rng(given.seed), given.options.rules
    model = fit_model(paths, given.firm, given.today, given.seed, given.confounding)
    valuation = Valuation(Planner(model, later=given.later), paths, rules, given.revenue, rng)
    candidates = Candidates(valuation, given)
    sent = candidates.sent
    sent["personal"] = _own_best(valuation, sent[SEARCHED], candidates.search.pool)

    gains = _gains(valuation, candidates, given, rng)
    chosen, searched, own = candidates.best(gains), gains.of[SEARCHED], gains.of["personal"]
    gains.of["playbook"], sent["playbook"] = gains.of[chosen], sent[chosen]
    # No trial has each person's own calendar, so it takes over the check of the searched playbook.
    value = searched.first.value + float(own.first.draws[0] - searched.first.draws[0])
    own = replace(own, first=replace(searched.first, value=value, draws=own.first.draws))
    gains.of["personal"] = own if own.value > gains.of[chosen].value else gains.of[chosen]
    return Forecast(
        playbook=candidates.policies[chosen],
        is_baseline=chosen == BASELINE,
        gains=gains,
        uses={
            name: (each[:, 0, :, None] == rules.actions).mean(axis=0) >= tuning.LEAST_SHARE
            for name, each in sent.items()
        },
        changes=candidates.changes,
        people=valuation.people,
        reached=valuation.reached,
        sent=sent[chosen][:, 0],
    )


def _gains(
    valuation: Valuation, candidates: Candidates, given: ForecastInputs, rng: np.random.Generator
) -> Gains:
    """Value each candidate, and check what it gains in first purchases against the draws."""
    of_first = valuation.of_first_purchases()
    first = _draws_of_gains(of_first, candidates.sent)
    whole = _draws_of_gains(valuation, candidates.sent) if valuation.planner.later.exist else first
    checked = {name: Checked(float(each[0]), each) for name, each in first.items()}
    if check := Check(of_first, given.drawn, rng) if given.drawn else None:
        for name, leaves in candidates.policies.items():
            of_trial = schedules_for(leaves, check.drawn.paths)
            checked[name] = check.checked(first[name], candidates.written[name], of_trial)
    gains = {name: Gain(each, whole[name] - first[name]) for name, each in checked.items()}
    nothing = 0 * first[BASELINE]
    gains["logged"] = Gain(
        Checked(0.0, nothing, 0.0, check.logged_terms if check else None), nothing
    )
    return Gains(gains, given, check)


def _draws_of_gains(valuation: Valuation, sent: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return each one's gain over the logged sending, by draw. Equal policies are valued only once."""
    policies = [valuation.logged[:, None], *sent.values()]  # each is [person, 1, day]
    keys = [each.astype(np.int8).tobytes() for each in policies]
    distinct = dict(zip(keys, policies, strict=True))
    plans = np.concatenate(list(distinct.values()), axis=1)
    values = valuation.draws_of_sent(valuation.everyone, plans, tuning.FORECAST_DRAWS)
    values = values.take([list(distinct).index(key) for key in keys], axis=1)
    return dict(zip(sent, (values[:, 1:] - values[:, :1]).T, strict=True))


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
