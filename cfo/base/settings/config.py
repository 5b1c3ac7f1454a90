"""The top of cfo.toml, and the rules that span its sections."""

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
    place: ClassVar[str] = "at the top of the file, above any [section]"
    horizon: Annotated[int, Field(ge=1, le=10_000, strict=True)] = 14
    timezone: Zone = "UTC"
    track_clicks: TypeNames | None = None
    since: datetime.date | None = None
    until: datetime.date | None = None
    types: dict[TypeName, Texts] = {}
    sources: list[Source] = []
    ignore: Texts = []
    transactional: Texts = []
    background: Texts = []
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
    schedules: dict[Annotated[str, AfterValidator(schedule_name)], Schedule] = {}
    start: Annotated[Journey | str, BeforeValidator(start_of)] = "signup"
    experiments: dict[str, Experiment] = {}
    streams: dict[StreamName, Stream] = {}
    delivery: Delivery | None = None
    consent: Consent = Field(default_factory=Consent)

    @property
    def journey(self) -> Journey | None:
        return self.start if isinstance(self.start, Journey) else None

    @property
    def reward_days(self) -> int:
        """For which a person's reward goes on."""
        return self.reward.window or self.horizon

    @property
    def counts_every_order(self) -> bool:
        """Whether any figure goes beyond a path's first purchase."""
        return bool(self.reward.window or self.streams)

    @property
    def signup_columns(self) -> list[str]:
        zone = self.delivery and self.delivery.zone
        read = [name for name in self.attributes if not (self.journey and name in PAST_ORDERS)]
        return list(dict.fromkeys([*read, *([zone] if zone else [])]))

    @property
    def has_reward(self) -> bool:
        return "reward" in self.model_fields_set

    @property
    def extra_columns(self) -> dict[str, str]:
        """The columns that are kept beside each event, with the event that needs each, or else "arm"."""
        amount = {self.reward.column: "convert"} if self.reward.column else {}
        arms = {each.arm: "arm" for each in self.experiments.values()}
        return dict.fromkeys(self.signup_columns, "signup") | arms | amount

    def as_ingested(self) -> dict[str, Any]:
        """What takes effect only with an ingest. The rest is read afresh by each command."""
        fresh = {"live", "reward", "randomised", "schedules", "delivery", "experiments"}
        patterns = {(*each.labels, "", *each.excepted) for each in self.streams.values()}
        return self.model_dump(exclude=fresh) | {"columns": self.extra_columns, "streams": patterns}

    @model_validator(mode="before")
    @classmethod
    def _distinct_names(cls, values: Any) -> Any:
        for section in ("types", "streams"):
            names = values.get(section) if isinstance(values, dict) else None
            if isinstance(names, dict) and len(set(map(identifier, names))) < len(names):
                raise ValueError(f"two names under [{section}] differ only in case or punctuation")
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
    def _paths_make_sense(self) -> "Config":
        if self.reward_days < self.horizon:
            raise ValueError(
                f"window under [reward] is shorter than the horizon of {self.horizon} days. Raise it"
            )
        if self.journey and (name := self.journey.after) not in (
            known := [PURCHASE, *self.signals]
        ):
            raise ValueError(
                f"start.after {quoted(name)} is neither convert nor one of signals. {suggest(name, known)}"
            )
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
        calendars = {f"[schedules.{name}]": days for name, days in self.schedules.items()}
        for place, days in (calendars | {"always under [live]": self.live.always}).items():
            if (last := max(days, default=0)) > self.horizon:
                raise ValueError(
                    f"{place} has day {last}, after the horizon. Remove it, or raise horizon"
                )
        if len(set(self.attributes)) < len(self.attributes):
            raise ValueError("attributes names a column twice. Keep one")
        if self.reward.column in self.attributes:
            raise ValueError("the amount of a conversion cannot be an attribute. Remove it there")
        return self
