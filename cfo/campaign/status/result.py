"""Define the result of `cfo status`. Its field names are also the keys of the command's JSON."""

import datetime
from dataclasses import dataclass, field
from enum import StrEnum

from cfo.campaign.delivery.history import RunRecord


class Code(StrEnum):
    """These are the kinds of problem. Users' alerts depend on the values, so none may change."""

    LOG_IS_OLD = "log_is_old"
    FEED_STOPPED = "feed_stopped"
    NO_RECENT_RUN = "no_recent_run"
    RUN_FAILED = "run_failed"
    RUN_KILLED = "run_killed"
    BRAKE_HOLDS = "brake_holds"
    EMAILS_WAITING = "emails_waiting"
    EMAILS_UNKNOWN = "emails_unknown"
    EMAILS_MISSED = "emails_missed"
    EMAILS_NOT_IN_LOG = "emails_not_in_log"
    HOLDOUT_LEAKS = "holdout_leaks"
    HOLDOUT_OUT_OF_SYNC = "holdout_out_of_sync"
    TEST_ENDED = "test_ended"


@dataclass(frozen=True)
class Problem:
    code: Code
    message: str


@dataclass(frozen=True)
class Feed:
    """This says when one kind of event last came."""

    kind: str  # "sign-ups", "sends", "conversions", "opens", "clicks" or "opt-outs"
    last_date: datetime.date
    has_stopped: bool  # while the rest of the log goes on


@dataclass(frozen=True)
class OngoingTest:
    """This says how far a test has come."""

    name: str
    kind: str  # "live test", "audit" or "holdout"
    first_date: datetime.date | None
    until: datetime.date | None = None  # as planned for a holdout
    size: int | None = None  # as planned for a live test or an audit
    finished: int | None = None  # people who count toward that size
    has_ended: bool = False


@dataclass(frozen=True)
class Status:
    ok: bool
    problems: list[Problem]
    now: datetime.datetime  # as of which it was judged
    feeds: list[Feed] = field(default_factory=list)
    runs: list[RunRecord] = field(default_factory=list)  # the latest first
    # This counts the emails that are `waiting` and those that are `unknown`.
    outbox: dict[str, int] = field(default_factory=dict)
    tests: list[OngoingTest] = field(default_factory=list)
