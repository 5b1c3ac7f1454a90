"""This module defines the sections [live], [reward], [schedules] and [delivery] of cfo.toml.

They govern the daily campaign, in which cfo chooses each new consumer's emails: what it may send,
what each outcome is worth, and which mailer sends it. A *day of the path* counts from 1 at a
consumer's sign-up. docs/campaign.md and docs/delivery.md explain each key.
"""

import datetime
import math
import re
from typing import Annotated, Any, ClassVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    model_validator,
)

from cfo.base.errors import quoted
from cfo.base.settings.values import (
    Count,
    Metric,
    Positive,
    Section,
    Share,
    Texts,
    Time,
    TypeName,
    Variable,
    identifier,
    listed,
)

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def _full_weekday(name: str) -> str:
    """Return the weekday that a name of three letters or more begins."""
    matches = [day for day in WEEKDAYS if len(name) >= 3 and day.startswith(name.lower())]
    if not matches:
        raise ValueError(f'{quoted(name)} is not a weekday. Write them like ["sat", "sun"]')
    return matches[0]


def _expand_days(value: Any) -> list[int]:
    """Return the days that a list such as [1, "5..9"] names. "5-9" is a range too."""
    days: list[int] = []
    for item in listed(value):
        span = re.fullmatch(r"([1-9]\d{0,3})(?:(?:\.\.|-)(\d{1,5}))?", str(item).replace(" ", ""))
        named = range(int(span[1]), int(span[2] or span[1]) + 1) if span else None
        if not named:  # It is no number or range, or the range runs backwards.
            raise ValueError(f'{quoted(item)} is not a day from 1 on. Write them like [1, "5..9"]')
        days += named
    return days


def _day_of_path(key: Any) -> int:
    if not re.fullmatch(r"[1-9]\d{0,4}", str(key)):
        raise ValueError(f'{quoted(key)} is not a day from 1 on. Write lines like 3 = "tips"')
    return int(key)


Weekdays = Annotated[list[Annotated[str, AfterValidator(_full_weekday)]], BeforeValidator(listed)]
# A schedule gives the email type to send on each of some days of the path.
Schedule = dict[
    Annotated[int, BeforeValidator(_day_of_path)], Annotated[str, AfterValidator(identifier)]
]


class Live(Section):
    """These are the daily campaign's control groups, and its constraints on who may get which email."""

    place: ClassVar[str] = "under [live]"
    holdout: Share = 0.05  # the share of consumers who get no email
    random: Share = 0.05  # the share who get random emails
    current: Share = 0.0  # the share who get the firm's present schedule
    schedule: str | None = None  # the name of that schedule
    # These three limit how much mail each consumer gets.
    max_per_week: Count | None = None
    min_gap_days: Count | None = None
    max_per_type: Count | dict[TypeName, Count] | None = None
    quiet_weekdays: Weekdays = []  # on which only the emails of `always` are sent
    # A type may go only on its `days` of the path, and only to those who meet its condition `when`.
    days: dict[TypeName, Annotated[list[int], BeforeValidator(_expand_days)]] = {}
    when: dict[TypeName, str] = {}
    always: Schedule = {}  # emails for all but the holdout, whatever the policy would choose
    suppress: Texts = []  # ids that are never mailed
    suppress_file: str | None = None  # a file of more such ids
    database: Variable | None = None  # the PostgreSQL database that --table writes to
    warm_start: bool = True  # whether a learner also learns from the logs before the campaign
    # After so many consumers, a learner gives earlier evidence half its weight.
    half_life: Annotated[float, Field(ge=10, le=1e15)] | None = None
    allow_stopped_feeds: bool = False  # whether to go on mailing if opt-outs have stopped coming
    # These are the planned number of consumers in a test, and what the test is judged by.
    test_size: Annotated[int, Field(ge=1, le=10**12, strict=True)] | None = None
    metric: Metric | None = None

    @model_validator(mode="after")
    def _check_groups_and_lists(self) -> "Live":
        if self.holdout + self.random + self.current > 1 + 1e-9:
            raise ValueError("holdout, random and current add up to more than 1. Lower one")
        if self.current and not self.schedule:
            raise ValueError('current needs the schedule that it gets. Add schedule = "NAME"')
        if any(name.lower().endswith((".csv", ".txt", ".tsv")) for name in self.suppress):
            raise ValueError("suppress lists ids. Name a file of them with suppress_file")
        if "none" in self.always.values():
            raise ValueError("always names emails. To keep a day free, use days")
        return self


def _checked_cost(value: Any) -> Any:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{quoted(value)} is not a number. Write one like -0.02, with no quotes")
    if value > 0:
        raise ValueError(f"{value} would be a gain. Write a cost with a minus sign: {-value}")
    return value


