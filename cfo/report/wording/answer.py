"""Write the top of the report, which `cfo report` also prints: an answer to each of `QUESTIONS`.

The next step and its worth come first, and then any doubts. If the firm has streams (campaigns and flows),
they lead, and the questions about its sign-up drip follow. A question with no answer is left out.
"""

import math
from typing import TYPE_CHECKING

from cfo.base.formatting import percent
from cfo.base.names import CONVERTED, GROUP_NAMES, REWARD, TOO_EARLY
from cfo.base.plurals import plural
from cfo.report.wording import evidence, stream_advice, streams
from cfo.report.wording import plan as plan_words
from cfo.report.wording.names import MONTH, total
from cfo.report.wording.next_step import Step, after_own_test, next_step

if TYPE_CHECKING:
    from cfo.evidence.estimators.estimate import Estimate
    from cfo.evidence.results import Evaluation, Lift
    from cfo.report.findings import Findings

# The keys are those of `answer` in JSON.
QUESTIONS = {
    "Next": "What to do next",
    "Worth": "What that is worth",
    "Doubts": "Before you rely on this",
    "All mail": "What does our email really earn?",
    "Stop": "What should we stop?",
    "Dormant": "What should dormant people no longer get?",
    "Keep": "What clearly pays?",
    "Open": "What is still open?",
    "Drip": "What should we do next about the drip?",
    "Today": "What do new sign-ups spend now?",
    "Playbook": "What should we change?",
    "Gain": "What will that gain, and how sure is it?",
    "So far": "When will we know?",
}


def sentences(found: "Findings") -> dict[str, str]:
    """Return the answers, by the keys of `QUESTIONS`. Commands stand between backticks."""
    if not found.logs:
        return {"Today": "No logs have been read yet. Run `cfo ingest LOGS`."}
    doubts = {"Doubts": " ".join(found.doubts)} if found.doubts else {}
    if not found.streams:
        return _drip_answers(found, doubts)
    drip = _drip_answers(found, {}) if found.has_funnel else {}
    if (
        "Next" in drip
    ):  # The streams give the report's next step, so the drip's moves to its own part.
        drip = {"Drip": f"{drip.pop('Next')} {drip.pop('Worth')}", **drip}
    return {**_stream_answers(found, doubts), **drip}


def reasons_by_question(found: "Findings") -> dict[str, list[tuple[str, str]]]:
    """Return the streams that answer each question, each with the reason."""
    advice = stream_advice.advice(
        found.streams, stream_advice.Prices(found.currency, -found.unsubscribe_price)
    )
    planned = {each.stream: streams.holdout(each, found.currency) for each in found.holdouts or []}
    planned |= {each.stream: streams.too_small(each, found.currency) for each in found.too_small}
    untested = {
        each.name: f"It has no holdout. {planned.get(each.name, '')}".strip()
        for each in found.streams
        if each.verdict is None
    }
    return {
        "Stop": [*advice.stop.items(), *advice.rethink.items()],
        "Dormant": list(advice.stop_for_dormant.items()),
        "Keep": list(advice.keep.items()),
        "Open": [*advice.open.items(), *untested.items()],
    }


def _stream_answers(found: "Findings", doubts: dict[str, str]) -> dict[str, str]:
    prices = stream_advice.Prices(found.currency, -found.unsubscribe_price)
    step, worth = stream_advice.next_step(found.streams, found.holdouts, prices)
    answers = {
        key: " ".join(f"{name}: {why}" for name, why in reasons)
        for key, reasons in reasons_by_question(found).items()
        if reasons
    }
    whole = streams.whole(found.streams, found.currency)
    return {"Next": step, "Worth": worth, **doubts, "All mail": whole, **answers}


def _drip_answers(found: "Findings", doubts: dict[str, str]) -> dict[str, str]:
    assert found.logs is not None
    if not found.logs.outcomes["convert"] or found.by_day is None:
        text = (
            f"None of the {found.logs.consumers:,} sign-ups in the logs converts, so there is "
            "nothing to optimize yet. Add the orders to the logs, then run `cfo ingest` again."
        )
        return {**doubts, "Today": text}
    step, worth = next_step(found)
    return {
        "Next": step,
        "Worth": worth,
        **doubts,
        "Today": _today(found),
        "Playbook": _changes(found),
        "Gain": _gain(found),
        "So far": _verdict(found),
    }


