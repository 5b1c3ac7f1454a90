"""Turn a forecast into what `cfo plan` advises.

The advice is a playbook, with a forecast for each policy that the log has evidence on. Changes that
the firm's own tests have shown to gain are then applied on top of it. Last, the advice says which
question the next live test should answer. The *baseline* is the firm's drip, or else no email.

A playbook is a list of leaves, each a segment of people with its schedule of emails. The policies are
`none`, the schedules of cfo.toml, `playbook`, and `personal`, which chooses for each person. An *audit*
is a live test that withholds each email of the drip at random.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cfo.base import tuning
from cfo.base.formatting import money
from cfo.base.names import DRIP, NEW, NO_ADVICE
from cfo.campaign.known_people import EPOCH, firm_of
from cfo.campaign.later_orders import what_it_rests_on
from cfo.campaign.measuring.warnings import of_borrowing
from cfo.campaign.own_splits import ShownChange
from cfo.campaign.people.forecasts.forecast import (
    BASELINE,
    Forecast,
    ForecastInputs,
    Internal,
    forecast,
    possible,
)
from cfo.campaign.people.forecasts.persistence import persistence_of
from cfo.campaign.people.planning.blip_fit import BlipFit
from cfo.campaign.people.planning.valuation import Leaf
from cfo.campaign.plan_context import UNKNOWN_SEND_TIMES, PlanContext
from cfo.campaign.sizing import Question, own_schedule
from cfo.evidence.estimators.estimate import Estimate
from cfo.store.plans import Change, Improvement, Value


class Logged(NamedTuple):
    """This holds what the logged sending earned, per sign-up."""

    reward: Estimate
    cost: float  # what its emails and unsubscribes took off the reward
    revenue: float  # what its first purchases within the horizon brought in


@dataclass(frozen=True)
class Advice:
    """This holds the playbook, the forecasts and the warnings that go into a `Plan`."""

    kind: str  # `NEW` to send the playbook, `DRIP` to keep the firm's own, or `NO_ADVICE`
    playbook: list[Leaf]
    values: list[Value]
    knows_drip: bool = False  # the log can say what each email of the drip is worth
    improvement: Improvement | None = None
    changes: list[Change] = field(default_factory=list)  # single ones that are worth a test
    warnings: list[str] = field(default_factory=list)
    from_tests: list[Change] = field(default_factory=list)  # that the playbook has adopted

    @classmethod
    def without_forecast(
        cls, context: PlanContext, shown: Sequence[ShownChange], why_not: str
    ) -> "Advice":
        """Advise the baseline, with the reason `why_not` in place of each forecast."""
        values = [
            Value(name, None, why_not=why_not)
            for name in (*context.schedules, "playbook", "personal")
        ]
        kind = NO_ADVICE if context.drip is None else DRIP
        return cls(kind, [Leaf([], context.options.baseline)], values).following(context, shown)

    @classmethod
    def forecast(
        cls,
        context: PlanContext,
        shown: Sequence[ShownChange],
        logged: Logged,
        fit: BlipFit | None,
        most_segments: int,
        seed: int,
    ) -> "Advice":
        """Fit the model, and advise the playbook that it finds.

        `shown` are the changes to the drip that the firm's own tests have shown to gain. `fit`
        estimates the effects on later orders. If the reward has a window, they count in the forecast.
        If not, they only serve to warn of a gain that does not last.
        """
        if context.is_blind:  # The log hides its send times, and has no draws of cfo's own.
            return cls.without_forecast(context, shown, UNKNOWN_SEND_TIMES)
        campaign, baseline = context.campaign, context.options.baseline
        today = ((campaign.logs.context.complete_until or EPOCH) - EPOCH).days + 1
        rivals = {Internal("shown", at): each for at, each in enumerate(shown)}
        given = ForecastInputs(
            firm=firm_of(campaign),
            options=context.options,
            confounding=tuning.CONFOUNDING_IF_RANDOM if context.looks_random else 1.0,
            schedules=context.schedules,
            rivals={name: each.applied_to(baseline) for name, each in rivals.items()},
            trial=context.trial_sample(today),
            later=fit.later_orders() if fit and campaign.reward.window else None,
            most_segments=most_segments,
            logged=logged.reward,
            logged_cost=logged.cost,
            revenue=logged.revenue,
            today=today,
            seed=seed,
        )
        result = forecast(context.evidence.paths, given)
        advice = _advice(context, result)
        if fit and not campaign.reward.window:
            whose = "The playbook" if advice.kind == NEW else "Your drip"
            persistence = persistence_of(result, fit)
            advice.warnings.extend(of_borrowing(campaign, f"{whose} against no email", persistence))
        advice.warnings.extend(what_it_rests_on(campaign, fit))
        # A test's change is dropped only if the model has evidence on it, and finds that it clearly loses.
        unrefuted = [
            each
            for name, each in rivals.items()
            if not context.options.has_evidence[each.day, [each.old, each.new]].all()
            or result.gain(name, BASELINE).high > 0
        ]
        return advice.following(context, unrefuted)

    def following(self, context: PlanContext, shown: Sequence[ShownChange]) -> "Advice":
        """Return the advice with each change of the firm's own tests that it does not have already.

        A change is taken only if it fits every segment's schedule and breaks no rule of [live]. Its gain
        is then added to the forecasts. It never repeats an email, since it fits only a schedule that
        lacks its new type.
        """
        advice = self
        names = context.campaign.logs.funnel.actions
        # An arm that added an email had one more than the drip. Several such tests do not show that
        # people bear all of their emails together.
        most_emails = max(context.support.emails, np.count_nonzero(context.options.baseline) + 1)
        for change in shown:
            schedules = np.stack([change.applied_to(leaf.schedule) for leaf in advice.playbook])
            fits = all(change.fits(leaf.schedule) for leaf in advice.playbook)
            if not fits or not context.campaign.rules.obeys(schedules).all():
                continue
            if np.count_nonzero(schedules, axis=1).max() > most_emails:
                continue
            so_far = advice.improvement.gain if advice.improvement else Estimate(0, 0, 0)
            adopted = Change(
                day=change.day + 1,
                old=names[change.old],
                new=names[change.new],
                gain=change.gain,
                test=change.test,
            )
            advice = replace(
                advice,
                kind=NEW,
                playbook=[
                    Leaf(leaf.conditions, each)
                    for leaf, each in zip(advice.playbook, schedules, strict=True)
                ],
                values=_with_gain(advice.values, change.gain),
                improvement=Improvement(_name_of_drip(context), so_far.plus(change.gain)),
                changes=[each for each in advice.changes if each.day != adopted.day],
                from_tests=[*advice.from_tests, adopted],
            )
        return advice

    def question(self, context: PlanContext) -> Question:
        """Return what the next test is to show: a new playbook's gain, or each drip email's worth."""
        campaign, drip = context.campaign, context.drip
        gain = self.improvement.gain if self.improvement and self.kind == NEW else None
        algo = "playbook" if self.kind == NEW else "personal"
        if context.audited_days.any() and not (self.knows_drip or context.has_finished_an_audit):
            algo = "audit"
        # If the log shows a drip that [live] does not name, the test's advice lists its emails by day.
        unnamed = None
        if drip is not None and not campaign.live.schedule:
            names = campaign.logs.funnel.actions
            unnamed = {
                int(day) + 1: names[drip[day]]
                for day in np.flatnonzero(context.options.baseline * drip)
            }
        has_drip = drip is not None or bool(campaign.config.schedules)
        is_sized = algo == "playbook" and gain is not None and gain.low > 0
        return Question(
            algo=algo,
            has_drip=has_drip,
            forecast_gain=gain.value if gain and is_sized else None,
            unnamed_drip=unnamed,
        )


def _name_of_drip(context: PlanContext) -> str:
    return context.campaign.live.schedule or "logged"


def _with_gain(values: list[Value], gain: Estimate) -> list[Value]:
    """Add a test's gain to the playbook's forecast, and keep that of `personal` at least as high."""
    by_policy = {each.policy: each for each in values}
    playbook, personal = by_policy["playbook"], by_policy["personal"]
    reward = playbook.reward.plus(gain) if playbook.reward else None
    over_none = playbook.gain.plus(gain) if playbook.gain else None
    by_policy["playbook"] = replace(playbook, reward=reward, gain=over_none)
    if reward and personal.reward and personal.reward.value < reward.value:
        by_policy["personal"] = replace(personal, reward=reward, gain=over_none)
    return list(by_policy.values())


def _advice(context: PlanContext, result: Forecast) -> Advice:
    """Return the advice of the forecast alone, before the firm's own tests are applied."""
    policies = (*context.schedules, "playbook", "personal")
    names = context.campaign.logs.funnel.actions
    why_not = {
        name: context.why_not(result.uses[name], context.schedules.get(name)) for name in policies
    }
    # `personal` has a forecast only if sending nothing and the playbook both have one.
    why_not["personal"] = why_not["none"] or why_not["playbook"] or why_not["personal"]
    kind = NEW
    warnings = []
    if result.is_baseline and context.drip is not None:
        kind = DRIP
    elif result.is_baseline and why_not["none"]:
        kind = NO_ADVICE
    elif result.is_baseline:
        # Sending nothing is advised only if today's sending clearly loses.
        most = result.gain("logged", "none").high
        if most >= 0:
            kind = NO_ADVICE
            warnings.append(
                "No email clearly pays yet, which does not show that none does: today's sending may add "
                f"up to {money(most, currency=context.campaign.currency)} per sign-up. Test that with a "
                "holdout before you stop sending."
            )
    changes = []
    for key, (day, old, new) in result.changes.items():
        gain = result.gain(key, BASELINE)
        if gain.value > 0:
            changes.append(Change(day=day + 1, old=names[old], new=names[new], gain=gain))
    # A drip that was tested, but neither clearly pays nor was improved, still needs its audit.
    knows_drip = context.has_tested_drip and (kind == NEW or result.gain(BASELINE, "none").low > 0)
    return Advice(
        kind=kind,
        playbook=result.playbook,
        values=[_value(name, context, result, why_not) for name in policies],
        knows_drip=knows_drip,
        improvement=_improvement(context, result, why_not),
        changes=changes,
        warnings=warnings,
    )


