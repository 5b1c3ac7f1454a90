"""Define the values that pass between the outbox and a mailer.

The outbox is cfo's stored record of the emails that it has decided to send. The courier takes an
`Email` from it, calls the mailer, and reports an `Answer` to a `Journal`, which stores it.
"""

import datetime
import json
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Protocol


@dataclass(frozen=True)
class Email:
    """An email that is to go to one person."""

    id: str  # a UUID, the same in every attempt, on any date and in any workspace
    consumer_id: str  # as the sign-up spells it
    address: str | None
    date: datetime.date  # for which it was decided
    day: int  # of the person's path; the day of the sign-up is 1
    action: str  # the email's type
    turn: int = 1  # 1 for the person's first email of this type, 2 for their second, and so on


class Outcome(Enum):
    """The ways in which an attempt to hand over an email can end."""

    ACCEPTED = "accepted"
    # The mailer blames the recipient, so the email is never tried again.
    REFUSED = "refused"
    # It certainly did not go, and may be tried again: a rate limit, no connection, a wrong setting.
    NOT_TAKEN = "not taken"
    # The answer was lost in a timeout or a server's error, so the email may have gone.
    LOST = "lost"


@dataclass(frozen=True)
class Answer:
    """This holds the outcome of one attempt, for the email with this id."""

    id: str
    outcome: Outcome
    reason: str | None = None


def encoded(body: object) -> bytes:
    """Return a request's body as compact JSON. These are the bytes that are signed and sent."""
    return json.dumps(body, separators=(",", ":")).encode()


class Journal(Protocol):
    """A journal stores each attempt before its call is made, and the answer afterwards."""

    def calling(self, emails: Sequence[Email]) -> list[Email]:
        """Record that these emails are about to be handed over, and return those that may still go.

        An email is left out if, for example, its recipient has opted out since it was decided. The
        others count as `unknown` until they are answered.
        """

    def confirm_turn(self) -> None:
        """Raise `CfoError` unless this run still holds the lock that lets one run send at a time.

        A run that stalls for long can lose the lock to another, which may then be sending.
        """

    def answered(self, answers: Sequence[Answer]) -> None:
        """Record the mailer's answers."""