def _today(found: "Findings") -> str:
    """Return what sign-ups earn and how many convert, as the logs show it."""
    assert found.logs and found.by_day is not None
    days = found.by_day.height  # fewer than the horizon, in a shorter log
    span = "on the day they sign up" if days == 1 else f"within {days} days"
    if found.counted:
        people = found.counted.consumers
        share = found.counted.converted / people
    else:
        people = found.logs.consumers
        share = float(found.by_day["share"].sum())
    rate = f"{percent(share)} of sign-ups convert {span}, going by {people:,} in the logs."
    drip = found.plan.value_of(found.schedule).reward if found.plan and found.schedule else None
    if not found.has_reward or not found.earned:
        return rate
    window = found.plan.window if found.plan else found.window
    text = f"You earned {found.amount(found.earned)} per sign-up"
    if window:
        text += f" in {plural(window, 'day')}"
    if found.signups_per_day:
        monthly = MONTH * found.signups_per_day * found.earned.value
        text += f", or about {total(monthly, found.currency)} a month"
    if drip and not found.earned.low <= drip.value <= found.earned.high:
        text += f". Under your drip alone, that should be {found.amount(drip)}"
    return f"{text}. Email did not cause all of that, since many would have bought anyway. {rate}"


def _own_test_alone(found: "Findings") -> Step | None:
    """Return the step that the firm's own test suggests, unless the plan has a change of its own."""
    return None if found.plan and found.plan.advises_a_change else after_own_test(found)


def _changes(found: "Findings") -> str:
    if found.in_use:
        return f"This playbook is in use. {plan_words.playbook(found.in_use)}"
    if own_test := _own_test_alone(found):
        if found.plan:
            return f"{own_test.step} The rest of the logs show nothing else to change."
        return own_test.step
    return plan_words.changes(found.plan) if found.plan else "That takes a plan: run `cfo plan`."


def _gain(found: "Findings") -> str:
    """Return what the change gains. What a test has measured is preferred to a forecast."""
    campaign, plan, lift = found.campaign, found.plan, found.tested_lift
    gain = lift.reward if lift else None
    # A new plan that is not being sent is another change than the one which was tested.
    test_is_of_the_advice = found.in_use or not plan
    if campaign and lift and gain and math.isfinite(gain.high) and test_is_of_the_advice:
        return _measured(found, campaign, lift, gain)
    if own_test := _own_test_alone(found):
        return f"{own_test.worth} Your own test measured that."
    if not plan:
        return "The live test will say." if lift else "There is no forecast until there is a plan."
    why_not = plan.value_of("playbook").why_not
    if not plan.advises_a_change and not why_not:
        return "Nothing yet, since nothing changes. A test is what can find a gain."
    forecast = plan_words.monthly_gain(plan) if plan.improvement else None
    return forecast or f"The logs give no forecast: {why_not}. A live test can measure the gain."


def _measured(found: "Findings", campaign: "Evaluation", lift: "Lift", gain: "Estimate") -> str:
    emails = {each.group: each.emails or 0 for each in campaign.groups}
    opening = "So far, the" if lift.verdict == TOO_EARLY else "The"
    per_signup = " per sign-up" if found.has_reward else ""
    return (
        f"{opening} live test shows "
        f"{found.amount(gain, signed=True)}{per_signup} over "
        f"{GROUP_NAMES[lift.over]}, with {emails['learner']:.1f} emails each in place of "
        f"{emails[lift.over]:.1f}."
    )


def _verdict(found: "Findings") -> str:
    """Return what the live test has shown so far, or when a test would show something."""
    campaign, plan = found.campaign, found.plan
    next_test = ""
    if plan and plan.test:
        next_test = plan_words.duration(plan.test, found.currency)
    elif plan and plan.no_test:
        next_test = plan.no_test
    if not campaign or not found.is_live:
        own_test = " Your own test is judged below." if campaign and campaign.experiments else ""
        return f"No live test has run.{own_test} {next_test}".strip()
    due = evidence.progress(campaign.progress) if campaign.progress else ""
    if campaign.is_audit:
        if plan and plan.advises_a_change:
            return f"The audit has shown what to change. {next_test}".strip()
        return f"The audit counts each person once their days have passed. {due}".strip()
    lift = found.tested_lift
    if lift is None:
        return "The campaign has no control group, so it can prove nothing."
    if lift.verdict != TOO_EARLY:
        sure = "There is a verdict, but see the doubts above." if found.doubts else "We know now."
        ended = due if campaign.progress and campaign.progress.has_ended else ""
        return f"{sure} {_against(found, lift)} {ended}".strip()
    return f"{_against(found, lift)} {due or 'With test_size under [live], there would be a date.'}"


def _against(found: "Findings", lift: "Lift") -> str:
    """Return the live test's verdict and gain against one control group."""
    rival = GROUP_NAMES[lift.over]
    text = f"In the live test, cfo's choice did {lift.verdict} than {rival}"
    if lift.verdict == TOO_EARLY:
        text = f"Against {rival} it is too early to tell"
    metric = CONVERTED if lift.metric == REWARD and not found.has_reward else lift.metric
    gain = evidence.effect(lift.gain, metric, found.currency)
    if gain is None:
        return f"{text}."
    if metric == REWARD:
        return f"{text}: {gain} per sign-up."
    return f"{text}: {gain} in {'conversion' if metric == CONVERTED else metric}."
