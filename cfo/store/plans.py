"""What `cfo plan` returns and the workspace keeps."""

from dataclasses import dataclass, field
from itertools import groupby

import polars as pl

from cfo.base.errors import listing
from cfo.base.formatting import GROUP_NAMES, policy_name, roughly
from cfo.estimators.estimate import Estimate
from cfo.mdp.funnel import NO_EMAIL

LONG_TEST_DAYS, _QUICK_TEST_DAYS = 180, 60
# What a playbook is: a clear gain, the firm's own drip, or empty for want of evidence.
NEW, DRIP, NO_ADVICE = "new", "drip", "unknown"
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


@dataclass(frozen=True)
class Condition:
    """That an attribute has a level or, with `below`, is a number under that; or else the opposite."""

    attribute: str
    level: str | None = None  # None is a missing value
    below: float | None = None
    holds: bool = True


@dataclass(frozen=True)
class Segment:
    segment: int
    rule: str  # in SQL
    share: float  # of sign-ups
    actions: list[str]  # for each day
    conditions: list[Condition]
    description: str

    @property
    def title(self) -> str:
        return self.description[:1].upper() + self.description[1:]

    def calendar(self) -> str:
        emails = []
        for name, run in groupby(enumerate(self.actions, 1), key=lambda pair: pair[1]):
            first, *later = (day for day, _ in run)
            if name != NO_EMAIL:
                emails.append(f"{first}-{later[-1]} {name}" if later else f"{first} {name}")
        return ", ".join(emails) or "send nothing"


@dataclass(frozen=True)
class Value:
    policy: str
    reward: Estimate | None  # per sign-up; None where the log can give no forecast
    gain: Estimate | None = None  # over no email
    why_not: str | None = None
    is_levelled: bool = False  # it led the playbook, but not clearly, and is shown level with it


@dataclass(frozen=True)
class Sending:
    type: str
    pattern: str  # "random", "fixed" or "targeted"
    sends: int
    by: str | None = None  # what predicts it best, if it was targeted


@dataclass(frozen=True)
class LiveTest:
    algo: str
    against: str  # a group
    shares: dict[str, float]
    gain: float  # per sign-up: what the test is sized to show, four times in five
    is_forecast: bool  # else it is --gain, or a tenth of today's reward
    signups: int
    signups_per_day: float
    days: int
    smallest_gain: float | None = None  # that a test of `LONG_TEST_DAYS` would show as often
    gain_share: float = 0.1  # `gain` as a share of today's reward
    cost: float | None = None  # what an audit forgoes for each email that is worth `gain`
    sooner: dict[str, int] = field(default_factory=dict)  # the days that a larger --gain would take
    unnamed_drip: dict[int, str] | None = None  # the log's, if cfo.toml does not have it yet
    has_pace: bool = True  # else all signed up within a few dates, which says nothing of a month

    def describe(self, currency: str | None = None) -> str:
        return f"{self.duration(currency)} {self.set_up()}"

    def duration(self, currency: str | None = None) -> str:
        takes = f"{self.signups:,} people"
        if self.has_pace:
            pace = f"{self.signups:,} sign-ups, at your {self.signups_per_day:,.0f} a day"
            takes = f"about {self.days:,} days ({pace})"
        share = f"{100 * self.gain_share:.3g}%"
        if self.cost is None:
            gain = "the forecast gain" if self.is_forecast else f"a gain of {share}"
            text = f"A live test against {GROUP_NAMES[self.against]} would take {takes} to show {gain}."
        else:
            cost = roughly(self.cost, currency) + " conversions" * (currency is None)
            text = (
                "Audit your drip: each of its emails goes to a random half of the people, so nobody gets "
                f"anything new. It takes {takes} to show which emails add {share} or more to what you "
                f"earn. Each email that adds that much makes the audit cost about {cost} in all, and "
                "one that does nothing costs nothing."
            )
        if self.sooner and self.has_pace and self.days > _QUICK_TEST_DAYS:
            bolder = ", ".join(
                f"{float(s):.0%} in {days:,} days" for s, days in self.sooner.items()
            )
            text += f" A larger gain shows sooner: {bolder}. `cfo plan --gain` sizes such a test."
        return text

    def set_up(self) -> str:
        lines = [f"{name} = {share:g}" for name, share in self.shares.items() if name != "learner"]
        lines += [f"test_size = {self.signups}"] * bool(self.smallest_gain)
        needs_drip, first = "current" in self.shares, ""
        if needs_drip and self.unnamed_drip:
            days = ", ".join(f'{day} = "{name}"' for day, name in self.unnamed_drip.items())
            first = f"put schedules.drip = {{ {days} }} at the top of cfo.toml, "
            lines.insert(0, 'schedule = "drip"')
        schedule = ", with your drip as its schedule," if needs_drip and not first else ""
        return (
            f"To start it, {first}set {', '.join(lines)} under [live]{schedule} and use "
            f"`--algo {self.algo}` with `cfo run` or `cfo decide`."
        )


