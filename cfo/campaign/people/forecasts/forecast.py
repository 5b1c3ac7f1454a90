"""Choose the playbook, and forecast what each policy would earn per sign-up.

`forecast` fits the model, searches for a playbook, and values it beside the other candidates. Every
value is a gain over the *logged sending*, which is what the log's people really got, and is checked
against the randomised sends (checking.py). The best candidate that clearly beats the *baseline*
(the firm's drip, or no email) becomes the playbook. docs/methods.md gives the equations.

Arrays of draws have the posterior mean at position `MEAN`, and the posterior draws after it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.forecasts.checking import Check, Checked, TrialSample
from cfo.campaign.people.model.joint import Firm, fit_model
from cfo.campaign.people.planning.blips import LaterOrders
from cfo.campaign.people.planning.changes import Change, likely_gains
from cfo.campaign.people.planning.options import Options
from cfo.campaign.people.planning.planner import Planner
from cfo.campaign.people.planning.playbook import PlaybookSearch
from cfo.campaign.people.planning.valuation import MEAN, Leaf, Valuation, schedules_for
from cfo.evidence.estimators.estimate import Estimate


class Internal(NamedTuple):
    """This names a policy that is valued but not shown, so it cannot clash with a schedule's name."""

    kind: str
    number: int = 0  # among several of one kind


# A policy that is shown has a name: "logged", "playbook", "personal", or that of a schedule.
PolicyKey = str | Internal
BASELINE = Internal("baseline")
_SEARCHED = Internal("searched")  # the playbook that the search finds
_CUT = Internal("cut")  # the baseline without the emails that clearly lose


@dataclass(frozen=True, kw_only=True)
class ForecastInputs:
    """This holds all that a forecast needs beside the paths. Money is per sign-up."""

    firm: Firm
    options: Options
    confounding: float  # scales the prior of the bias in sends that were not randomised
    schedules: Mapping[str, np.ndarray]  # as written, with `none` first
    # These further candidates may win too. advice.py makes one from each change to the baseline that
    # the firm's own A/B tests have shown to gain.
    rivals: Mapping[Internal, np.ndarray]
    trial: TrialSample | None  # the paths whose emails varied, if any did
    later: LaterOrders | None  # the effects on later orders, if the reward counts them
    most_segments: int
    logged: Estimate  # what the logged sending really earned
    logged_cost: float  # what its emails and unsubscribes took off that, as a positive amount
    revenue: float  # what its first purchases within the horizon brought in
    today: int  # days since 1970
    seed: int


@dataclass(frozen=True)
class Gain:
    """This holds a policy's gain over the logged sending, in first purchases and in later orders."""

    first: Checked
    later: np.ndarray  # (draw,)

    @property
    def value(self) -> float:
        return self.first.value + float(self.later[MEAN])

    @property
    def draws(self) -> np.ndarray:
        """Return the draws of the model's own figure, which no check has moved."""
        return np.asarray(self.first.draws + self.later)

    def is_clear_over(self, other: "Gain") -> bool:
        """Return whether this policy clearly gains over the other.

        The check can only count against a gain. What it adds may be the same noise that led the
        search to this schedule.
        """
        draws = self.draws - other.draws
        gain = min(self.value - other.value, float(draws[MEAN]))
        deviation = float(draws[MEAN + 1 :].std())
        return deviation > 0 and gain > tuning.CLEAR_PLAYBOOK * deviation


