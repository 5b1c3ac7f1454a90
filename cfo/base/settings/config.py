"""Define `Config`, which is the whole of cfo.toml, and the checks that span its sections.

The keys at the top of the file are declared here, and each section in a module beside this one. A
consumer's *path* is their days from sign-up until the *horizon*. A *label* is the name under which
the logs show an email, and patterns sort labels into *types*. docs/settings.md explains each key.
"""

import datetime
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    model_validator,
)

from cfo.base.errors import quoted, suggest
from cfo.base.names import METRICS
from cfo.base.settings.campaign import (
    Delivery,
    Live,
    Reward,
    Schedule,
    schedule_name,
)
from cfo.base.settings.sources import EVENTS, Consent, Source
from cfo.base.settings.starts import PAST_ORDERS, PURCHASE, Experiment, Journey, start_of
from cfo.base.settings.streams import OWN_TRIGGERS, Stream, StreamName
from cfo.base.settings.values import (
    Count,
    DateOrder,
    Encoding,
    Section,
    Share,
    Texts,
    TypeName,
    TypeNames,
    Zone,
    identifier,
)


class Config(Section):
    """These are all the settings of cfo.toml."""

    place: ClassVar[str] = "at the top of the file, above any [section]"
    horizon: Annotated[int, Field(ge=1, le=10_000, strict=True)] = 14  # the days in a path
    timezone: Zone = "UTC"  # whose calendar days are counted
    track_clicks: TypeNames | None = None  # the types whose clicks enter a consumer's state
    # These are the first and the last date of the events to use.
    since: datetime.date | None = None
    until: datetime.date | None = None
    types: dict[TypeName, Texts] = {}  # the patterns of each type's labels
    sources: list[Source] = []
    ignore: Texts = []  # patterns of files that are not logs
    transactional: Texts = []  # patterns of labels that are not marketing, such as receipts
    background: Texts = []  # patterns of labels of marketing mail that cfo does not choose
    date_order: DateOrder | None = None
    encoding: Encoding | None = None
    identify_by: Literal["email", "id"] | None = None  # which of the two stands for a person
    keep_machine_events: bool = False  # whether opens and clicks that a machine made count
    scanner_seconds: Count | None = None  # Opens and clicks this soon after the send are left out.
    max_rejects: Share = 0.02  # the share of a file's rows that may be unreadable
    live: Live = Field(default_factory=Live)
    attributes: Texts = []  # columns of the sign-ups that describe a person
    # A signal is another kind of event that says something about a person. These are their patterns.
    signals: Annotated[dict[TypeName, Texts], Field(max_length=12)] = {}
    randomised: bool = False  # whether past sends were drawn at random
    reward: Reward = Field(default_factory=Reward)
    schedules: dict[Annotated[str, AfterValidator(schedule_name)], Schedule] = {}
    start: Annotated[Journey | str, BeforeValidator(start_of)] = "signup"
    experiments: dict[str, Experiment] = {}
    streams: dict[StreamName, Stream] = {}
    delivery: Delivery | None = None
    consent: Consent = Field(default_factory=Consent)

    @property
    def journey(self) -> Journey | None:
        """Return how paths start after a purchase or a signal, or None if they do not."""
        return self.start if isinstance(self.start, Journey) else None

    @property
    def reward_days(self) -> int:
        """Return the number of days of a path over which a person's reward is summed."""
        return self.reward.window or self.horizon

    @property
    def counts_every_order(self) -> bool:
        """Return whether any figure needs the orders after a path's first purchase."""
        return bool(self.reward.window or self.streams)

    @property
    def signup_columns(self) -> list[str]:
        """Return the columns to read from each sign-up: its attributes, and any time zone."""
        # In a journey, cfo works these attributes out from earlier orders, and reads no column.
        computed = PAST_ORDERS if self.journey else ()
        columns = [name for name in self.attributes if name not in computed]
        if self.delivery and self.delivery.zone:
            columns.append(self.delivery.zone)
        return list(dict.fromkeys(columns))

    @property
    def has_reward(self) -> bool:
        """Return whether cfo.toml has a section [reward]."""
        return "reward" in self.model_fields_set

    @property
    def extra_columns(self) -> dict[str, str]:
        """Return the log's columns that ingest keeps beside each event, with what each is for.

        That is the event whose rows need it ("signup" or "convert"), or "arm" for an experiment's arm.
        """
        columns = dict.fromkeys(self.signup_columns, "signup")
        for experiment in self.experiments.values():
            columns[experiment.arm] = "arm"
        if self.reward.column:
            columns[self.reward.column] = "convert"
        return columns

    def as_ingested(self) -> dict[str, Any]:
        """Return the settings that take effect only with an ingest, to tell whether one is needed.

        Every command reads the other settings afresh.
        """
        read_afresh = {"live", "reward", "randomised", "schedules", "delivery", "experiments"}
        # Ingest depends only on a stream's patterns. The empty text separates the two lists.
        patterns = {(*stream.labels, "", *stream.excepted) for stream in self.streams.values()}
        settings = self.model_dump(exclude=read_afresh)
        return settings | {"columns": self.extra_columns, "streams": patterns}

    @model_validator(mode="before")
    @classmethod
    def _check_names_differ(cls, values: Any) -> Any:
        for section in ("types", "streams"):
            names = values.get(section) if isinstance(values, dict) else None
            if isinstance(names, dict) and len(set(map(identifier, names))) < len(names):
                raise ValueError(f"two names under [{section}] differ only in case or punctuation")
        return values

    @model_validator(mode="after")
    def _check_mailer(self) -> "Config":
        """Check that a source that fetches from a mailer has that mailer's key under [delivery]."""
        mailers = [source.mailer for source in self.sources if source.mailer]
        if not mailers:
            return self
        if len(mailers) > 1:
            raise ValueError("two [[sources]] name a mailer. Keep one")
        [mailer] = mailers
        if self.delivery is None or self.delivery.mailer != mailer:
            fault = f"names {quoted(self.delivery.mailer)}" if self.delivery else "is missing"
            raise ValueError(
                f"[[sources]] fetches from {mailer} with the key and url of [delivery], which "
                f'{fault}. Write [delivery] with mailer = "{mailer}" and its key'
            )
        return self

    @model_validator(mode="after")
    def _check_dates(self) -> "Config":
        if self.since and self.until and self.since > self.until:
            raise ValueError("since is later than until. Swap them")
        return self

    @model_validator(mode="after")
    def _check_window_and_start(self) -> "Config":
        if self.reward_days < self.horizon:
            raise ValueError(
                f"window under [reward] is shorter than the horizon of {self.horizon} days. Raise it"
            )
        known = [PURCHASE, *self.signals]
        if self.journey and self.journey.after not in known:
            name = self.journey.after
            raise ValueError(
                f"start.after {quoted(name)} is neither convert nor one of signals. {suggest(name, known)}"
            )
        return self

    @model_validator(mode="after")
    def _check_references(self) -> "Config":
        """Check that each event, schedule, metric and trigger that a setting names is defined."""
        kinds = [*EVENTS, *self.signals]
        for name in (source.every_row for source in self.sources):
            if name is not None and name not in kinds:
                raise ValueError(f"every_row {quoted(name)} is no event. {suggest(name, kinds)}")
        if self.live.schedule and self.live.schedule not in self.schedules:
            name = self.live.schedule
            raise ValueError(f"[live] names the schedule {quoted(name)}. Add [schedules.{name}]")
        metrics = [*METRICS, *self.signals]
        if self.live.metric is not None and self.live.metric not in metrics:
            name = self.live.metric
            raise ValueError(
                f"metric {quoted(name)} under [live] is no metric or signal. {suggest(name, metrics)}"
            )
        triggers = [*OWN_TRIGGERS, *self.signals]
        for name, stream in self.streams.items():
            if stream.trigger is not None and stream.trigger not in triggers:
                raise ValueError(
                    f"trigger {quoted(stream.trigger)} under [streams.{name}] is neither signup, "
                    f"convert nor one of signals. {suggest(stream.trigger, triggers)}"
                )
        return self

    @model_validator(mode="after")
    def _check_schedules_fit_horizon(self) -> "Config":
        schedules = {f"[schedules.{name}]": days for name, days in self.schedules.items()}
        schedules["always under [live]"] = self.live.always
        for place, days in schedules.items():
            last_day = max(days, default=0)
            if last_day > self.horizon:
                raise ValueError(
                    f"{place} has day {last_day}, after the horizon. Remove it, or raise horizon"
                )
        return self

    @model_validator(mode="after")
    def _check_attributes(self) -> "Config":
        if len(set(self.attributes)) < len(self.attributes):
            raise ValueError("attributes names a column twice. Keep one")
        if self.reward.column in self.attributes:
            raise ValueError("the amount of a conversion cannot be an attribute. Remove it there")
        return self
