"""What to do next, and what that is worth. Commands stand between backticks."""

import math
from typing import TYPE_CHECKING

from cfo.base.names import BETTER, GROUP_NAMES, REWARD, TOO_EARLY
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.metrics import verdict_on
from cfo.report.wording import evidence
from cfo.report.wording import plan as plan_words
from cfo.report.wording.names import added_up, joined, period, total

if TYPE_CHECKING:
    from cfo.evidence.results import Evaluation, Lift
    from cfo.report.findings import Findings

Step = tuple[str, str]  # the step, and its worth


def next_step(found: "Findings") -> Step:
    """The firmest evidence comes first: a live test, a forecast, the firm's own test, and then none."""
    steps = _after_live_test, _test_the_playbook, _finish_the_audit, after_own_test, _begin_a_test
    first = "Run `cfo plan`.", "It says what to send instead, and what that should gain."
    return next(filter(None, (step(found) for step in steps)), first)


def _worth(found: "Findings", gain: Estimate, rival: str) -> str:
    return added_up(gain, found.signups_per_day, rival, found.currency)


def _at_stake(found: "Findings") -> str:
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
    campaign = found.campaign
    if not campaign or not (lift := found.tested_lift):
        return None
    rival, ours = GROUP_NAMES[lift.over], "the playbook" if found.in_use else "cfo's choice"
    gain = lift.reward if lift.reward and math.isfinite(lift.reward.high) else None
    by_money = verdict_on(gain, REWARD)
    measured = "The live test measured that."
    if lift.verdict != by_money and lift.verdict != TOO_EARLY:
        return _after_another_metric(found, lift, gain, ours)
    if gain and lift.verdict == "better":
        switches = lift.over == "current" and found.still_drips
        step = (
            f"Switch everyone from your drip to {ours}." if switches else f"Go on sending {ours}."
        )
        return step, f"{_worth(found, gain, rival)} {measured}"
    if gain and lift.verdict == "worse":
        step = "Go back to your drip." if lift.over == "current" else f"Stop sending {ours}."
        return step, f"{_worth(found, gain.negated(), ours)} {measured}"
    so_far = f"{_worth(found, gain, rival)} That may be no gain." if gain else _at_stake(found)
    if _has_ended(campaign):
        return f"End the test, which found no clear difference between {ours} and {rival}.", so_far
    return f"Let the live test run{_until(campaign)}.", so_far


def _after_another_metric(
    found: "Findings", lift: "Lift", gain: Estimate | None, ours: str
) -> Step:
    """The verdict goes by another metric, and the money does not bear it out, or not yet."""
    rival, shown = GROUP_NAMES[lift.over], f"is {lift.verdict} by the metric {lift.metric}"
    worth = _worth(found, gain, rival) if gain else _at_stake(found)
    if gain and gain.high < 0:
        return f"Stop sending {ours}: it {shown}, but earns less than {rival}.", worth
    if gain and gain.low > 0:
        return f"Go on sending {ours}: it {shown}, but earns more than {rival}.", worth
    if lift.verdict == "better":
        step = f"Go on sending {ours}, which {shown}. Keep the test running until the money shows it too."
    else:
        step = f"Stop sending {ours}, which {shown} than {rival}."
    return step, f"{worth} The money itself has no verdict yet."


def _test_the_playbook(found: "Findings") -> Step | None:
    plan = found.plan
    if not plan or not plan.advises_a_change or not (gain := plan_words.monthly_gain(plan)):
        return None
    if plan.from_tests:
        changes = " ".join(f"{plan_words.change(each)}." for each in plan.from_tests)
        return f"{changes} Your own test '{plan.from_tests[0].test}' shows that this pays.", gain
    if plan.no_test:
        return "Switch to the playbook, since no test of it could finish at your volume.", gain
    if not plan.test:
        return None
    return f"Test the playbook against {GROUP_NAMES[plan.test.against]}.", gain


def _finish_the_audit(found: "Findings") -> Step | None:
    campaign = found.campaign
    if not campaign or not campaign.is_audit:
        return None
    if not _has_ended(campaign):
        return f"Let the audit run{_until(campaign)}.", _at_stake(found)
    if not found.plan:
        return None
    lift = campaign.main_lift
    paying = [each.type for each in campaign.emails if each.effect and each.effect.low > 0]
    shown = f" These clearly pay: {joined(paying)}." if paying else ""
    raising = [
        each.type
        for each in campaign.emails
        if evidence.email_verdict(each) == BETTER and each.type not in paying
    ]
    if raising:
        shown += f" These raise {campaign.metric}, and are not yet shown to pay: {joined(raising)}."
    worth = _at_stake(found)
    if found.schedule and (gain := found.plan.value_of(found.schedule).gain):
        worth = _worth(found, gain, GROUP_NAMES[lift.over if lift else "holdout"])
    return f"End the audit and keep your drip, since no change to it clearly gains.{shown}", worth


def after_own_test(found: "Findings") -> Step | None:
    """The first sound test of the firm's own that has a verdict. A gain that was only borrowed is none."""
    for test in found.campaign.experiments if found.campaign else []:
        gains = {
            each.arm: each.reward
            for each in test.lifts
            if each.reward and each.verdict == verdict_on(each.reward, REWARD) != TOO_EARLY
            if found.window or not (each.persistence and each.persistence.was_borrowed)
        }
        if (
            not gains or not test.is_sound or test.label
        ):  # One email's test is over once it is sent.
            continue
        best = max(gains, key=lambda arm: gains[arm].value)
        winner, loser, gain = best, test.control, gains[best]
        if gain.value < 0:
            winner, loser, gain = loser, winner, gain.negated()
        step = f"Use {winner} rather than {loser}, as your own test '{test.name}' shows."
        return step, added_up(gain, None, loser, found.currency)
    return None


def _begin_a_test(found: "Findings") -> Step | None:
    if not found.plan:
        return None
    if found.plan.no_test:
        return "Go on sending as you do, since no test could finish at your volume.", _at_stake(
            found
        )
    if not (test := found.plan.test):
        return "Go on sending as you do, until the logs show more.", _at_stake(found)
    people, per = period(test.signups_per_day if test.has_pace else None)
    amount = f"{total(people * test.gain, found.currency)} {per}"
    if test.algo == "audit":
        aim = "pay" if test.metric == REWARD else f"raise {test.metric}"
        return (
            f"Audit your drip, to learn which of its emails {aim}. It takes {plan_words.length(test)}.",
            f"Each email that turns out to lose {plan_words.share(test)} of what you earn is worth about "
            f"{amount} to drop. There may be none.",
        )
    return (
        f"Let cfo choose each person's emails, in a live test against {GROUP_NAMES[test.against]}.",
        f"That is not known yet. The test would show a gain of {plan_words.share(test)}, which is about "
        f"{amount}.",
    )
