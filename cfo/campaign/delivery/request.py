"""Define the arguments and the result of `cfo run`.

This module imports no large library, since most runs have nothing to do and should end at once.
"""

import datetime
from dataclasses import dataclass, field
from typing import Any

from cfo.campaign.programme.result import HoldoutsResult
from cfo.store.storage.interface import Storage


@dataclass(frozen=True)
class RunResult:
    """This holds what one run decided and sent. Its counts are of this run alone."""

    now: datetime.datetime  # in UTC
    decided: int = 0  # people, whether or not they get an email
    accepted: int = 0
    failed: int = 0  # refused, or not taken after several attempts
    unknown: int = 0  # the answer was lost
    withdrawn: int = 0
    waiting: int = 0  # not tried, since the run stopped early
    actions: dict[str, int] = field(default_factory=dict)  # of those decided
    unknown_zones: int = 0
    warnings: list[str] = field(default_factory=list)
    dry_run: bool = False
    emails: list[dict[str, Any]] = field(default_factory=list)  # of a dry run: who would get what
    request: str | None = None  # of a dry run: the first call, without the key
    mostly_unconfirmed: bool = False  # the log lacks most emails that were accepted days ago
    why_none: str | None = None  # if no email was decided
    holdouts: HoldoutsResult | None = None  # if any stream has one
    algo: str | None = None  # that decided, unless the run was idle

    @property
    def has_failures(self) -> bool:
        of_emails = self.failed or self.unknown or self.waiting or self.mostly_unconfirmed
        return bool(of_emails or (self.holdouts and self.holdouts.has_failures))


@dataclass(frozen=True)
class Request:
    """This holds the arguments of one run. Most are the command's flags of the same name."""

    paths: list[str]
    storage: Storage
    now: datetime.datetime | None  # the time that a replay acts at; None in a real run
    algo: str | None
    seed: int = 0
    dry_run: bool = False
    try_to: str | None = None  # an address that gets one email of each type, and nobody else does
    force: bool = False
    config: str | None = None
    is_demo: bool = False
    dismiss: bool = False
