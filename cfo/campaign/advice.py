"""What `plan` advises: the playbook, the forecasts that the log can bear, and the next test."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cfo.base import tuning
from cfo.base.formatting import money
from cfo.base.names import DRIP, NEW, NO_ADVICE
from cfo.campaign.grounds import UNKNOWN_SEND_TIMES, Grounds
from cfo.campaign.known_people import EPOCH, firm_of
from cfo.campaign.later_orders import what_it_rests_on
from cfo.campaign.measuring.warnings import of_borrowing
from cfo.campaign.own_splits import ShownChange
from cfo.campaign.people.forecasts.forecast import (
    BASELINE,
    Forecast,
    ForecastInputs,
    forecast,
    possible,
)
from cfo.campaign.people.forecasts.persistence import persistence_of
from cfo.campaign.people.planning.blip_fit import BlipFit
from cfo.campaign.people.planning.valuation import Leaf
from cfo.campaign.sizing import Question, own_schedule
from cfo.evidence.estimators.estimate import Estimate
from cfo.store.plans import Change, Improvement, Value


class Logged(NamedTuple):
    """Per sign-up, as in `ForecastInputs`."""

    reward: Estimate
    cost: float
    revenue: float


@dataclass(frozen=True)
class Advice:
    kind: str  # as `Plan.advice`
    playbook: list[Leaf]
    values: list[Value]
    knows_drip: bool = False  # the log can say what each of its emails is worth
    improvement: Improvement | None = None
    changes: list[Change] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    from_tests: list[Change] = field(default_factory=list)  # as `Plan.from_tests`

    @classmethod
    def without_forecast(
        cls, grounds: Grounds, shown: Sequence[ShownChange], why_not: str
    ) -> "Advice":
        """The drip, or nothing, with `why_not` in place of each figure."""
        values = [
            Value(n, None, why_not=why_not) for n in (*grounds.schedules, "playbook", "personal")
        ]
        kind = NO_ADVICE if grounds.drip is None else DRIP
        return cls(kind, [Leaf([], grounds.options.baseline)], values).following(grounds, shown)

    @classmethod
    def forecast(
        cls,
        grounds: Grounds,
        shown: Sequence[ShownChange],
        logged: Logged,
        fit: BlipFit | None,
        most_segments: int,
        seed: int,
    ) -> "Advice":
        """`fit` is of the window's orders or, without one, of those that follow the horizon too."""
        if grounds.is_blind:
            return cls.without_forecast(grounds, shown, UNKNOWN_SEND_TIMES)
        campaign, baseline = grounds.campaign, grounds.options.baseline
        today = ((campaign.logs.context.complete_until or EPOCH) - EPOCH).days + 1
        rivals = {f" shown {at}": each for at, each in enumerate(shown)}
        given = ForecastInputs(
            firm=firm_of(campaign),
            options=grounds.options,
            confounding=tuning.CONFOUNDING_IF_RANDOM if grounds.looks_random else 1.0,
            schedules=grounds.schedules,
            rivals={name: each.applied_to(baseline) for name, each in rivals.items()},
            drawn=grounds.drawn(today),
            later=fit.later_orders() if fit and campaign.reward.window else None,
            most_segments=most_segments,
            logged=logged.reward,
            logged_cost=logged.cost,
            revenue=logged.revenue,
            today=today,
            seed=seed,
        )
        found = forecast(grounds.evidence.paths, given)
        advice = _advice(grounds, found)
        if fit and not campaign.reward.window:
            whose = "The playbook" if advice.kind == NEW else "Your drip"
            fate = persistence_of(found, fit)
            advice.warnings.extend(of_borrowing(campaign, f"{whose} against no email", fate))
        advice.warnings.extend(what_it_rests_on(campaign, fit))
        unrefuted = [
            each
            for name, each in rivals.items()
            if not grounds.options.known[each.day, [each.old, each.new]].all()
            or found.gain(name, BASELINE).high > 0
        ]
        return advice.following(grounds, unrefuted)

    def following(self, grounds: Grounds, shown: Sequence[ShownChange]) -> "Advice":
        """Return the advice with each change of the firm's own tests that it does not have already."""
        advice, names = self, grounds.campaign.logs.funnel.actions
        for change in shown:
            calendars = np.stack([change.applied_to(leaf.schedule) for leaf in advice.playbook])
            fits = all(change.fits(leaf.schedule) for leaf in advice.playbook)
            if not fits or not grounds.campaign.rules.obeys(calendars).all():
                continue
            so_far = advice.improvement.gain if advice.improvement else Estimate(0, 0, 0)
            told = Change(
                change.day + 1, names[change.old], names[change.new], change.gain, change.test
            )
            advice = replace(
                advice,
                kind=NEW,
                playbook=[
                    Leaf(leaf.conditions, each)
                    for leaf, each in zip(advice.playbook, calendars, strict=True)
                ],
                values=_with_gain(advice.values, change.gain),
                improvement=Improvement(_name_of_drip(grounds), so_far.plus(change.gain)),
                changes=[each for each in advice.changes if each.day != told.day],
                from_tests=[*advice.from_tests, told],
            )
        return advice

    def question(self, grounds: Grounds) -> Question:
        """What the next test is to show: a new playbook's gain, or else what the drip's emails are worth."""
        campaign, drip = grounds.campaign, grounds.drip
        gain = self.improvement.gain if self.improvement and self.kind == NEW else None
        algo = "playbook" if self.kind == NEW else "personal"
        if grounds.audited_days.any() and not (self.knows_drip or grounds.has_finished_an_audit):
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