@dataclass(frozen=True)
class Change:
    """To one day of the firm's own schedule."""

    day: int
    old: str
    new: str
    gain: Estimate  # per sign-up

    def describe(self) -> str:
        if NO_EMAIL in (self.old, self.new):
            verb, name = ("Add", self.new) if self.old == NO_EMAIL else ("Drop", self.old)
            return f"{verb} {name} on day {self.day}"
        return f"Send {self.new} in place of {self.old} on day {self.day}"


@dataclass(frozen=True)
class Capacity:
    """What a firm's size allows `personal` to do, starting from the firm's own schedule."""

    monthly_conversions: float
    exploring_share: float
    monthly_cost: float  # of that, if the schedule is already the best one
    changes: list[Change]  # for a small firm

    def describe(self, currency: str | None = None) -> str:
        cost = roughly(self.monthly_cost, currency) + " conversions" * (currency is None)
        who = (
            f"at least {self.exploring_share:.0%} of the sign-ups, and keep the others on your drip until "
            "its plans clearly earn more"
        )
        return (
            f"With about {self.monthly_conversions:,.0f} conversions a month, `--algo personal` would try "
            f"its own plans on {who if self.exploring_share < 1 else 'everyone'}. If your drip is already "
            f"the best schedule, expect that search to cost about {cost} a month."
        )


@dataclass(frozen=True)
class Improvement:
    """What the playbook gains over the firm's present sending."""

    over: str  # "logged", a schedule's name, or "none" where neither has a forecast
    gain: Estimate  # per sign-up


@dataclass(frozen=True)
class Plan:
    basis: str  # "randomised" or "observational"
    consumers: int
    conversions: int
    values: list[Value]
    playbook: list[Segment]
    sending: list[Sending]
    test: LiveTest | None
    warnings: list[str]
    logs_stamp: str | None
    improvement: Improvement | None = None
    capacity: Capacity | None = None
    currency: str | None = None
    advice: str = NEW
    left_out: int = 0  # paths that began before the log's first send
    has_always: bool = False  # so that even `none` holds those emails
    window: int | None = None  # the days whose every order counts

    def value_of(self, policy: str) -> Value:
        return next(each for each in self.values if each.policy == policy)

    @property
    def advises_a_change(self) -> bool:
        """An earlier release stored a guess as the playbook, where it had no forecast."""
        return self.advice == NEW and bool(self.improvement or self.value_of("playbook").reward)

    def named_values(self) -> list[tuple[str, Value]]:
        """Those worth showing, with their plain names."""
        names = {"none": "Only the emails under always"} if self.has_always else {}
        return [
            (names.get(each.policy, policy_name(each.policy)), each)
            for each in self.values
            if each.policy != "playbook" or self.advice != NO_ADVICE
        ]

    def monthly_gain(self) -> str | None:
        """What the playbook should gain over the present sending, and how sure that is."""
        if not self.improvement or not self.test or self.advice == NO_ADVICE:
            return None
        gain, signups = self.improvement.gain, 30 * self.test.signups_per_day
        signups, per = (signups, "a month") if self.test.has_pace else (10_000, "per 10,000 people")
        ends = [signups * each for each in (gain.value, gain.low, gain.high)]
        value, low, high = (roughly(each, self.currency, ends, signed=True) for each in ends)
        rivals = {"logged": "what you sent", "none": "the emails under always"}
        rival = rivals.get(self.improvement.over, "your drip")
        if gain.low == gain.high:
            return f"The playbook is the same as {rival}, so it gains nothing."
        unit = " conversions" * (self.currency is None)
        text = f"About {value}{unit} {per} over {rival}, and likely between {low} and {high}."
        if gain.low <= 0:
            return f"{text} It may be no gain at all, so test it before you switch."
        if self.basis != "randomised":
            return f"{text} Past emails are not known to be random, so only a live test can establish it."
        return f"{text} That is a forecast, and a clear gain."

    def belief(self) -> str:
        """How far the past can be believed."""
        sent = [each for each in self.sending if each.sends]
        by_pattern = {
            pattern: [
                f"{e.type} (by {e.by})" if e.by else e.type for e in sent if e.pattern == pattern
            ]
            for pattern in _PATTERNS
        }
        texts = dict(_PATTERNS)
        if self.basis == "observational" and len(by_pattern["random"]) < len(sent):
            texts["random"] = _NO_RULE
        parts = [text.format(listing(by_pattern[p])) for p, text in texts.items() if by_pattern[p]]
        unsent = [each.type for each in self.sending if not each.sends and each.pattern == "fixed"]
        parts += [f"These were never sent: {listing(unsent)}."] * bool(unsent)
        if self.basis == "randomised" and by_pattern["fixed"] + by_pattern["targeted"]:
            parts.append("The advice rests on the sends that were drawn at random.")
        if self.basis == "observational":
            parts.append(
                "Unless sends were drawn at random (randomised = true), no gain here is "
                "established: only a live test is proof."
            )
        return " ".join(parts) or "cfo drew these sends itself, with known chances."

    def table(self) -> pl.DataFrame:
        """The playbook, with a row for each segment and day."""
        rows = [
            (each.segment, each.rule, day, action)
            for each in self.playbook
            for day, action in enumerate(each.actions, 1)
        ]
        return pl.DataFrame(rows, ["segment", "rule", "day", "action"], orient="row")
