"""A plan in words. Commands stand between backticks."""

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
from cfo.base.settings.values import toml
from cfo.mdp.funnel import NO_EMAIL
from cfo.report.wording.names import added_up, joined, policy_name, total, with_interval

if TYPE_CHECKING:
    from cfo.store.plans import Capacity, Change, LiveTest, MetricLength, Plan, Segment, Value

_QUICK_TEST_DAYS, _YEAR, _MOST_SEGMENTS_NAMED = 60, 365, 3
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
    """Short enough for a table: "1 welcome, 3-4 tips"."""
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
    parts = [f"{name} on day{'s' * (len(each) > 1)} {joined(each)}" for name, each in days.items()]
    return f"send {', '.join(parts) or 'nothing'}"


def playbook(segments: list["Segment"]) -> str:
    if len(segments) > _MOST_SEGMENTS_NAMED:
        return f"Give {len(segments)} segments their own calendars."
    return " ".join(f"{each.title}: {_emails_of(each)}." for each in segments)


def no_change(plan: "Plan") -> str:
    """Why a plan advises none."""
    if plan.advice == DRIP:
        return "Keep your drip, since the logs show nothing clearly better."
    return "There is no playbook yet: the logs show too little. Go on sending as you do."


def changes(plan: "Plan") -> str:
    """What to send instead or, if nothing, which changes are worth a test and why."""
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
    return playbook(plan.playbook) + f" Stop sending {joined(dropped)}." * bool(dropped)


def from_tests(plan: "Plan") -> str:
    """Return a sentence for each change that the playbook has from one of the firm's own tests."""
    return " ".join(
        f"{change(each)}: your own test '{each.test}' shows that this gains "
        f"{with_interval(each.gain, True, plan.currency)} per sign-up."
        for each in plan.from_tests
    )


def change(one: "Change") -> str:
    if NO_EMAIL in (one.old, one.new):
        verb, name = ("Add", one.new) if one.old == NO_EMAIL else ("Drop", one.old)
        return f"{verb} {name} on day {one.day}"
    return f"Send {one.new} in place of {one.old} on day {one.day}"


def named_values(plan: "Plan") -> list[tuple[str, "Value"]]:
    """Those worth showing, with their plain names."""
    names = {"none": "Only the emails under always"} if plan.has_always else {}
    return [
        (names.get(each.policy, policy_name(each.policy)), each)
        for each in plan.values
        if each.policy != "playbook" or plan.advice != NO_ADVICE
    ]


def monthly_gain(plan: "Plan") -> str | None:
    """What the playbook should gain over the present sending, and how sure that is."""
    if not plan.improvement or plan.advice == NO_ADVICE:
        return None
    rivals = {"logged": "what you sent", "none": "the emails under always"}
    gain, rival = plan.improvement.gain, rivals.get(plan.improvement.over, "your drip")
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
    """How far the past can be believed."""
    sent = [each for each in plan.sending if each.sends]
    by_pattern = {
        pattern: [f"{e.type} (by {e.by})" if e.by else e.type for e in sent if e.pattern == pattern]
        for pattern in _PATTERNS
    }
    texts = dict(_PATTERNS)
    if plan.basis == "observational" and len(by_pattern["random"]) < len(sent):
        texts["random"] = _NO_RULE
    parts = [text.format(listing(by_pattern[p])) for p, text in texts.items() if by_pattern[p]]
    unsent = [each.type for each in plan.sending if not each.sends and each.pattern == "fixed"]
    parts += [f"These were never sent: {listing(unsent)}."] * bool(unsent)
    if plan.basis == "randomised" and by_pattern["fixed"] + by_pattern["targeted"]:
        parts.append("The advice rests on the sends that were drawn at random.")
    if plan.basis == "observational":
        parts.append(
            "Unless sends were drawn at random (randomised = true), no gain here is "
            "established: only a live test is proof."
        )
    return " ".join(parts) or "cfo drew these sends itself, with known chances."


