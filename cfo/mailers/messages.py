"""What passes between the outbox and a mailer."""

import datetime
import json
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Protocol


@dataclass(frozen=True)
class Email:
    id: str  # a UUID, the same in every attempt, on any date and in any workspace
    consumer_id: str  # as the sign-up spells it
    address: str | None
    date: datetime.date
    day: int
    action: str
    turn: int = 1  # among the person's emails of this type


class Outcome(Enum):
    ACCEPTED = "accepted"
    REFUSED = "refused"  # for good, since the answer blames the recipient
    NOT_TAKEN = (
        "not taken"  # surely, and only for now: a rate limit, no connection, a wrong setting
    )
    LOST = "lost"  # it may have been taken: a timeout, or a server's error


@dataclass(frozen=True)
class Answer:
    id: str
    outcome: Outcome
    reason: str | None = None


def encoded(body: object) -> bytes:
    return json.dumps(body, separators=(",", ":")).encode()


class Journal(Protocol):
    """Each attempt is stored before its call, and its answer after."""

    def calling(self, emails: Sequence[Email]) -> list[Email]:
        """Those that may still go. They count as `unknown` until they are answered."""

    def confirm_turn(self) -> None:
        """Raise `CfoError` if this run has stalled for so long that another may be sending."""

    def answered(self, answers: Sequence[Answer]) -> None: ...
