"""The report's opening: what today's sending earns, what the playbook should, and what is proven."""

import math

from cfo.base.formatting import percent
from cfo.live.evidence.evaluate import TOO_EARLY, Lift
from cfo.report.findings import Findings

RIVALS = {"current": "your schedule", "holdout": "no email", "random": "random emails"}


def sentences(found: Findings) -> list[tuple[str, str]]:
    """(heading, text). Commands stand between backticks."""
    if not found.logs:
        return [("Today", "No logs have been read yet. Run `cfo ingest LOGS`.")]
    logs, horizon = found.logs, found.logs.funnel.horizon
    if found.by_day is not None:
        horizon = found.by_day.height  # fewer, in a log that is shorter than the horizon
    span = "on the day they sign up" if horizon == 1 else f"within {horizon} days"
    doubts = [("Doubts", " ".join(logs.lasting_doubts))] if logs.lasting_doubts else []
    if not logs.outcomes["convert"] or found.by_day is None:
        text = (
            f"None of the {logs.consumers:,} sign-ups in the logs converts {span}, so there is "
            "nothing to optimize yet. Add the orders to the logs, then run `cfo ingest` again."
        )
        return [("Today", text), *doubts]
    share = percent(float(found.by_day["share"].sum()))
    rate = f"{share} of sign-ups convert {span}, going by {logs.consumers:,} in the logs."
    lines = [("Today", f"{_earned(found)} {rate}".strip()), ("Playbook", _promised(found))]
    return [*lines, *_shown(found), *doubts]


def _earned(found: Findings) -> str:
    if not found.has_reward or not found.earned:
        return ""
    text = f"The logged sending earned {found.amount(found.earned)} per sign-up"
    text += " before the plan." if found.plan and found.plan_is_stale else "."
    if found.plan and found.schedule and (own := found.plan.value_of(found.schedule).reward):
        text += f" Your schedule “{found.schedule}” alone should earn {found.amount(own)}."
    return text


def _promised(found: Findings) -> str:
    plan = found.plan
    if not plan:
        return "Run `cfo plan` to learn what to send instead, and what that should earn."
    value = plan.value_of("playbook")
    if value.reward is None:
        return f"The logs cannot say what it would earn: {value.why_not}. A live test can."
    verb = "earn" if found.has_reward else "convert"
    text = f"It should {verb} {found.amount(value.reward)}{' per sign-up' * found.has_reward}"
    if all(set(each.actions) == {"none"} for each in plan.playbook):
        return f"Send nothing, since none of the emails shows a clear gain. {text}."
    if value.gain is None:
        return f"{text}. That is a forecast, not proof."
    text += f", or {found.amount(value.gain, signed=True)} over no email."
    if plan.basis != "randomised":
        return (
            f"{text} Past emails were not drawn at random, so only a live test can establish that."
        )
    sure = "and a clear gain" if value.gain.low > 0 else "and may be no gain at all"
    return f"{text} That is a forecast, {sure}."


def _shown(found: Findings) -> list[tuple[str, str]]:
    if not found.campaign or not found.is_live:
        test = found.plan.test.describe() if found.plan and found.plan.test else ""
        return [("So far", f"No live test has run. {test}".strip())]
    lifts = {each.over: each for each in found.campaign.lifts if each.verdict != "no such group"}
    said = [_against(found, lifts[name]) for name in RIVALS if name in lifts]
    said = said or ["The campaign has no control group, so it can prove nothing."]
    said += [found.campaign.progress.describe()] if found.campaign.progress else []
    own = [
        text
        for text in found.campaign.warnings
        if found.logs and text not in found.logs.lasting_doubts
    ]
    return [("So far", " ".join([*said, *own]))]


def _against(found: Findings, lift: Lift) -> str:
    rival, gain = RIVALS[lift.over], lift.reward if found.has_reward else lift.conversion
    text = f"In the live test, cfo did {lift.verdict} than {rival}"
    if lift.verdict == TOO_EARLY:
        text = f"Against {rival} it is too early to tell"
    if gain is None or not math.isfinite(gain.high):
        return f"{text}."
    return f"{text}: {found.amount(gain, signed=True)}{' per sign-up' * found.has_reward}."
