"""Put a plan for the sign-up drip into words: what to send, what it should gain, and which test is next.

A playbook has a calendar of emails for each segment of the sign-ups. The terminal and the report both use
these sentences, in which commands stand between backticks.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING

from cfo.base.errors import listing
from cfo.base.formatting import percent
from cfo.base.names import (
    CLICKED,
    CONVERTED,
    DRIP,
    GROUP_NAMES,
    NO_ADVICE,
    OPENED,
    REWARD,
    UNSUBSCRIBED,
)
from cfo.base.periods import YEAR
from cfo.base.settings.values import toml
from cfo.mdp.funnel import NO_EMAIL
from cfo.report.wording.names import added_up, joined, policy_name, total, with_interval

if TYPE_CHECKING:
    from cfo.store.plans import Capacity, Change, LiveTest, MetricLength, Plan, Segment, Value

_QUICK_TEST_DAYS = 60  # For a longer test, the text says what a shorter one could show.
_MOST_SEGMENTS_NAMED = 3
# These say what can be learnt from past emails, by the way in which they were sent.
_PATTERNS = {
    "random": "These emails went out at random, as far as the log shows: {}.",
    "fixed": "These emails went out on fixed days: {}. What everyone got on the same day says "
    "almost nothing about its worth.",
    "targeted": "These emails went to chosen people: {}. Those people would have differed without "
    "the email too.",
}
_NO_RULE = (
    "The log shows no rule for who got these: {}. If something triggers them, list them under "
    "background in cfo.toml."
)


def calendar(segment: "Segment") -> str:
    """Return the segment's emails in a form short enough for a table, such as "1 welcome, 3-4 tips"."""
    emails = []
    for name, run in groupby(enumerate(segment.actions, 1), key=lambda pair: pair[1]):
        first, *later = (day for day, _ in run)
        if name != NO_EMAIL:
            emails.append(f"{first}-{later[-1]} {name}" if later else f"{first} {name}")
    return ", ".join(emails) or "send nothing"


def _emails_of(segment: "Segment") -> str:
    days: dict[str, list[str]] = {}
    for day, name in enumerate(segment.actions, 1):
        days.setdefault(name, []).append(str(day))
    days.pop(NO_EMAIL, None)
    parts = []
    for name, numbers in days.items():
        word = "days" if len(numbers) > 1 else "day"
        parts.append(f"{name} on {word} {joined(numbers)}")
    return f"send {', '.join(parts) or 'nothing'}"


def playbook(segments: list["Segment"]) -> str:
    """Return a sentence on each segment's emails, or just one sentence if there are many segments."""
    if len(segments) > _MOST_SEGMENTS_NAMED:
        return f"Give {len(segments)} segments their own calendars."
    return " ".join(f"{each.title}: {_emails_of(each)}." for each in segments)


def no_change(plan: "Plan") -> str:
    """Return why the plan advises no change."""
    if plan.advice == DRIP:
        return "Keep your drip, since the logs show nothing clearly better."
    return "There is no playbook yet: the logs show too little. Go on sending as you do."


def changes(plan: "Plan") -> str:
    """Return what to send instead or, if nothing, which changes are worth a test and why."""
    if not plan.advises_a_change:
        likely = [
            f"{change(each)}: {with_interval(each.gain, True, plan.currency)} per sign-up."
            for each in (plan.capacity.changes if plan.capacity else [])
        ]
        tests = ["These changes are most worth a test.", *likely] if likely else []
        return " ".join(["Nothing yet.", no_change(plan), *tests])
    used = {name for each in plan.playbook for name in each.actions}
    if used == {NO_EMAIL}:
        return "Try sending nothing, since the emails cost more than they bring."
    dropped = [each.type for each in plan.sending if each.sends and each.type not in used]
    if dropped:
        return f"{playbook(plan.playbook)} Stop sending {joined(dropped)}."
    return playbook(plan.playbook)


def from_tests(plan: "Plan") -> str:
    """Return a sentence for each change that the playbook has from one of the firm's own tests."""
    return " ".join(
        f"{change(each)}: your own test '{each.test}' shows that this gains "
        f"{with_interval(each.gain, True, plan.currency)} per sign-up."
        for each in plan.from_tests
    )


