"""Choose the one thing to do next about the sign-up drip, and say what it is worth.

Each function below looks at one kind of evidence, and returns a step or None. An audit sends each email of
the firm's drip to a random half of the people. A playbook is the calendar of emails that `cfo plan`
proposes, and a live test compares it with a control group.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

from cfo.base.names import BETTER, GROUP_NAMES, REWARD, TOO_EARLY, WORSE
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.metrics import verdict_on
from cfo.report.wording import evidence
from cfo.report.wording import plan as plan_words
from cfo.report.wording.names import added_up, joined, period, total

if TYPE_CHECKING:
    from cfo.evidence.results import ArmLift, Evaluation, Lift
    from cfo.report.findings import Findings


class Step(NamedTuple):
    """This holds two pieces of text, in which commands stand between backticks."""

    step: str  # what to do
    worth: str  # what that should gain


def next_step(found: "Findings") -> Step:
    """Return the step that the firmest evidence suggests. The sources are tried in that order."""
    sources = _after_live_test, _test_the_playbook, _finish_the_audit, after_own_test, _begin_a_test
    for source in sources:
        if step := source(found):
            return step
    return Step("Run `cfo plan`.", "It says what to send instead, and what that should gain.")


def _worth(found: "Findings", gain: Estimate, rival: str) -> str:
    return added_up(gain, found.signups_per_day, rival, found.currency)


def _unknown_worth(found: "Findings") -> str:
    """Say that the worth is not known, and give a sense of what is at stake."""
    if not found.earned or found.earned.value <= 0:
        return "That is not known yet."
    people, per = period(found.signups_per_day)
    tenth = total(people * found.earned.value / 10, found.currency)
    return f"That is not known yet. Each 10% of what you earn now is about {tenth} {per}."


def _until(campaign: "Evaluation") -> str:
    date = campaign.progress and campaign.progress.date
    return f" until about {date}" if date else ""


def _has_ended(campaign: "Evaluation") -> bool:
    return bool(campaign.progress and campaign.progress.has_ended)


def _after_live_test(found: "Findings") -> Step | None:
    campaign, lift = found.campaign, found.tested_lift
    if not campaign or not lift:
        return None
    rival = GROUP_NAMES[lift.over]
    # `in_use` is the playbook, if the test follows one. Otherwise cfo chooses for each person.
    ours = "the playbook" if found.in_use else "cfo's choice"
    gain = lift.reward if lift.reward and math.isfinite(lift.reward.high) else None
    # A test may be judged by another metric, and then its verdict can differ from the money's.
    if lift.verdict not in (TOO_EARLY, verdict_on(gain, REWARD)):
        return _after_another_metric(found, lift, gain, ours)
    measured = "The live test measured that."
    if gain and lift.verdict == BETTER:
        step = f"Go on sending {ours}."
        if lift.over == "current" and found.still_drips:
            step = f"Switch everyone from your drip to {ours}."
        return Step(step, f"{_worth(found, gain, rival)} {measured}")
    if gain and lift.verdict == WORSE:
        step = "Go back to your drip." if lift.over == "current" else f"Stop sending {ours}."
        return Step(step, f"{_worth(found, gain.negated(), ours)} {measured}")
    so_far = f"{_worth(found, gain, rival)} That may be no gain." if gain else _unknown_worth(found)
    if _has_ended(campaign):
        step = f"End the test, which found no clear difference between {ours} and {rival}."
        return Step(step, so_far)
    return Step(f"Let the live test run{_until(campaign)}.", so_far)


def _after_another_metric(
    found: "Findings", lift: "Lift", gain: Estimate | None, ours: str
) -> Step:
    """Advise on a verdict by another metric, which the `gain` in money does not bear out, or not yet."""
    rival = GROUP_NAMES[lift.over]
    verdict = f"is {lift.verdict} by the metric {lift.metric}"
    worth = _worth(found, gain, rival) if gain else _unknown_worth(found)
    if gain and gain.high < 0:
        return Step(f"Stop sending {ours}: it {verdict}, but earns less than {rival}.", worth)
    if gain and gain.low > 0:
        return Step(f"Go on sending {ours}: it {verdict}, but earns more than {rival}.", worth)
    if lift.verdict == BETTER:
        step = (
            f"Go on sending {ours}, which {verdict}. "
            "Keep the test running until the money shows it too."
        )
    else:
        step = f"Stop sending {ours}, which {verdict} than {rival}."
    return Step(step, f"{worth} The money itself has no verdict yet.")


def _test_the_playbook(found: "Findings") -> Step | None:
    plan = found.plan
    if not plan or not plan.advises_a_change:
        return None
    worth = plan_words.monthly_gain(plan)
    if not worth:
        return None
    if plan.from_tests:
        changes = " ".join(f"{plan_words.change(each)}." for each in plan.from_tests)
        test_name = plan.from_tests[0].test
        return Step(f"{changes} Your own test '{test_name}' shows that this pays.", worth)
    if plan.no_test:
        step = "Switch to the playbook, since no test of it could finish at your volume."
        return Step(step, worth)
    if not plan.test:
        return None
    return Step(f"Test the playbook against {GROUP_NAMES[plan.test.against]}.", worth)


def _finish_the_audit(found: "Findings") -> Step | None:
    campaign = found.campaign
    if not campaign or not campaign.is_audit:
        return None
    if not _has_ended(campaign):
        return Step(f"Let the audit run{_until(campaign)}.", _unknown_worth(found))
    if not found.plan:
        return None
    step = "End the audit and keep your drip, since no change to it clearly gains."
    paying = [email.type for email in campaign.emails if email.effect and email.effect.low > 0]
    if paying:
        step += f" These clearly pay: {joined(paying)}."
    raising = [
        email.type
        for email in campaign.emails
        if evidence.email_verdict(email) == BETTER and email.type not in paying
    ]
    if raising:
        step += f" These raise {campaign.metric}, and are not yet shown to pay: {joined(raising)}."
    drip_gain = found.plan.value_of(found.schedule).gain if found.schedule else None
    if not drip_gain:
        return Step(step, _unknown_worth(found))
    control = campaign.main_lift.over if campaign.main_lift else "holdout"
    return Step(step, _worth(found, drip_gain, GROUP_NAMES[control]))


def after_own_test(found: "Findings") -> Step | None:
    """Return the step from the first of the firm's own A/B tests that is sound and has a clear result."""
    tests = found.campaign.experiments if found.campaign else []
    for test in tests:
        # `label` is set under `per_label`, where each campaign is a test of its own, such as one
        # of two subject lines. Once that campaign has been sent, nothing is left to change.
        if not test.is_sound or test.label:
            continue
        gains = {
            lift.arm: lift.reward
            for lift in test.lifts
            if lift.reward and _is_clear_in_money(lift, has_window=bool(found.window))
        }
        if not gains:
            continue
        best = max(gains, key=lambda arm: gains[arm].value)
        winner, loser = best, test.control
        gain = gains[best]
        if gain.value < 0:
            winner, loser = loser, winner
            gain = gain.negated()
        step = f"Use {winner} rather than {loser}, as your own test '{test.name}' shows."
        return Step(step, added_up(gain, None, loser, found.currency))
    return None