def _checked_costs(value: Any) -> Any:
    """Check one cost for all email types, or a table with a cost for each."""
    if isinstance(value, dict):
        return {name: _checked_cost(cost) for name, cost in value.items()}
    return _checked_cost(value)


def _checked_conversion(value: Any) -> Any:
    is_number = type(value) in (int, float) and 0 < value < math.inf
    # A text such as "49.90" is a number in quotes by mistake, and not the name of a column.
    is_column = isinstance(value, str) and re.search(r"[^\d\s.,]", value)
    if not (is_number or is_column):
        raise ValueError(f"{quoted(value)} is neither a column nor a number above 0 with no quotes")
    return value


class Reward(Section):
    """These say what a conversion, an unsubscribe and an email each add to a consumer's reward."""

    place: ClassVar[str] = "under [reward]"
    # This is the worth of every conversion, or the column that holds the amount of each.
    conversion: Annotated[float | str, BeforeValidator(_checked_conversion)] = 1.0
    # These two are costs, and are written as negative numbers.
    unsubscribe: Annotated[float, BeforeValidator(_checked_cost)] = 0.0
    email: Annotated[float | dict[TypeName, float], BeforeValidator(_checked_costs)] = 0.0
    # These are exchange rates: what one unit of each currency is worth in the reward's unit.
    rates: dict[Annotated[str, AfterValidator(str.upper)], Positive] = {}
    currency: Annotated[str, AfterValidator(str.upper)] | None = None  # only a label
    cap: Positive | None = None  # the most that one order counts for
    # With a window, every order in so many days of the path counts, and not only the first.
    window: Annotated[int, Field(ge=1, le=10_000, strict=True)] | None = None

    @model_validator(mode="after")
    def _check_amount_column(self) -> "Reward":
        if (self.rates or self.cap) and not self.column:
            raise ValueError(
                'rates and cap need amounts. Name their column with conversion = "..."'
            )
        return self

    @property
    def column(self) -> str | None:
        """Return the column of the conversions' amounts, or None if all are worth the same."""
        return self.conversion if isinstance(self.conversion, str) else None

    def of_email(self, name: str) -> float:
        """Return what sending one email of this type adds to the reward, which is 0 or less."""
        return self.email.get(name, 0.0) if isinstance(self.email, dict) else self.email


def schedule_name(name: str) -> str:
    """Return the name of a schedule, unless `--algo` would take it for one of cfo's own policies."""
    if name in _BUILT_IN_POLICIES:
        raise ValueError(f"{quoted(name)} names a policy of cfo's own. Choose another name")
    return name


_BUILT_IN_POLICIES = (
    "logged",
    "none",
    "playbook",
    "personal",
    "pooled",
    "pmfabl",
    "mfabl",
    "ts",
    "optimal",
)


class Delivery(Section):
    """These say which mailer sends the emails that `cfo run` decides on, and when."""

    place: ClassVar[str] = "under [delivery]"
    mailer: str
    url: str | None = None
    key: Variable | None = None
    at: Time | None = None  # the time of day at which the emails after day 1 are due
    # Outside these hours, only day 1's email goes.
    hours: tuple[Time, Time] = (datetime.time(8), datetime.time(21))
    zone: str | None = None  # the column of the sign-ups that holds each person's time zone
    # This gives the mailer's template for each type. A list is a series: its templates go one at a
    # time, in order, and then that type is sent no more.
    templates: dict[TypeName, str | Annotated[list[str], Field(min_length=1)]] = {}
    # Only SendGrid uses these two.
    sender: str | None = None
    unsubscribe_group: Count | None = None

    @property
    def series_lengths(self) -> dict[str, int]:
        """Return the number of templates of each type that has a series of them."""
        return {
            name: len(series) for name, series in self.templates.items() if isinstance(series, list)
        }

    def template(self, action: str, turn: int) -> str:
        """Return the template for someone's `turn`-th email of a type, counted from 1."""
        named = self.templates.get(action, action)
        return named if isinstance(named, str) else named[turn - 1]

    @property
    def own_hour(self) -> datetime.time:
        """Return when emails are due: `at`, or else nine o'clock, or else the start of `hours`."""
        if self.at is not None:
            return self.at
        opens, closes = self.hours
        nine = datetime.time(9)
        return nine if opens <= nine < closes else opens

    @model_validator(mode="after")
    def _check_hours(self) -> "Delivery":
        opens, closes = self.hours
        if opens >= closes:
            raise ValueError(
                'hours must run from an earlier time to a later, as in ["08:00", "21:00"]'
            )
        if not opens <= self.own_hour < closes:
            raise ValueError("at lies outside hours, so no email would go after day 1. Change one")
        return self
