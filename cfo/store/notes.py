"""Declare the *notes*: small values that one command leaves in the workspace for later ones.

Each note has a key and a type, and is stored as JSON in the table `notes`. It is used as in
`notes.LOGS.read(store)`. The keys, and the fields of the records below, are stored and must not be
renamed. The list of all notes is at the end.
"""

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
    """A note is a key in the table `notes`, with the type that its value is read as."""

    key: str
    kind: type[Value]

    @cached_property
    def _adapter(self) -> TypeAdapter[Value]:
        return TypeAdapter(self.kind)

    def read(self, store: Store) -> Value | None:
        stored = store.note(self.key)
        return None if stored is None else self._adapter.validate_python(stored)

    def write(self, store: Store, value: Value | None) -> None:
        """Store the value. None clears the note."""
        stored: Any = value
        if isinstance(value, dict):
            stored = self._adapter.dump_python(cast(Value, value), mode="json")
        elif is_dataclass(value) and not isinstance(value, type):
            stored = asdict(value)
        store.set_note(self.key, stored)


def fields_of(result: Any, kind: type) -> dict[str, Any]:
    """Return those fields of `result` that the dataclass `kind` declares, by name.

    A stored record is built from them, as in `Ingested(**fields_of(result, IngestResult), ...)`.
    """
    return {field.name: getattr(result, field.name) for field in fields(kind)}


@dataclass(frozen=True, kw_only=True)
class Ingested(IngestResult):
    """This is the result of the last ingest, with what later commands need to know about it."""

    now: datetime.datetime  # when it ran, in UTC; it took later events to be in the future
    types: tuple[str, ...]  # the email types
    days_digest: str  # changes whenever the table of consumers' days would
    # A *doubt* is a warning that bears on the figures. Format 1 did not tell doubts from other
    # warnings, and this is false there.
    sorts_doubts: bool = False

    @property
    def lasting_doubts(self) -> list[str]:
        """Return the warnings to repeat beside every figure that comes from these logs."""
        return self.doubts if self.sorts_doubts else self.warnings


@dataclass(frozen=True)
class SettingsFile:
    """This is the cfo.toml that the last ingest read."""

    path: str
    text: str


@dataclass(frozen=True)
class Totals:
    """This records what the running totals in the table `tallies` were worked out from."""

    loads: list[int]  # the numbers of the input files' versions
    digest: str  # of the code and the settings
    last_date: str
    now: str


@dataclass(frozen=True)
class Scores:
    """These are the scores of the calibrated models, with a digest of the logs that they are for."""

    logs_stamp: str | None
    models: list[ModelScores]


@dataclass(frozen=True, kw_only=True)
class Calibration(CalibrationResult):
    """This is the result of the last calibration, with a digest of its logs and its method's name."""

    logs_stamp: str | None
    recipe: str
    # This says whether its days ran from send time to send time. It is None in formats 1 and 2.
    is_cut: bool | None = None


@dataclass(frozen=True)
class LiveBeliefs:
    """This names the learner for `cfo export beliefs`, if decide ran after simulate."""

    date: datetime.date
    algo: str


@dataclass(frozen=True)
class PlanRequest:
    """This holds the options that the stored plan was made with, and a digest of its inputs."""

    stamp: str = ""  # see `stamp_of` in campaign/plan.py
    segments: int = 8
    seed: int = 0
    gain: float | None = None


@dataclass(frozen=True)
class Fetched:
    """This records how far the rows of a query on the user's database have been read."""

    cursor: str | None  # the name of a column that only grows
    position: int | None  # that column's largest value so far; a time is in seconds
    types: dict[str, str]  # the type of each column


@dataclass(frozen=True)
class MailerFetched:
    """This records how far a mailer's events have been read. Times are in seconds since 1970."""

    address: str  # a digest of the mailer's URL, which may hold a secret
    first: int  # the time from which events were read
    position: int  # the time up to which they were read
    metrics: list[str] | None = None  # the ids of the kinds of event read so far; None is all
    lists: list[str] | None = None  # the ids of the lists whose members were read
    has_suppressions: bool = False  # whether the mailer's suppression list was read


@dataclass(frozen=True)
class SendList:
    """This records where `cfo decide` put a send list: in a file, or in a table of a database."""

    name: str  # of the file or the table
    database: str | None = None  # for a table, the environment variable that holds the URL


@dataclass(frozen=True)
class Purge:
    """This is what is left to do to the files once an erasure is committed (see purge.py)."""

    replace: dict[str, str]  # each file, with the new file to move into its place
    remove: list[str]  # files and folders
    rewrite_database: bool


# These two are tables, not notes. They are named here because an erasure must reach them.
FIT_CACHE_TABLE = "kept_fit"  # the cached fit of fit_cache.py, which can hold people's attributes
DISMISSED_TABLE = "dismissed"  # the people of bulk imports, whom imports.py suppresses

LOGS = Note("logs", Ingested)
SETTINGS_FILE = Note("config", SettingsFile)
TOTALS = Note("totals", Totals)
SEND_TIMES = Note("send_times", SendTimes)
LINKED = Note("linked", str)  # a digest of what the table `names` was worked out from
NEXT_LOAD = Note("next_load", int)  # the number for the next version of a file that is read
IS_DEMO = Note("demo", bool)
SCORES = Note("scores", Scores)
CALIBRATION = Note("calibration", Calibration)
LIVE_BELIEFS = Note("live_beliefs", LiveBeliefs)
PLAN = Note("plan", Plan)
PLAN_REQUEST = Note("plan_request", PlanRequest)
FETCHED = Note("fetched", dict[str, Fetched])  # by the name of the query's result
MAILER_FETCHED = Note("mailer_fetched", MailerFetched)
ERASING_KEY = Note("erasing_key", str)  # the secret with which erased ids and addresses are hashed
ERASED_ROWS = Note("erased_rows", dict[str, int])  # how many rows were erased from each file
LAST_RUN = Note("last_run", str)  # the time of the last `cfo run`, in UTC
PAUSED_UNTIL = Note("paused_until", str)  # the time until which the mailer asked for no requests
# A brake stops decisions that look like an accident. This is when --force last released each one.
FORCED = Note("forced", dict[str, datetime.datetime])
# These are the first and last sign-up time of each bulk import whose people are not to be mailed,
# and the time zones under which those times were read.
DISMISSED = Note("dismissed", dict[str, datetime.datetime])
DISMISSED_ZONES = Note("dismissed_zones", list[str])
SEND_LISTS = Note("send_lists", dict[str, list[SendList]])  # by date
# These show whether the user's list of people not to mail has lost entries: its last size, and the
# smallest checksums of its entries.
BLOCK_LIST_SIZE = Note("block_list_size", int)
BLOCK_LIST_SAMPLE = Note("block_list_sample", list[int])
# This gives the email type of each label under which the logs show the emails that cfo itself sent.
OWN_LABELS = Note("own_labels", dict[str, str])
# This is when a run first saw each version of a file that ends in the middle of a row.
UNFINISHED = Note("unfinished", dict[str, datetime.datetime])
PURGE = Note("purge", Purge)