def _name_of_drip(grounds: Grounds) -> str:
    return grounds.campaign.live.schedule or "logged"


def _with_gain(values: list[Value], gain: Estimate) -> list[Value]:
    """Add a test's gain to the playbook's forecast. That of `personal` is at least as high."""
    found = {each.policy: each for each in values}
    playbook, personal = found["playbook"], found["personal"]
    reward, over_none = (each and each.plus(gain) for each in (playbook.reward, playbook.gain))
    found["playbook"] = replace(playbook, reward=reward, gain=over_none)
    if reward and personal.reward and personal.reward.value < reward.value:
        found["personal"] = replace(personal, reward=reward, gain=over_none)
    return list(found.values())


def _advice(grounds: Grounds, found: Forecast) -> Advice:
    policies = (*grounds.schedules, "playbook", "personal")
    names = grounds.campaign.logs.funnel.actions
    gaps = {n: grounds.why_not(found.uses[n], grounds.schedules.get(n)) for n in policies}
    gaps["personal"] = gaps["none"] or gaps["playbook"] or gaps["personal"]
    kind, warnings = NEW, []
    if found.is_baseline and grounds.drip is not None:
        kind = DRIP
    elif found.is_baseline and gaps["none"]:
        kind = NO_ADVICE
    elif found.is_baseline and (most := found.gain("logged", "none").high) >= 0:
        kind = NO_ADVICE
        warnings.append(
            "No email clearly pays yet, which does not show that none does: today's sending may add "
            f"up to {money(most, currency=grounds.campaign.currency)} per sign-up. Test that with a "
            "holdout before you stop sending."
        )
    changes = [
        Change(day + 1, names[old], names[new], gain)
        for name, (day, old, new) in found.changes.items()
        if (gain := found.gain(name, BASELINE)).value > 0
    ]
    return Advice(
        kind,
        found.playbook,
        [_value(name, grounds, found, gaps) for name in policies],
        grounds.has_tested_drip and (kind == NEW or found.gain(BASELINE, "none").low > 0),
        _improvement(grounds, found, gaps),
        changes,
        warnings,
    )


def _value(name: str, grounds: Grounds, found: Forecast, gaps: dict[str, str | None]) -> Value:
    if gaps[name]:
        return Value(name, None, why_not=gaps[name])
    emails = int(found.uses[name][:, 1:].any(axis=1).sum())
    can_leave = bool(emails or grounds.evidence.paths.background.any())
    reward = possible(found.reward(name), found.gains.given.firm, emails, can_leave)
    gain = None if gaps["none"] or name == "none" else found.gain(name, "none")
    return Value(name, reward, gain, is_levelled=found.is_levelled(name))


def _improvement(
    grounds: Grounds, found: Forecast, gaps: dict[str, str | None]
) -> Improvement | None:
    """A change to the drip is known even where the days that it leaves alone are not."""
    if gaps["playbook"] and found.is_baseline:
        return None
    if grounds.drip is not None:
        return Improvement(_name_of_drip(grounds), found.gain("playbook", BASELINE))
    if gaps["playbook"]:
        return Improvement("none", found.gain("playbook", "none"))
    own = own_schedule(grounds.campaign)
    over = own if own and not gaps[own] else "logged"
    return Improvement(over, found.gain("playbook", over))
