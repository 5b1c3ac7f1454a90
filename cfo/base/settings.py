"""cfo.toml: the funnel's definition, and how to read logs that are not in cfo's own columns."""

import codecs
import datetime
import json
import math
import re
import tomllib
import unicodedata
import zoneinfo
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from cfo.base.errors import CfoError, quoted, suggest
from cfo.base.files.bucket import Location
from cfo.base.files.text import marked_encoding

CONFIG_NAME = "cfo.toml"
EVENTS = (
    *(
        "signup",
        "sent",
        "delivered",
        "open",
        "click",
        "convert",
        "unsubscribe",
        "bounce",
        "dropped",
    ),
    *("undelivered", "suppressed", "resubscribe", "refund", "cancel", "contact", "ignored"),
)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DateOrder = Literal["day-first", "month-first", "year-first"]


def identifier(text: str) -> str:
    """A type's name as it appears in columns: lower case, with underscores."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", text).lower()).strip("_")


def toml(value: object) -> str:
    """Text, or a list of texts, as TOML writes it."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _listed(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) is int else item for item in values]


def _zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f'{quoted(name)} is not a time zone. Use a name like "Europe/Paris"'
        ) from None
    return name


def _naive(time: datetime.time) -> datetime.time:
    if time.tzinfo is not None:
        raise ValueError('write the time like "23:59", in quotes and with no zone')
    return time


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise ValueError(f'{quoted(name)} is not an encoding. Use a name like "cp1252"') from None
    return codecs.lookup(name).name


def _variable(value: Any) -> str:
    name = re.fullmatch(r"\$([A-Za-z_]\w*)|\$\{([A-Za-z_]\w*)\}", str(value))
    if not name:  # The value is not repeated, as it may hold a password.
        raise ValueError(
            'put it in an environment variable, and name that, as in "$WAREHOUSE" or "$MAILER_KEY"'
        )
    return f"${name[1] or name[2]}"


def _type_name(name: str) -> str:
    if identifier(name) in ("", "none"):
        raise ValueError(f"{quoted(name)} cannot name an email type ('none' means no email)")
    return identifier(name)


