"""The small values that stages leave in the workspace, each with its key and its type."""

import datetime
from dataclasses import asdict, dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

from pydantic import TypeAdapter

from cfo.store.database import Store
from cfo.store.plans import Plan
from cfo.store.results import CalibrationResult, IngestResult, ModelScores
from cfo.store.send_times import SendTimes

Value = TypeVar("Value")


@dataclass
class Note(Generic[Value]):
    key: str
    kind: type[Value]

    @cached_property
    def _adapter(self) -> TypeAdapter[Value]:
        return TypeAdapter(self.kind)

    def read(self, store: Store) -> Value | None:
        stored = store.note(self.key)
        return None if stored is None else self._adapter.validate_python(stored)

    def write(self, store: Store, value: Value | None) -> None:
        is_record = is_dataclass(value) and not isinstance(value, type)
        stored: Any = asdict(value) if is_record else value  # type: ignore[call-overload]
        if isinstance(value, dict):
            stored = self._adapter.dump_python(cast(Value, value), mode="json")
        store.set_note(self.key, stored)


def fields_of(result: Any, kind: type) -> dict[str, Any]:
    """The fields that a result has from `kind`, to build a stored record around them."""
    return {field.name: getattr(result, field.name) for field in fields(kind)}


@dataclass(frozen=True, kw_only=True)
class Ingested(IngestResult):
    now: datetime.datetime  # in UTC; later events were in the future
    types: tuple[str, ...]
    days_digest: str
    sorts_doubts: bool = False  # format 1 did not, so each of its warnings may be one

    @property
    def lasting_doubts(self) -> list[str]:
        """To be repeated beside every figure that comes from these logs."""
        return self.doubts if self.sorts_doubts else self.warnings


@dataclass(frozen=True)
class SettingsFile:
    path: str
    text: str


@dataclass(frozen=True)
class Totals:
    """What the tallies were worked out from."""

    loads: list[int]
    digest: str
    last_date: str
    now: str


@dataclass(frozen=True)
class Scores:
    logs_stamp: str | None
    models: list[ModelScores]


@dataclass(frozen=True, kw_only=True)
class Calibration(CalibrationResult):
    logs_stamp: str | None
    recipe: str
    is_cut: bool | None = None  # whether send times changed its days; formats 1 and 2 never asked


@dataclass(frozen=True)
class LiveBeliefs:
    """Whose beliefs `cfo export beliefs` derives, if decide ran more recently than simulate."""

    date: datetime.date
    algo: str


@dataclass(frozen=True)
class PlanRequest:
    """What the stored plan was made from."""

    stamp: str = ""  # see `live.plan.stamp_of`
    segments: int = 8
    seed: int = 0
    gain: float | None = None


@dataclass(frozen=True)
class Fetched:
    """How far a database's query has been read."""

    cursor: str | None
    position: int | None  # the cursor's largest value; a time is in seconds
    types: dict[str, str]  # by column


@dataclass(frozen=True)
class MailerFetched:
    """How far a mailer's events have been read. Times are in seconds since 1970."""

    address: str  # a digest, as a url may hold a secret
    first: int
    position: int
    metrics: list[str] | None = None  # the ids of those read so far; None is all
    lists: list[str] | None = None  # the ids of those whose members were read
    has_suppressions: bool = False


@dataclass(frozen=True)
class SendList:
    """Where `cfo decide` put a list: a file, or a table of the database in that environment variable."""

    name: str
    database: str | None = None


@dataclass(frozen=True)
class Purge:
    """What is left to do to the workspace's files once an erasure is committed."""

    replace: dict[str, str]  # each file, with its successor
    remove: list[str]
    rewrite_database: bool


KEPT_TABLE = "kept_fit"  # of fit_cache.py; too large for a note, and it can hold attributes
DISMISSED_TABLE = "dismissed"  # of imports.py
LOGS = Note("logs", Ingested)
SETTINGS_FILE = Note("config", SettingsFile)
TOTALS = Note("totals", Totals)
SEND_TIMES = Note("send_times", SendTimes)
LINKED = Note("linked", str)  # what the table `names` was worked out from
NEXT_LOAD = Note("next_load", int)
IS_DEMO = Note("demo", bool)
SCORES = Note("scores", Scores)
CALIBRATION = Note("calibration", Calibration)
LIVE_BELIEFS = Note("live_beliefs", LiveBeliefs)
PLAN = Note("plan", Plan)
PLAN_REQUEST = Note("plan_request", PlanRequest)
FETCHED = Note("fetched", dict[str, Fetched])  # by the name of the query's result
MAILER_FETCHED = Note("mailer_fetched", MailerFetched)
ERASING_KEY = Note("erasing_key", str)
ERASED_ROWS = Note("erased_rows", dict[str, int])  # by file
LAST_RUN = Note("last_run", str)  # in UTC
PAUSED_UNTIL = Note("paused_until", str)  # as the mailer asked
FORCED = Note("forced", dict[str, datetime.datetime])  # when --force last released each brake
DISMISSED = Note("dismissed", dict[str, datetime.datetime])  # each import's first and last sign-up
DISMISSED_ZONES = Note("dismissed_zones", list[str])  # under which those times were read
SEND_LISTS = Note("send_lists", dict[str, list[SendList]])  # by date
BLOCK_LIST_SIZE = Note("block_list_size", int)
BLOCK_LIST_SAMPLE = Note("block_list_sample", list[int])  # the least checksums of its entries
OWN_LABELS = Note("own_labels", dict[str, str])  # the type of each, as the outbox shows it
UNFINISHED = Note("unfinished", dict[str, datetime.datetime])  # when a run first saw each version
PURGE = Note("purge", Purge)
