"""What `plan` advises: the playbook, the forecasts that the log can bear, and the next test."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cfo.base import tuning
from cfo.base.formatting import money
from cfo.estimators.estimate import Estimate
from cfo.live.campaign import Campaign
from cfo.live.known_people import EPOCH, KnownPeople, drip_of, evidence_of, firm_of
from cfo.live.sizing import Question, own_schedule
from cfo.people.forecasts.checking import Drawn
from cfo.people.forecasts.forecast import BASELINE, Forecast, ForecastInputs, forecast, possible
from cfo.people.forecasts.sending import Past, cell_counts
from cfo.people.planning.options import Options
from cfo.people.planning.valuation import Leaf
from cfo.people.rules.facts import Facts, event_counts
from cfo.people.rules.tried import Tried
from cfo.store.plans import DRIP, NEW, NO_ADVICE, Change, Improvement, Value

_UNKNOWN_SEND_TIMES = "the log cannot show when an unsent email would have gone"


class Grounds:
    """What the log and cfo.toml give a plan to stand on."""

    def __init__(self, campaign: Campaign, known: KnownPeople, tried: Tried) -> None:
        self.campaign, self.decided, rules = campaign, known.decided, campaign.rules
        self.evidence = evidence = evidence_of(campaign, known)
        paths, past = evidence.paths, evidence.past
        nothing = np.zeros(paths.horizon, np.int8)
        named = {name: campaign.schedule(name) for name in campaign.config.schedules}
        self.schedules = {n: rules.written(each) for n, each in ({"none": nothing} | named).items()}
        self.drip = drip_of(campaign, past)
        baseline = rules.written(nothing if self.drip is None else self.drip)
        tried = tried.widened_by(baseline).with_runs_of([*self.schedules.values()])
        cells = past.known(paths.trusted)
        # Without send times only cfo's own draws compare like with like, and the past must not outweigh them.
        is_own = paths.weight @ (known.decided & paths.known).sum(axis=1) > tuning.NEARLY_ALL * (
            paths.weight @ paths.seen
        )
        self.is_blind = not campaign.logs.context.send_times.is_known and not is_own
        self.options = Options(rules, tried, cells & (not self.is_blind), baseline)

    @property
    def is_randomised(self) -> bool:
        """Whether every choice between actions that the log shows was a draw."""
        paths, width = self.evidence.paths, len(self.campaign.rules.actions)
        has_choice = self.options.known.sum(axis=1) > 1
        drawn = cell_counts(paths, paths.trusted, width, weighted=False) >= tuning.LEAST_PEOPLE
        if has_choice.any() and (drawn | ~self.options.known)[has_choice].all():
            return True
        is_trusted = paths.weight @ (paths.trusted & paths.known).sum(axis=1)
        return bool(is_trusted > tuning.NEARLY_ALL * (paths.weight @ paths.seen))

    @property
    def audited_days(self) -> np.ndarray:
        """[day]: whether an audit would draw there."""
        return (self.options.baseline > 0) & (self.campaign.rules.always == 0)

    def drawn(self, today: int) -> Drawn | None:
        """The past's people or cfo's own, whichever had more of their emails varied."""
        paths, past, known = self.evidence.paths, self.evidence.past, self.options.known
        is_whole = (paths.start + paths.horizon <= today) & (paths.seen > 0)
        is_own, most, found = self.decided.any(axis=1), 0.0, None
        for era in (is_whole & ~is_own, is_whole & is_own):
            counts = cell_counts(paths, era[:, None], len(past.actions), weighted=False)
            varies = known & (counts >= tuning.LEAST_PEOPLE)
            varies &= varies.sum(axis=1, keepdims=True) > 1
            if (varied := (counts * varies).sum() - (counts * varies).max(axis=1).sum()) > most:
                most, found = varied, (era, varies)
        if found is None:
            return None
        era, varies = found
        people = paths[np.flatnonzero(era)]
        if (era & is_own).any():
            past = Past(people, people.known, past.types, past.signals)
        is_fair = not past.targeted and not past.is_split.any()
        return Drawn(people, varies, is_fair, bool(era.sum() == is_whole.sum()))

    def why_not(self, uses: np.ndarray, schedule: np.ndarray | None) -> str | None:
        """Why a policy has no forecast. `uses` is as in `Forecast`."""
        names, paths = self.campaign.logs.funnel.actions, self.evidence.paths
        if self.is_blind:
            return _UNKNOWN_SEND_TIMES
        if uses[tuning.MOST_DAYS :, 1:].any():
            return f"cfo values emails up to day {tuning.MOST_DAYS} only"
        for day, action in np.argwhere(uses & ~self.options.known)[:1]:
            what = f"got {names[action]}" if action else "went without an email"
            counts = cell_counts(paths, paths.known, len(names), weighted=False)[day]
            if counts[action] < max(
                tuning.LEAST_PEOPLE, (1 - tuning.NEARLY_ALL) * counts.sum() * (not action)
            ):
                return f"hardly anyone {what} on day {day + 1}"
            return f"those who {what} on day {day + 1} were not drawn at random"
        if schedule is not None and not self.options.tried.covers(schedule[None])[0]:
            return "hardly anyone was mailed so often, or on those days"
        return None

    def idle_conditions(self) -> Iterator[str]:
        """A misspelt value makes a condition false for everyone, and no error."""
        paths, rules = self.evidence.paths, self.campaign.rules
        if not rules.when or not len(paths):
            return
        everyone, counts = np.arange(len(paths)), event_counts(paths, len(rules.actions))
        at_last = Facts(paths.attributes, everyone, 0 * everyone, paths.has_signalled, counts)
        at_first = replace(at_last, signals=at_last.signals & False, counts=0 * counts)
        for action, condition in rules.when.items():
            moments = (
                replace(f, day=f.day + d) for d in range(paths.horizon) for f in (at_first, at_last)
            )
            if not any(condition(each).any() for each in moments):
                name = self.campaign.logs.funnel.actions[action]
                yield f"when.{name} under [live] holds for nobody in the logs. Check its values."


@dataclass(frozen=True)
class Advice:
    kind: str  # as `Plan.advice`
    playbook: list[Leaf]
    values: list[Value]
    knows_drip: bool = False  # the log can say what each of its emails is worth
    improvement: Improvement | None = None
    changes: list[Change] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def without_forecast(cls, grounds: Grounds, why_not: str) -> "Advice":
        values = [
            Value(n, None, why_not=why_not) for n in (*grounds.schedules, "playbook", "personal")
        ]
        kind = NO_ADVICE if grounds.drip is None else DRIP
        return cls(kind, [Leaf([], grounds.options.baseline)], values)

    @classmethod
    def forecast(
        cls, grounds: Grounds, logged: Estimate, logged_cost: float, most_segments: int, seed: int
    ) -> "Advice":
        if grounds.is_blind:
            return cls.without_forecast(grounds, _UNKNOWN_SEND_TIMES)
        campaign = grounds.campaign
        today = ((campaign.logs.context.complete_until or EPOCH) - EPOCH).days + 1
        given = ForecastInputs(
            firm_of(campaign),
            grounds.options,
            tuning.CONFOUNDING_IF_RANDOM if grounds.evidence.past.looks_random else 1.0,
            grounds.schedules,
            grounds.drawn(today),
            most_segments,
            logged,
            logged_cost,
            today,
            seed,
        )
        return _advice(grounds, forecast(grounds.evidence.paths, given))

    def question(self, grounds: Grounds) -> Question:
        campaign, drip = grounds.campaign, grounds.drip
        gain = self.improvement.gain if self.improvement and self.kind == NEW else None
        algo = "playbook" if self.kind == NEW else "personal"
        if grounds.audited_days.any() and not self.knows_drip:
            algo = "audit"
        unnamed = None
        if drip is not None and not campaign.live.schedule:
            names = campaign.logs.funnel.actions
            unnamed = {
                int(day) + 1: names[drip[day]]
                for day in np.flatnonzero(grounds.options.baseline * drip)
            }
        has_drip = drip is not None or bool(campaign.config.schedules)
        is_sized = algo == "playbook" and gain is not None and gain.low > 0
        return Question(algo, has_drip, gain.value if gain and is_sized else None, unnamed)


def _advice(grounds: Grounds, found: Forecast) -> Advice:
    campaign, paths, names = (
        grounds.campaign,
        grounds.evidence.paths,
        grounds.campaign.logs.funnel.actions,
    )
    policies = (*grounds.schedules, "playbook", "personal")
    gaps = {n: grounds.why_not(found.uses[n], grounds.schedules.get(n)) for n in policies}
    gaps["personal"] = gaps["none"] or gaps["playbook"] or gaps["personal"]

    def value(name: str) -> Value:
        if gaps[name]:
            return Value(name, None, why_not=gaps[name])
        emails = int(found.uses[name][:, 1:].any(axis=1).sum())
        can_leave = bool(emails or (paths.left >= 0).any())
        reward = possible(found.reward(name), found.given.firm, emails, can_leave)
        gain = None if gaps["none"] or name == "none" else found.gain(name, "none")
        return Value(name, reward, gain, is_levelled=found.is_levelled(name))

    kind, warnings = (
        NEW if not found.is_baseline else NO_ADVICE if grounds.drip is None else DRIP,
        [],
    )
    sent_adds = found.gain("logged", "none")
    if kind == NO_ADVICE and not gaps["none"]:
        if sent_adds.high < 0:
            kind = NEW
        else:
            most = money(sent_adds.high, currency=campaign.currency)
            warnings.append(
                "No email clearly pays yet, which does not show that none does: today's sending may "
                f"add up to {most} per sign-up. Test that with a holdout before you stop sending."
            )
    own, improvement = own_schedule(campaign), None
    if grounds.drip is not None:
        if not gaps["playbook"] or kind == NEW:
            over = campaign.live.schedule or "logged"
            improvement = Improvement(over, found.gain("playbook", BASELINE))
    elif not gaps["playbook"]:
        over = own if own and not gaps[own] else "logged"
        improvement = Improvement(over, found.gain("playbook", over))
    changes = [
        Change(day + 1, names[old], names[new], Estimate.normal(gain, deviation))
        for day, old, new, gain, deviation in found.changes
    ]
    days = np.flatnonzero(grounds.audited_days)
    is_tested = (
        grounds.options.known[days, 0] & grounds.options.known[days, grounds.options.baseline[days]]
    )
    knows_drip = bool(is_tested.all()) and (kind == NEW or found.gain(BASELINE, "none").low > 0)
    values = [value(name) for name in policies]
    return Advice(kind, found.playbook, values, knows_drip, improvement, changes, warnings)