Texts = Annotated[list[str], BeforeValidator(_listed)]
Zone = Annotated[str, AfterValidator(_zone)]
Encoding = Annotated[str, AfterValidator(_encoding)]
Variable = Annotated[str, BeforeValidator(_variable)]
TypeName = Annotated[str, AfterValidator(_type_name)]
TypeNames = Annotated[list[TypeName], BeforeValidator(_listed)]
Count = Annotated[int, Field(ge=0, le=10**9, strict=True)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if key in cls.model_fields:
                continue
            if key in Config.model_fields:
                raise ValueError(f"'{key}' belongs at the top of the file, above any [section]")
            for section, header in (
                (Live, "[live]"),
                (Source, "[[sources]]"),
                (Reward, "[reward]"),
                (Delivery, "[delivery]"),
            ):
                if key in section.model_fields:
                    raise ValueError(f"'{key}' belongs under {header}")
            raise ValueError(f"unknown key {quoted(key)}. {suggest(key, cls.model_fields)}")
        return values


def _known_events(patterns: Any) -> Any:
    for key in patterns if isinstance(patterns, dict) else ():
        if key not in EVENTS:
            raise ValueError(f"unknown event {quoted(key)}. {suggest(key, EVENTS)}")
    return patterns


class Source(Section):
    """How to read some files, or a query's rows. Columns left unnamed are found by their usual names."""

    files: Texts = []
    consumer: str | None = None
    time: Texts | None = None
    event: str | None = None
    every_row: str | None = None  # an event, or a signal's name
    type: Texts | None = None
    message: Texts | None = None
    machine: Texts | None = None
    # Each of these is found by its usual names too, and [] says that there is none.
    alias: Texts | None = None
    status: Texts | None = None
    channel: Texts | None = None
    url: Texts | None = None
    opted_out: Texts | None = None
    consent: Texts | None = None
    order: Texts | None = None
    amount: Texts | None = None
    refunded: Texts | None = None
    cancelled: Texts | None = None
    test: Texts | None = None
    unused: Texts = []  # columns that cfo need not ask about
    flag: str | None = None
    minor_units: bool | None = None
    own_ids: bool | None = None  # its numeric ids are not those of the sign-ups
    query: str | None = None
    database: Variable | None = None
    mailer: Literal["klaviyo"] | None = None
    cursor: str | None = None
    overlap: Count | None = None
    sheet: str | None = None
    events: Annotated[dict[str, Texts], BeforeValidator(_known_events)] = {}
    timezone: Zone | None = None
    time_of_day: Annotated[datetime.time, AfterValidator(_naive)] | None = None
    date_order: DateOrder | None = None
    encoding: Encoding | None = None
    currency: Texts | None = None
    decimal_mark: Literal[".", ","] | None = None
    # Of orders. The first four are columns, found by their usual names too.
    updated: Texts | None = None
    line: Texts | None = None
    quantity: Texts | None = None
    parent: Texts | None = None
    amount_per: Literal["order", "line", "unit"] | None = None
    net: bool | None = None  # refunds are already taken off the amounts
    free_orders: bool | None = None  # an order of 0 is a purchase

    @model_validator(mode="after")
    def _one_kind_of_event(self) -> "Source":
        if self.every_row and (self.event or self.events):
            raise ValueError("every_row cannot go with event or events. Keep one of them")
        return self

    @model_validator(mode="after")
    def _one_place(self) -> "Source":
        if self.mailer:
            if self.files or self.database or self.query or self.cursor:
                raise ValueError("mailer goes with no files, database, query or cursor. Remove it")
            return self
        if not self.database and "files" not in self.model_fields_set:
            raise ValueError('it names no files. Add files = "NAME", or database and query')
        if self.database and (self.files or not self.query):
            raise ValueError("database goes with a query, and with no files")
        if (self.cursor and not self.database) or (self.overlap is not None and not self.cursor):
            raise ValueError("cursor needs database, and overlap needs cursor. Remove it")
        return self


def _weekday(name: str) -> str:
    found = [day for day in WEEKDAYS if len(name) >= 3 and day.startswith(name.lower())]
    if not found:
        raise ValueError(f'{quoted(name)} is not a weekday. Write them like ["sat", "sun"]')
    return found[0]


def _days(value: Any) -> list[int]:
    days: list[int] = []
    for item in _listed(value):
        span = re.fullmatch(r"([1-9]\d{0,3})(?:(?:\.\.|-)(\d{1,5}))?", str(item).replace(" ", ""))
        if not span or int(span[2] or span[1]) < int(span[1]):
            raise ValueError(
                f'{quoted(item)} is not a day of the path. Write them like [1, "5..9"]'
            )
        days += range(int(span[1]), int(span[2] or span[1]) + 1)
    return days


class Live(Section):
    """The daily campaign's control groups and constraints."""

    holdout: Share = 0.05
    random: Share = 0.05
    current: Share = 0.0
    schedule: str | None = None
    max_per_week: Count | None = None
    min_gap_days: Count | None = None
    max_per_type: Count | dict[TypeName, Count] | None = None
    quiet_weekdays: Annotated[
        list[Annotated[str, AfterValidator(_weekday)]], BeforeValidator(_listed)
    ] = []
    days: dict[TypeName, Annotated[list[int], BeforeValidator(_days)]] = {}
    suppress: Texts = []
    suppress_file: str | None = None
    database: Variable | None = None
    warm_start: bool = True
    half_life: Annotated[float, Field(ge=10, le=1e15)] | None = None
    allow_stopped_feeds: bool = False
    test_size: Annotated[int, Field(ge=1, le=10**12, strict=True)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> "Live":
        if self.holdout + self.random + self.current > 1 + 1e-9:
            raise ValueError("holdout, random and current add up to more than 1. Lower one")
        if self.current and not self.schedule:
            raise ValueError('current needs the schedule that it gets. Add schedule = "NAME"')
        if any(name.lower().endswith((".csv", ".txt", ".tsv")) for name in self.suppress):
            raise ValueError("suppress lists ids. Name a file of them with suppress_file")
        return self


def _price(value: Any) -> Any:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{quoted(value)} is not a number. Write one like -0.02, with no quotes")
    if value > 0:
        raise ValueError(f"{value} would be a gain. Write a cost with a minus sign: {-value}")
    return value


def _prices(value: Any) -> Any:
    return {k: _price(v) for k, v in value.items()} if isinstance(value, dict) else _price(value)


def _worth(value: Any) -> Any:
    is_number = type(value) in (int, float) and 0 < value < math.inf
    if not is_number and not (isinstance(value, str) and re.search(r"[^\d\s.,]", value)):
        raise ValueError(f"{quoted(value)} is neither a column nor a number above 0 with no quotes")
    return value


Positive = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]


class Reward(Section):
    """What a conversion, an unsubscribe and an email add to a consumer's reward."""

    conversion: Annotated[float | str, BeforeValidator(_worth)] = 1.0
    unsubscribe: Annotated[float, BeforeValidator(_price)] = 0.0
    email: Annotated[float | dict[TypeName, float], BeforeValidator(_prices)] = 0.0
    rates: dict[Annotated[str, AfterValidator(str.upper)], Positive] = {}  # by currency
    cap: Positive | None = None  # the most that one order counts for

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


def _day_of_path(key: Any) -> int:
    if not re.fullmatch(r"[1-9]\d{0,4}", str(key)):
        raise ValueError(f'{quoted(key)} is not a day of the path. Write lines like 3 = "tips"')
    return int(key)


def _schedule_name(name: str) -> str:
    if name in _NOT_SCHEDULES:
        raise ValueError(f"{quoted(name)} names a policy of cfo's own. Choose another name")
    return name


_NOT_SCHEDULES = (
    *("logged", "none", "playbook", "personal"),
    *("pooled", "pmfabl", "mfabl", "ts", "optimal"),
)
Schedule = dict[
    Annotated[int, BeforeValidator(_day_of_path)], Annotated[str, AfterValidator(identifier)]
]


class Consent(Section):
    """Values of consent and status columns, each as `value` or `column: value`."""

    yes: Texts = []  # the person may be mailed
    no: Texts = []


Time = Annotated[datetime.time, AfterValidator(_naive)]


class Delivery(Section):
    """Which mailer sends what `cfo run` decides, and when."""

    mailer: str
    url: str | None = None
    key: Variable | None = None
    at: Time | None = None
    hours: tuple[Time, Time] = (datetime.time(8), datetime.time(21))
    zone: str | None = None
    templates: dict[TypeName, str] = {}
    sender: str | None = None  # these two are SendGrid's
    unsubscribe_group: Count | None = None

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


class Config(Section):
    horizon: Annotated[int, Field(ge=1, le=10_000, strict=True)] = 14
    timezone: Zone = "UTC"
    track_clicks: TypeNames | None = None
    since: datetime.date | None = None
    until: datetime.date | None = None
    types: dict[TypeName, Texts] = {}
    sources: list[Source] = []
    ignore: Texts = []
    transactional: Texts = []
    date_order: DateOrder | None = None
    encoding: Encoding | None = None
    identify_by: Literal["email", "id"] | None = None
    keep_machine_events: bool = False
    scanner_seconds: Count | None = None
    max_rejects: Share = 0.02
    live: Live = Field(default_factory=Live)
    attributes: Texts = []
    signals: Annotated[dict[TypeName, Texts], Field(max_length=12)] = {}
    randomised: bool = False
    reward: Reward = Field(default_factory=Reward)
    schedules: dict[Annotated[str, AfterValidator(_schedule_name)], Schedule] = {}
    start: Literal["signup", "send"] = "signup"
    delivery: Delivery | None = None

    @property
    def signup_columns(self) -> list[str]:
        zone = self.delivery and self.delivery.zone
        return list(dict.fromkeys([*self.attributes, *([zone] if zone else [])]))

    consent: Consent = Field(default_factory=Consent)

    @property
    def has_reward(self) -> bool:
        return "reward" in self.model_fields_set

    @property
    def extra_columns(self) -> dict[str, str]:
        """The columns that are kept beside each event, with the event that needs each."""
        amount = {self.reward.column: "convert"} if self.reward.column else {}
        return dict.fromkeys(self.signup_columns, "signup") | amount

    def as_ingested(self) -> dict[str, Any]:
        """What takes effect only with an ingest. The rest is read afresh by each command."""
        fresh = {"live", "reward", "randomised", "schedules", "delivery"}
        return self.model_dump(exclude=fresh) | {"columns": self.extra_columns}

    @model_validator(mode="before")
    @classmethod
    def _distinct_types(cls, values: Any) -> Any:
        types = values.get("types") if isinstance(values, dict) else None
        if isinstance(types, dict) and len({identifier(name) for name in types}) < len(types):
            raise ValueError("two names under [types] differ only in case or punctuation")
        return values

    @model_validator(mode="after")
    def _mailer_is_reachable(self) -> "Config":
        asked = [source.mailer for source in self.sources if source.mailer]
        if len(asked) > 1:
            raise ValueError("two [[sources]] name a mailer. Keep one")
        if asked and (self.delivery and self.delivery.mailer) != asked[0]:
            found = f"names {quoted(self.delivery.mailer)}" if self.delivery else "is missing"
            raise ValueError(
                f"[[sources]] fetches from {asked[0]} with the key and url of [delivery], which "
                f'{found}. Write [delivery] with mailer = "{asked[0]}" and its key'
            )
        return self

    @model_validator(mode="after")
    def _dates_in_order(self) -> "Config":
        if self.since and self.until and self.since > self.until:
            raise ValueError("since is later than until. Swap them")
        return self

    @model_validator(mode="after")
    def _names_are_known(self) -> "Config":
        kinds = [*EVENTS, *self.signals]
        for name in (source.every_row for source in self.sources):
            if name is not None and name not in kinds:
                raise ValueError(f"every_row {quoted(name)} is no event. {suggest(name, kinds)}")
        if self.live.schedule and self.live.schedule not in self.schedules:
            name = self.live.schedule
            raise ValueError(f"[live] names the schedule {quoted(name)}. Add [schedules.{name}]")
        for name, schedule in self.schedules.items():
            if (last := max(schedule, default=0)) > self.horizon:
                raise ValueError(f"[schedules.{name}] has day {last}, after the horizon. Remove it")
        if len(set(self.attributes)) < len(self.attributes):
            raise ValueError("attributes names a column twice. Keep one")
        if self.reward.column in self.attributes:
            raise ValueError("the amount of a conversion cannot be an attribute. Remove it there")
        return self


def read_config_text(path: Location) -> str:
    """Less the password of any URL, even in a comment, since the workspace keeps this text."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise CfoError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    try:
        text = content.decode(marked_encoding(content) or "utf-8")
    except UnicodeError:
        raise CfoError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    text = re.sub(r"(postgres(?:ql)?://[^\s:/@]*):\S*@", r"\1@", re.sub("\r\n?", "\n", text))
    return re.sub(r"(postgres(?:ql)?://\S*?[?&]\w*password=)[^\s\"']*", r"\1", text)


def parse_config(text: str, name: object = CONFIG_NAME) -> Config:
    try:
        return Config.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise CfoError(f"{name} is not valid TOML: {error}. Correct that line.") from None
    except ValidationError as error:
        first = error.errors()[0]
        parts = [f"#{p + 1}" if isinstance(p, int) else p for p in first["loc"] if p != "[key]"]
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] not in ("value_error", "missing"):
            cause += f", not {quoted(first['input'])}"
        where = f" at {' '.join(parts)}:" if parts else ""
        raise CfoError(f"{name}:{where} {cause}{'' if cause[-1] in '.?' else '.'}") from None