@dataclass(frozen=True)
class Gains:
    """This holds every policy's gain, and what the standard errors of their differences rest on."""

    of: dict[PolicyKey, Gain]
    given: ForecastInputs
    check: Check | None

    def difference(self, policy: PolicyKey, over: PolicyKey, added_to: float = 0.0) -> Estimate:
        """Return one policy's gain over another, with its interval.

        The model's own variance assumes that the model is right, so the trial's variance is a floor
        on it. The model is scaled to the logged revenue, whose relative error therefore applies to
        the gain. The doubt about synergy, which is what emails earn together beyond the sum of what
        each earns alone, adds variance too.

        `added_to` only widens the interval, and is not added to the result. A caller that will add the
        gain to the logged mean passes the logged revenue before costs, so that its error counts too.
        """
        one, other = self.of[policy], self.of[over]
        logged = self.given.logged
        first_variance = float((one.first.draws - other.first.draws)[MEAN + 1 :].var())
        if self.check and first_variance:
            first_variance = max(first_variance, self.check.variance(one.first, other.first))
        later_variance = float((one.later - other.later)[MEAN + 1 :].var())
        correlation = max(self.given.later.correlation, 0) if self.given.later else 0
        twice_covariance = 2 * correlation * (first_variance * later_variance) ** 0.5
        variance = first_variance + later_variance + twice_covariance
        mean = one.value - other.value
        relative_error = logged.standard_error / (logged.value + self.given.logged_cost)
        # `doubt` is the signed standard deviation of a policy's synergy. Both policies have it from the
        # same assumption, that effects multiply, so their errors move together and partly cancel.
        of_synergy = (one.first.doubt - other.first.doubt) ** 2
        of_scale = (relative_error * (added_to + mean)) ** 2
        variance += of_synergy + of_scale
        return Estimate.normal(mean, variance**0.5)


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """This holds the chosen playbook, and the gains of all the policies."""

    playbook: list[Leaf]
    is_baseline: bool  # nothing was clearly better
    gains: Gains
    # By policy, with the shape (day, action): whether it gives more than a few people that action.
    uses: dict[PolicyKey, np.ndarray]
    changes: dict[Internal, Change]  # single changes to the baseline, by their keys as policies
    people: Paths  # they stand for all the sign-ups who are still there for day 1's email
    reached: float  # the share of the sign-ups who are still there
    sent: np.ndarray  # (person, day): the playbook as it would go out to those people

    def is_levelled(self, policy: PolicyKey) -> bool:
        """Return whether this named schedule is ahead of the playbook, and so is shown at its value.

        Such a schedule has failed one of the conditions of `Candidates.best`, such as a clear gain
        over the baseline. The size of its lead over the playbook is not tested.
        """
        is_ahead = self.gains.of[policy].value > self.gains.of["playbook"].value
        return is_ahead and policy in self.gains.given.schedules

    def _value(self, policy: PolicyKey) -> float:
        return self.gains.of["playbook" if self.is_levelled(policy) else policy].value

    def reward(self, policy: PolicyKey) -> Estimate:
        """Return a policy's reward per sign-up: the logged mean plus its gain over that."""
        logged = self.gains.given.logged.value
        gain = self.gain(policy, "logged", logged + self.gains.given.logged_cost)
        return Estimate(logged + gain.value, logged + gain.low, logged + gain.high)

    def gain(self, policy: PolicyKey, over: PolicyKey, added_to: float = 0.0) -> Estimate:
        """Return `Gains.difference`, with any levelled schedule lowered to the playbook's value.

        The interval stays around the original estimate, and is stretched if need be to hold the new one.
        """
        difference = self.gains.difference(policy, over, added_to)
        value = self._value(policy) - self._value(over)
        return Estimate(value, min(difference.low, value), max(difference.high, value))


class Candidates:
    """This holds the policies to value, and the emails that each would send.

    They are the baseline, the schedules of cfo.toml, single changes to the baseline, the baseline
    without its clear losers, and the playbook that the search finds.
    """

    def __init__(self, valuation: Valuation, given: ForecastInputs) -> None:
        self.options = options = given.options
        self.search = PlaybookSearch(valuation, options)
        fixed: dict[PolicyKey, np.ndarray] = {BASELINE: options.baseline}
        fixed.update(given.schedules.items())
        fixed.update(given.rivals.items())
        self.changes: dict[Internal, Change] = {}
        if options.baseline.any():
            for number, change in enumerate(likely_gains(valuation, options)):
                key = Internal("change", number)
                self.changes[key] = change
                fixed[key] = change.applied_to(options.baseline)
            fixed[_CUT] = self.search.clear_cuts()
        self.policies = {key: [Leaf([], schedule)] for key, schedule in fixed.items()}
        self.policies[_SEARCHED] = self.search.write(given.most_segments)
        # These are each sampled person's schedule as written, and then as the rules let it go out.
        self.written = {
            key: schedules_for(leaves, valuation.people) for key, leaves in self.policies.items()
        }
        self.sent = {
            key: options.rules.sent(schedules[:, None], valuation.everyone.outlook)
            for key, schedules in self.written.items()
        }

    def best(self, gains: Gains) -> PolicyKey:
        """Return the best candidate that may be advised and clearly gains, or else the baseline.

        `can_only_cut` holds where the log has evidence only on withholding the baseline's emails, as
        after an audit, which is a live test that withholds them at random. The trial then tests each
        cut directly, so the interval that is reported must leave out 0 as well.

        A candidate may also drop an email of the baseline only if that email clearly loses. The
        searched playbook and the cut baseline were built by such a test, so they are not tested again.
        """
        winners = [
            name
            for name, leaves in self.policies.items()
            if self.options.allows(np.stack([leaf.schedule for leaf in leaves])).all()
            and gains.of[name].is_clear_over(gains.of[BASELINE])
            and (not self.options.can_only_cut or gains.difference(name, BASELINE).low > 0)
            and (name in (_SEARCHED, _CUT) or self.search.drops_only_losers(leaves[0].schedule))
        ]
        return max(winners, key=lambda name: gains.of[name].value, default=BASELINE)