def change(one: "Change") -> str:
    """Return a change to one day as an instruction, with no full stop."""
    if one.old == NO_EMAIL:
        return f"Add {one.new} on day {one.day}"
    if one.new == NO_EMAIL:
        return f"Drop {one.old} on day {one.day}"
    return f"Send {one.new} in place of {one.old} on day {one.day}"


def named_values(plan: "Plan") -> list[tuple[str, "Value"]]:
    """Return each policy's plain name and its forecast. A playbook that is not advised is left out."""
    names = {"none": "Only the emails under always"} if plan.has_always else {}
    return [
        (names.get(each.policy, policy_name(each.policy)), each)
        for each in plan.values
        if each.policy != "playbook" or plan.advice != NO_ADVICE
    ]


def monthly_gain(plan: "Plan") -> str | None:
    """Return what the playbook should gain over the present sending, and how sure that is."""
    if not plan.improvement or plan.advice == NO_ADVICE:
        return None
    rivals = {"logged": "what you sent", "none": "the emails under always"}
    rival = rivals.get(plan.improvement.over, "your drip")
    gain = plan.improvement.gain
    if gain.low == gain.high:
        return f"The playbook is the same as {rival}, so it gains nothing."
    pace = plan.signups_per_day
    if plan.test and plan.test.has_pace:  # A plan that an earlier release stored has it only here.
        pace = plan.test.signups_per_day
    text = added_up(gain, pace, rival, plan.currency)
    if gain.low <= 0:
        return f"{text} It may be no gain at all, so test it before you switch."
    if plan.from_tests:
        return f"{text} That rests on your own test."
    if plan.basis != "randomised":
        return (
            f"{text} Past emails are not known to be random, so only a live test can establish it."
        )
    return f"{text} That is a forecast from randomised sends, for a live test to confirm."


def belief(plan: "Plan") -> str:
    """Return how past emails were sent, and so how far the logs can show what each one causes."""
    sent = [each for each in plan.sending if each.sends]
    by_pattern: dict[str, list[str]] = {pattern: [] for pattern in _PATTERNS}
    for email in sent:
        if email.pattern in by_pattern:
            name = f"{email.type} (by {email.by})" if email.by else email.type
            by_pattern[email.pattern].append(name)
    texts = dict(_PATTERNS)
    if plan.basis == "observational" and len(by_pattern["random"]) < len(sent):
        texts["random"] = _NO_RULE
    parts = [
        texts[pattern].format(listing(names)) for pattern, names in by_pattern.items() if names
    ]
    unsent = [each.type for each in plan.sending if not each.sends and each.pattern == "fixed"]
    if unsent:
        parts.append(f"These were never sent: {listing(unsent)}.")
    if plan.basis == "randomised" and (by_pattern["fixed"] or by_pattern["targeted"]):
        parts.append("The advice rests on the sends that were drawn at random.")
    if plan.basis == "observational":
        parts.append(
            "Unless sends were drawn at random (randomised = true), no gain here is "
            "established: only a live test is proof."
        )
    return " ".join(parts) or "cfo drew these sends itself, with known chances."


def length(test: "LiveTest") -> str:
    """Return how long the test takes: in days, or in people if the pace of sign-ups is not known."""
    if not test.has_pace:
        return f"{test.signups:,} people"
    pace = f"{test.signups:,} sign-ups, at your {test.signups_per_day:,.0f} a day"
    return f"about {test.days:,} days ({pace})"


def share(test: "LiveTest") -> str:
    """Return the gain that the test is sized to show, as a share of its metric's present mean."""
    return f"{100 * test.gain_share:.3g}%"


def asked_share(test: "LiveTest") -> str:
    """Return the gain that was asked for, as a share. The rows of `lengths` are for that gain."""
    return f"{100 * (test.asked_share or test.gain_share):.3g}%"