def _value(
    name: str, context: PlanContext, result: Forecast, why_not: dict[str, str | None]
) -> Value:
    """Return a policy's forecast, or the reason why it has none."""
    if why_not[name]:
        return Value(name, None, why_not=why_not[name])
    # The worst case has an email on each day on which the policy sends any. Even with none, people can
    # unsubscribe from background mail, which is the mail that cfo does not choose.
    emails = int(result.uses[name][:, 1:].any(axis=1).sum())
    can_leave = bool(emails or context.evidence.paths.background.any())
    reward = possible(result.reward(name), result.gains.given.firm, emails, can_leave)
    gain = None if why_not["none"] or name == "none" else result.gain(name, "none")
    return Value(name, reward, gain, is_levelled=result.is_levelled(name))


def _improvement(
    context: PlanContext, result: Forecast, why_not: dict[str, str | None]
) -> Improvement | None:
    """Return the playbook's gain over the firm's present sending, if the log can say.

    A change to the drip can be valued even where the days that it leaves alone cannot.
    """
    if why_not["playbook"] and result.is_baseline:
        return None
    if context.drip is not None:
        return Improvement(_name_of_drip(context), result.gain("playbook", BASELINE))
    if why_not["playbook"]:
        return Improvement("none", result.gain("playbook", "none"))
    schedule = own_schedule(context.campaign)
    over = schedule if schedule and not why_not[schedule] else "logged"
    return Improvement(over, result.gain("playbook", over))