def forecast(paths: Paths, given: ForecastInputs) -> Forecast:
    """Fit the model on these paths, choose the playbook, and value every policy."""
    rng = np.random.default_rng(given.seed)
    rules = given.options.rules
    model = fit_model(paths, given.firm, given.today, given.seed, given.confounding)
    valuation = Valuation(Planner(model, later=given.later), paths, rules, given.revenue, rng)
    candidates = Candidates(valuation, given)
    sent = candidates.sent
    sent["personal"] = _own_best(valuation, sent[_SEARCHED], candidates.search.pool)

    gains = _gains(valuation, candidates, given, rng)
    chosen = candidates.best(gains)
    gains.of["playbook"] = gains.of[chosen]
    sent["playbook"] = sent[chosen]
    # No trial has each person's own schedule, so `personal` borrows the searched playbook's check.
    # Its gain in first purchases is that playbook's checked gain, plus its own lead by the model.
    searched, personal = gains.of[_SEARCHED].first, gains.of["personal"]
    value = searched.value + float(personal.first.draws[MEAN] - searched.draws[MEAN])
    personal = replace(personal, first=replace(searched, value=value, draws=personal.first.draws))
    # Choosing for each person could always copy the playbook, so it is never shown below that. Only
    # the gain is replaced: its `uses` are still those of each person's best schedule.
    gains.of["personal"] = personal if personal.value > gains.of[chosen].value else gains.of[chosen]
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
    """Value each candidate, and check what it gains in first purchases against the trial."""
    of_first = valuation.of_first_purchases()
    first = _draws_of_gains(of_first, candidates.sent)
    whole = _draws_of_gains(valuation, candidates.sent) if valuation.planner.later.exist else first
    checked = {name: Checked(float(draws[MEAN]), draws) for name, draws in first.items()}
    check = Check(of_first, given.trial, rng) if given.trial else None
    if check:
        for name, leaves in candidates.policies.items():
            of_trial = schedules_for(leaves, check.sample.paths)
            checked[name] = check.checked(first[name], candidates.written[name], of_trial)
    gains = {name: Gain(each, whole[name] - first[name]) for name, each in checked.items()}
    no_gain = 0 * first[BASELINE]
    logged_terms = check.logged_terms if check else None
    gains["logged"] = Gain(Checked(value=0.0, draws=no_gain, terms=logged_terms), no_gain)
    return Gains(gains, given, check)


def _draws_of_gains(
    valuation: Valuation, sent: Mapping[PolicyKey, np.ndarray]
) -> dict[PolicyKey, np.ndarray]:
    """Return the draws of each policy's gain over the logged sending. Equal ones are valued once."""
    policies = [valuation.logged[:, None], *sent.values()]  # Each has the shape (person, 1, day).
    keys = [each.astype(np.int8).tobytes() for each in policies]
    distinct = dict(zip(keys, policies, strict=True))
    plans = np.concatenate(list(distinct.values()), axis=1)
    values = valuation.draws_of_sent(valuation.everyone, plans, tuning.FORECAST_DRAWS)
    values = values.take([list(distinct).index(key) for key in keys], axis=1)
    return dict(zip(sent, (values[:, 1:] - values[:, :1]).T, strict=True))


def _own_best(valuation: Valuation, searched: np.ndarray, pool: np.ndarray) -> np.ndarray:
    """Return each person's best schedule, of the searched playbook and the search's pool.

    This stands for the policy `personal`. The pool has the schedules that the search starts from, and
    has nothing to do with `ForecastInputs.rivals`. The result has the shape (person, 1, day).
    """
    rivals = valuation.sent(valuation.everyone, pool)
    rivals = np.broadcast_to(rivals, (len(searched), *rivals.shape[1:]))
    rivals = np.concatenate([searched, rivals], axis=1)
    best = valuation.of_sent(valuation.everyone, rivals).argmax(axis=1)
    return rivals[np.arange(len(best)), best, None]


def possible(reward: Estimate, firm: Firm, emails: int, can_leave: bool = True) -> Estimate:
    """Clip a reward per sign-up to what is possible. advice.py and plan.py do so before they report one.

    The least is that of so many of the dearest email, with no sale and, if `can_leave`, an unsubscribe.
    `firm` holds those as rewards, so a cost is below 0. The most is `firm.conversion`, the worth of one
    sale. There is no upper limit if sales have amounts of their own, or if every order counts.
    """
    least = emails * firm.email.min() + (firm.unsubscribe if can_leave else 0.0)
    most = None if firm.counts_every_order else firm.conversion
    ends = np.clip([reward.value, reward.low, reward.high], least, most)
    return Estimate(*map(float, ends + 0.0))  # Adding 0 turns -0.0 into 0.0.
