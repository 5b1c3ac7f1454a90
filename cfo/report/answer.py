"""The report's first screen: what is doubtful, and the answers to four questions."""

import math

from cfo.base.formatting import GROUP_NAMES, percent, roughly
from cfo.live.evidence.evaluate import Lift
from cfo.live.evidence.verdicts import TOO_EARLY
from cfo.mdp.funnel import NO_EMAIL
from cfo.report.findings import Findings
from cfo.store.plans import DRIP, Plan, Segment

# The keys are those of `answer` in JSON.
QUESTIONS = {
    "Doubts": "Read this first",
    "Today": "What does our sending earn now?",
    "Playbook": "What should we change?",
    "Gain": "What will that gain, and how sure is it?",
    "So far": "When will we know?",
}
_MOST_SEGMENTS_NAMED, _MOST_LOST = 3, 0.02  # the second is a share of the outbox


def sentences(found: Findings) -> list[tuple[str, str]]:
    """(key, text). Commands stand between backticks."""
    if not found.logs:
        return [("Today", "No logs have been read yet. Run `cfo ingest LOGS`.")]
    texts = warnings(found)
    first = [("Doubts", " ".join(texts))] if texts else []
    if not found.logs.outcomes["convert"] or found.by_day is None:
        text = (
            f"None of the {found.logs.consumers:,} sign-ups in the logs converts, so there is "
            "nothing to optimize yet. Add the orders to the logs, then run `cfo ingest` again."
        )
        return [*first, ("Today", text)]
    return [
        *first,
        ("Today", _today(found)),
        ("Playbook", _changes(found)),
        ("Gain", _gain(found)),
        ("So far", _verdict(found)),
    ]


def warnings(found: Findings) -> list[str]:
    """Whatever makes a figure doubtful, each once."""
    texts = [*(found.logs.lasting_doubts if found.logs else [])]
    texts += found.plan.warnings if found.plan else []
    texts += found.campaign.warnings if found.campaign else []
    lost = found.outbox.get("failed", 0) + found.outbox.get("unknown", 0)
    if lost > _MOST_LOST * sum(found.outbox.values()):
        texts.append(
            f"{lost:,} emails failed or may not have gone, so the live test understates what they "
            "would do. `cfo export outbox outbox.csv` gives the reasons."
        )
    return list(dict.fromkeys(texts))


def _today(found: Findings) -> str:
    assert found.logs and found.by_day is not None
    days = found.by_day.height  # fewer than the horizon, in a shorter log
    span = "on the day they sign up" if days == 1 else f"within {days} days"
    share, people = float(found.by_day["share"].sum()), found.logs.consumers
    if found.counted:
        share, people = found.counted.converted / found.counted.consumers, found.counted.consumers
    rate = f"{percent(share)} of sign-ups convert {span}, going by {people:,} in the logs."
    drip = found.plan.value_of(found.schedule).reward if found.plan and found.schedule else None
    if not found.has_reward or not found.earned:
        return rate
    text = f"What you sent earned {found.amount(found.earned)} per sign-up"
    if found.plan and found.plan.test and found.plan.test.has_pace:
        monthly = 30 * found.plan.test.signups_per_day * found.earned.value
        text += f", or about {roughly(monthly, found.currency)} a month"
    text += " before the plan." if found.plan and found.plan_is_stale else "."
    if drip and not found.earned.low <= drip.value <= found.earned.high:
        text += f" Your drip alone should earn {found.amount(drip)}."
    return f"{text} {rate}"


def _changes(found: Findings) -> str:
    plan = found.plan
    if not plan:
        return "Run `cfo plan` to learn what to send instead."
    if not plan.advises_a_change:
        keep = "Keep your drip" if plan.advice == DRIP else "Go on sending as you do"
        is_audit = plan.test and plan.test.algo == "audit"
        step = _worth_a_test(plan) or " An audit will show which of its emails pay." * bool(
            is_audit
        )
        step = step or " `--algo personal` makes its own evidence as it sends."
        return f"Nothing yet. {keep}, since the logs show nothing that is clearly better.{step}"
    if plan.improvement and plan.improvement.gain.value < 0:
        return f"Nothing yet: the logs show no schedule that beats yours.{_worth_a_test(plan)}"
    if all(set(each.actions) == {NO_EMAIL} for each in plan.playbook):
        return "Try sending nothing, since the emails cost more than they bring."
    if len(plan.playbook) > _MOST_SEGMENTS_NAMED:
        text = f"Give {len(plan.playbook)} segments their own calendars, as shown below."
    else:
        text = " ".join(f"{each.title}: {_emails_of(each)}." for each in plan.playbook)
    used = {name for each in plan.playbook for name in each.actions}
    dropped = [each.type for each in plan.sending if each.sends and each.type not in used]
    return text + f" Stop sending {_and(dropped)}." * bool(dropped)


def _and(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _emails_of(segment: Segment) -> str:
    days: dict[str, list[str]] = {}
    for day, name in enumerate(segment.actions, 1):
        days.setdefault(name, []).append(str(day))
    days.pop(NO_EMAIL, None)
    parts = [f"{name} on day{'s' * (len(each) > 1)} {_and(each)}" for name, each in days.items()]
    return f"send {', '.join(parts) or 'nothing'}"


def _worth_a_test(plan: Plan) -> str:
    changes = [each.describe() for each in plan.capacity.changes] if plan.capacity else []
    return f" These changes are most worth a test. {'. '.join(changes)}." if changes else ""


def _gain(found: Findings) -> str:
    if not found.plan:
        return "There is no forecast until there is a plan."
    why_not = found.plan.value_of("playbook").why_not
    if not found.plan.advises_a_change and not why_not:
        return "Nothing yet, since nothing changes. The test below is what can find a gain."
    if why_not and not found.plan.improvement:
        return f"The logs give no forecast: {why_not}. A live test can measure the gain."
    return found.plan.monthly_gain() or "Run `cfo plan` again for the gain over your drip."


def _verdict(found: Findings) -> str:
    if not found.campaign or not found.is_live:
        test = found.plan.test.duration(found.currency) if found.plan and found.plan.test else ""
        own = " Your own test is judged below." * bool(
            found.campaign and found.campaign.experiments
        )
        return f"No live test has run.{own} {test}".strip()
    lifts = {each.over: each for each in found.campaign.lifts if each.verdict != "no such group"}
    main = next((lifts[name] for name in GROUP_NAMES if name in lifts), None)
    if main is None:
        return "The campaign has no control group, so it can prove nothing."
    progress = found.campaign.progress
    if main.verdict != TOO_EARLY:
        return f"We know now. {_against(found, main)}"
    due = progress.describe() if progress else "With test_size under [live], there would be a date."
    return f"{_against(found, main)} {due}"


def _against(found: Findings, lift: Lift) -> str:
    rival, gain = GROUP_NAMES[lift.over], lift.reward if found.has_reward else lift.conversion
    text = f"In the live test, cfo's choice did {lift.verdict} than {rival}"
    if lift.verdict == TOO_EARLY:
        text = f"Against {rival} it is too early to tell"
    if gain is None or not math.isfinite(gain.high):
        return f"{text}."
    fate = (
        f" {lift.persistence.describe(found.currency)}" if lift.persistence and found.window else ""
    )
    return f"{text}: {found.amount(gain, signed=True)}{' per sign-up' * found.has_reward}.{fate}"