def duration(test: "LiveTest", currency: str | None) -> str:
    """Return what the next test is, how long it takes, and what it would show."""
    if test.cost is None:  # Only an audit has a cost.
        metric = "" if test.metric == REWARD else f" in {test.metric}"
        gain = "the forecast gain" if test.is_forecast else f"a gain of {share(test)}{metric}"
        rival = GROUP_NAMES[test.against]
        text = f"A live test against {rival} would take {length(test)} to show {gain}."
    else:
        measure = "what you earn"
        effect_in_money = "that much"
        if test.metric != REWARD:
            measure = f"the metric {test.metric}"
            effect_in_money = f"{share(test)} to what you earn"
        text = (
            "Audit your drip: each of its emails goes to a random half of the people, so nobody gets "
            f"anything new. It takes {length(test)} to show which emails add {share(test)} or more to "
            f"{measure}. Each email that adds {effect_in_money} makes the audit cost about "
            f"{total(test.cost, currency)} in all, and one that does nothing costs nothing."
        )
    if test.sooner and test.has_pace and test.days > _QUICK_TEST_DAYS:
        options = ", ".join(
            f"{float(size):.0%} in {days:,} days" for size, days in test.sooner.items()
        )
        text += f" A larger gain shows sooner: {options}. `cfo plan --gain` sizes such a test."
    return " ".join([*_why_this_test(test), text])


def _why_this_test(test: "LiveTest") -> Iterator[str]:
    """Yield sentences on why the test is not sized for the gain in money that was asked for."""
    lengths = {each.metric: each for each in test.by_metric}
    if not test.has_pace or not lengths or (test.metric == REWARD and not test.asked_share):
        return
    by_money, chosen = lengths[REWARD], lengths[test.metric]
    if by_money.days > test.days:
        too_small = (
            ", so your volume is too small for that question" if by_money.days > YEAR else ""
        )
        yield (
            f"To show a gain of {asked_share(test)} in what you earn would take {by_money.days:,} "
            f"days{too_small}."
        )
    if chosen.paid_with is not None and chosen.paid_without is not None:
        yield (
            f"This test goes by {test.metric} instead. In your logs, {percent(chosen.paid_with)} of the "
            f"people with {test.metric} went on to pay, against {percent(chosen.paid_without)} of the "
            "others. That is no proof that an email which raises it brings money, so `cfo evaluate` "
            "follows the money too, and says so if the two part."
        )
    elif test.metric == CONVERTED:
        yield (
            "This test goes by who buys instead, whatever they pay. A discount can raise that and still "
            "lose money, so `cfo evaluate` follows the money too, and says so if the two part."
        )


def lengths(test: "LiveTest") -> list[tuple[str, str, str]]:
    """Return a row for each metric: its name, the test's days, and what it says of money."""

    def remark(each: "MetricLength") -> str:
        if each.paid_with is not None and each.paid_without is not None:
            return (
                f"{percent(each.paid_with)} paid with it, and {percent(each.paid_without)} without"
            )
        return "any email raises it" if each.metric in (OPENED, CLICKED, UNSUBSCRIBED) else ""

    return [(each.metric, f"{each.days:,}", remark(each)) for each in test.by_metric]


def set_up(test: "LiveTest") -> str:
    """Return the settings and the command that start the test."""
    lines = [f"{name} = {part:g}" for name, part in test.shares.items() if name != "learner"]
    if test.smallest_gain:
        lines.append(f"test_size = {test.signups}")
    if test.metric != REWARD or any(each.paid_with is not None for each in test.by_metric):
        lines.append(f"metric = {toml(test.metric)}")
    needs_drip = "current" in test.shares
    first_step = ""
    if needs_drip and test.unnamed_drip:
        days = ", ".join(f'{day} = "{name}"' for day, name in test.unnamed_drip.items())
        first_step = f"put schedules.drip = {{ {days} }} at the top of cfo.toml, "
        lines.insert(0, 'schedule = "drip"')
    schedule = ", with your drip as its schedule," if needs_drip and not first_step else ""
    return (
        f"To start it, {first_step}set {', '.join(lines)} under [live]{schedule} and use "
        f"`--algo {test.algo}` with `cfo run` or `cfo decide`."
    )


def live_test(test: "LiveTest", currency: str | None) -> str:
    return f"{duration(test, currency)} {set_up(test)}"


def capacity(size: "Capacity", currency: str | None) -> str:
    """Return on whom `--algo personal` would explore at this firm's size, and what that may cost."""
    who = "everyone"
    if size.exploring_share < 1:
        who = (
            f"at least {size.exploring_share:.0%} of the sign-ups, and keep the others on your drip until "
            "its plans clearly earn more"
        )
    return (
        f"With about {size.monthly_conversions:,.0f} conversions a month, `--algo personal` would try "
        f"its own plans on {who}. If your drip is already "
        f"the best schedule, expect that search to cost about {total(size.monthly_cost, currency)} a month."
    )