def _is_clear_in_money(lift: "ArmLift", has_window: bool) -> bool:
    """Return whether the arm has a verdict that the money bears out, and that lasts."""
    if lift.verdict == TOO_EARLY or lift.verdict != verdict_on(lift.reward, REWARD):
        return False
    # With `window` in cfo.toml, the reward counts every order of a long period. Without it, only the
    # first order counts, so the reward misses the dip after orders that were merely brought forward.
    was_borrowed = bool(lift.persistence and lift.persistence.was_borrowed)
    return has_window or not was_borrowed


def _begin_a_test(found: "Findings") -> Step | None:
    """Propose the plan's test. Its `gain` is the least that it could show, and is no forecast."""
    if not found.plan:
        return None
    if found.plan.no_test:
        step = "Go on sending as you do, since no test could finish at your volume."
        return Step(step, _unknown_worth(found))
    test = found.plan.test
    if not test:
        return Step("Go on sending as you do, until the logs show more.", _unknown_worth(found))
    people, per = period(test.signups_per_day if test.has_pace else None)
    amount = f"{total(people * test.gain, found.currency)} {per}"
    if test.algo == "audit":
        aim = "pay" if test.metric == REWARD else f"raise {test.metric}"
        return Step(
            f"Audit your drip, to learn which of its emails {aim}. It takes {plan_words.length(test)}.",
            f"Each email that turns out to lose {plan_words.share(test)} of what you earn is worth about "
            f"{amount} to drop. There may be none.",
        )
    return Step(
        f"Let cfo choose each person's emails, in a live test against {GROUP_NAMES[test.against]}.",
        f"That is not known yet. The test would show a gain of {plan_words.share(test)}, which is about "
        f"{amount}.",
    )