def length(test: "LiveTest") -> str:
    if not test.has_pace:
        return f"{test.signups:,} people"
    pace = f"{test.signups:,} sign-ups, at your {test.signups_per_day:,.0f} a day"
    return f"about {test.days:,} days ({pace})"


def share(test: "LiveTest") -> str:
    """Return the gain that the test is sized to show, as a share of its metric's present mean."""
    return f"{100 * test.gain_share:.3g}%"


def asked_share(test: "LiveTest") -> str:
    """Return the gain that the lengths by metric are for."""
    return f"{100 * (test.asked_share or test.gain_share):.3g}%"


def duration(test: "LiveTest", currency: str | None) -> str:
    if test.cost is None:
        metric = "" if test.metric == REWARD else f" in {test.metric}"
        gain = "the forecast gain" if test.is_forecast else f"a gain of {share(test)}{metric}"
        rival = GROUP_NAMES[test.against]
        text = f"A live test against {rival} would take {length(test)} to show {gain}."
    else:
        what, much = "what you earn", "that much"
        if test.metric != REWARD:
            what, much = f"the metric {test.metric}", f"{share(test)} to what you earn"
        text = (
            "Audit your drip: each of its emails goes to a random half of the people, so nobody gets "
            f"anything new. It takes {length(test)} to show which emails add {share(test)} or more to "
            f"{what}. Each email that adds {much} makes the audit cost about "
            f"{total(test.cost, currency)} in all, and one that does nothing costs nothing."
        )
    if test.sooner and test.has_pace and test.days > _QUICK_TEST_DAYS:
        bolder = ", ".join(f"{float(s):.0%} in {days:,} days" for s, days in test.sooner.items())
        text += f" A larger gain shows sooner: {bolder}. `cfo plan --gain` sizes such a test."
    return " ".join([*_why_this_test(test), text])


def _why_this_test(test: "LiveTest") -> Iterator[str]:
    """Say why it is not sized for the gain in money that was asked for."""
    lengths = {each.metric: each for each in test.by_metric}
    if not test.has_pace or not lengths or (test.metric == REWARD and not test.asked_share):
        return
    by_money, chosen = lengths[REWARD], lengths[test.metric]
    if by_money.days > test.days:
        too_small = (
            ", so your volume is too small for that question" if by_money.days > _YEAR else ""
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
    lines = [f"{name} = {part:g}" for name, part in test.shares.items() if name != "learner"]
    if test.smallest_gain:
        lines.append(f"test_size = {test.signups}")
    if test.metric != REWARD or any(each.paid_with is not None for each in test.by_metric):
        lines.append(f"metric = {toml(test.metric)}")
    needs_drip, first = "current" in test.shares, ""
    if needs_drip and test.unnamed_drip:
        days = ", ".join(f'{day} = "{name}"' for day, name in test.unnamed_drip.items())
        first = f"put schedules.drip = {{ {days} }} at the top of cfo.toml, "
        lines.insert(0, 'schedule = "drip"')
    schedule = ", with your drip as its schedule," if needs_drip and not first else ""
    return (
        f"To start it, {first}set {', '.join(lines)} under [live]{schedule} and use "
        f"`--algo {test.algo}` with `cfo run` or `cfo decide`."
    )


def live_test(test: "LiveTest", currency: str | None) -> str:
    return f"{duration(test, currency)} {set_up(test)}"


def capacity(size: "Capacity", currency: str | None) -> str:
    who = (
        f"at least {size.exploring_share:.0%} of the sign-ups, and keep the others on your drip until "
        "its plans clearly earn more"
    )
    return (
        f"With about {size.monthly_conversions:,.0f} conversions a month, `--algo personal` would try "
        f"its own plans on {who if size.exploring_share < 1 else 'everyone'}. If your drip is already "
        f"the best schedule, expect that search to cost about {total(size.monthly_cost, currency)} a month."
    )
