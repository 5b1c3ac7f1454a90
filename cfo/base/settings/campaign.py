"""[live], [reward], [schedules] and [delivery]: what the campaign may do, and at what prices."""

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


def _weekday(name: str) -> str:
    found = [day for day in WEEKDAYS if len(name) >= 3 and day.startswith(name.lower())]
    if not found:
        raise ValueError(f'{quoted(name)} is not a weekday. Write them like ["sat", "sun"]')
    return found[0]


def _days(value: Any) -> list[int]:
    days: list[int] = []
    for item in listed(value):
        span = re.fullmatch(r"([1-9]\d{0,3})(?:(?:\.\.|-)(\d{1,5}))?", str(item).replace(" ", ""))
        if not span or int(span[2] or span[1]) < int(span[1]):
            raise ValueError(
                f'{quoted(item)} is not a day of the path. Write them like [1, "5..9"]'
            )
        days += range(int(span[1]), int(span[2] or span[1]) + 1)
    return days


def _day_of_path(key: Any) -> int:
    if not re.fullmatch(r"[1-9]\d{0,4}", str(key)):
        raise ValueError(f'{quoted(key)} is not a day of the path. Write lines like 3 = "tips"')
    return int(key)


Weekdays = Annotated[list[Annotated[str, AfterValidator(_weekday)]], BeforeValidator(listed)]
Schedule = dict[
    Annotated[int, BeforeValidator(_day_of_path)], Annotated[str, AfterValidator(identifier)]
]


class Live(Section):
    """The daily campaign's control groups and constraints."""

    place: ClassVar[str] = "under [live]"
    holdout: Share = 0.05
    random: Share = 0.05
    current: Share = 0.0
    schedule: str | None = None
    max_per_week: Count | None = None
    min_gap_days: Count | None = None
    max_per_type: Count | dict[TypeName, Count] | None = None
    quiet_weekdays: Weekdays = []
    days: dict[TypeName, Annotated[list[int], BeforeValidator(_days)]] = {}
    when: dict[TypeName, str] = {}
    always: Schedule = {}
    suppress: Texts = []
    suppress_file: str | None = None
    database: Variable | None = None
    warm_start: bool = True
    half_life: Annotated[float, Field(ge=10, le=1e15)] | None = None
    allow_stopped_feeds: bool = False
    test_size: Annotated[int, Field(ge=1, le=10**12, strict=True)] | None = None
    metric: Metric | None = None

    @model_validator(mode="after")
    def _consistent(self) -> "Live":
        if self.holdout + self.random + self.current > 1 + 1e-9:
            raise ValueError("holdout, random and current add up to more than 1. Lower one")
        if self.current and not self.schedule:
            raise ValueError('current needs the schedule that it gets. Add schedule = "NAME"')
        if any(name.lower().endswith((".csv", ".txt", ".tsv")) for name in self.suppress):
            raise ValueError("suppress lists ids. Name a file of them with suppress_file")
        if "none" in self.always.values():
            raise ValueError("always names emails. To keep a day free, use days")
        return self


def _price(value: Any) -> Any:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{quoted(value)} is not a number. Write one like -0.02, with no quotes")
    if value > 0:
        raise ValueError(f"{value} would be a gain. Write a cost with a minus sign: {-value}")
    return value


def _prices(value: Any) -> Any:
    return {k: _price(v) for k, v in value.items()} if isinstance(value, dict) else _price(value)


def _conversion_value(value: Any) -> Any:
    is_number = type(value) in (int, float) and 0 < value < math.inf
    if not is_number and not (isinstance(value, str) and re.search(r"[^\d\s.,]", value)):
        raise ValueError(f"{quoted(value)} is neither a column nor a number above 0 with no quotes")
    return value


class Reward(Section):
    """What a conversion, an unsubscribe and an email add to a consumer's reward."""

    place: ClassVar[str] = "under [reward]"
    conversion: Annotated[float | str, BeforeValidator(_conversion_value)] = 1.0
    unsubscribe: Annotated[float, BeforeValidator(_price)] = 0.0
    email: Annotated[float | dict[TypeName, float], BeforeValidator(_prices)] = 0.0
    rates: dict[Annotated[str, AfterValidator(str.upper)], Positive] = {}  # by currency
    currency: Annotated[str, AfterValidator(str.upper)] | None = None  # only a label
    cap: Positive | None = None  # the most that one order counts for
    window: Annotated[int, Field(ge=1, le=10_000, strict=True)] | None = None  # days

    @model_validator(mode="after")
    def _has_amounts(self) -> "Reward":
        if (self.rates or self.cap) and not self.column:
            raise ValueError(
                'rates and cap need amounts. Name their column with conversion = "..."'
            )
        return self

    @property
    def column(self) -> str | None:
        """Where each conversion's amount is, if each has its own."""
        return self.conversion if isinstance(self.conversion, str) else None

    def of_email(self, name: str) -> float:
        return self.email.get(name, 0.0) if isinstance(self.email, dict) else self.email


def schedule_name(name: str) -> str:
    if name in _NOT_SCHEDULES:
        raise ValueError(f"{quoted(name)} names a policy of cfo's own. Choose another name")
    return name


_NOT_SCHEDULES = (
    *("logged", "none", "playbook", "personal"),
    *("pooled", "pmfabl", "mfabl", "ts", "optimal"),
)


class Delivery(Section):
    """Which mailer sends what `cfo run` decides, and when."""

    place: ClassVar[str] = "under [delivery]"
    mailer: str
    url: str | None = None
    key: Variable | None = None
    at: Time | None = None
    hours: tuple[Time, Time] = (datetime.time(8), datetime.time(21))
    zone: str | None = None
    templates: dict[TypeName, str | Annotated[list[str], Field(min_length=1)]] = {}
    sender: str | None = None  # these two are SendGrid's
    unsubscribe_group: Count | None = None

    @property
    def series_lengths(self) -> dict[str, int]:
        """Of the types whose templates go one each time, in order, and then no more."""
        return {name: len(each) for name, each in self.templates.items() if isinstance(each, list)}

    def template(self, action: str, turn: int) -> str:
        """For someone's first, second or later email of a type."""
        named = self.templates.get(action, action)
        return named if isinstance(named, str) else named[turn - 1]

    @property
    def own_hour(self) -> datetime.time:
        """By default nine o'clock, or else as soon as `hours` allow."""
        nine, (opens, closes) = datetime.time(9), self.hours
        return self.at or (nine if opens <= nine < closes else opens)

    @model_validator(mode="after")
    def _within_hours(self) -> "Delivery":
        if self.hours[0] >= self.hours[1]:
            raise ValueError(
                'hours must run from an earlier time to a later, as in ["08:00", "21:00"]'
            )
        if not self.hours[0] <= self.own_hour < self.hours[1]:
            raise ValueError("at lies outside hours, so no email would go after day 1. Change one")
        return self
