"""Trying a mailer out: a request to look at, and one email of each type."""

import datetime
import json
import uuid
from collections.abc import Sequence
from urllib.parse import unquote

from cfo.base.errors import CfoError, quoted, require
from cfo.mailers.courier import Courier
from cfo.mailers.mailer import Call, Mailer
from cfo.mailers.messages import Answer, Email

_SECRET_HEADERS = ("authorization", "webhook-signature")


def preview(mailer: Mailer, email: Email) -> str:
    """The request as text, without what would prove who sent it."""
    call = mailer.call([email])
    headers = (
        f"{k}: {'***' if k.lower() in _SECRET_HEADERS else v}" for k, v in call.headers.items()
    )
    return "\n".join(
        [f"POST {call.url.partition('?')[0]}", *headers, "", json.dumps(call.body, indent=2)]
    )


def in_a_line(call: Call) -> str:
    """Return a call as text. A webhook's address may hold a secret after its question mark."""
    if call.body is None:
        return f"{call.method} {unquote(call.url)}"
    return f"{call.method} {call.url.partition('?')[0]} {json.dumps(call.body, ensure_ascii=False)}"


class _Unstored:
    """The journal of a trial, which keeps the answers in memory."""

    def __init__(self) -> None:
        self.answers: dict[str, Answer] = {}

    def calling(self, emails: Sequence[Email]) -> list[Email]:
        return list(emails)

    def confirm_turn(self) -> None:
        """Do nothing, since a trial takes no turn."""

    def answered(self, answers: Sequence[Answer]) -> None:
        self.answers |= {each.id: each for each in answers}


def try_each_type(
    mailer: Mailer, address: str, types: Sequence[str], date: datetime.date
) -> dict[str, Answer]:
    """One email of each type, to that address alone. The ids are new, so a second trial goes too."""
    is_address = address.count("@") == 1 and all(address.split("@"))
    is_id = mailer.goes_by_id and address and "@" not in address
    require(
        (is_address or is_id) and not set(address) & set(" ,;<>\n"),
        f"--try-to {quoted(address)} is not one email address. Write it like you@example.com.",
    )
    emails, journal = (
        [Email(str(uuid.uuid4()), address, address, date, 1, name) for name in types],
        _Unstored(),
    )
    objection = mailer.objection(address, address)
    require(not objection, f"--try-to {quoted(address)}: {objection}. Give your own.")
    if stop := Courier(mailer, journal).hand_over(emails):
        raise CfoError(stop.message)
    return {each.action: journal.answers[each.id] for each in emails}
