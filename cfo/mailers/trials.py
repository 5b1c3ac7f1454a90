"""Let a user try a mailer out before going live.

`preview` and `in_a_line` show a request without making it, for --dry-run. `try_each_type` really
sends one email of each type to the user's own address, for --try-to. Neither stores anything.
"""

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
    """Return the request for this email as text, without its key, signature or query string."""
    call = mailer.call([email])
    headers = [
        f"{name}: {'***' if name.lower() in _SECRET_HEADERS else value}"
        for name, value in call.headers.items()
    ]
    url_without_query = call.url.partition("?")[0]
    return "\n".join([f"POST {url_without_query}", *headers, "", json.dumps(call.body, indent=2)])


def in_a_line(call: Call) -> str:
    """Return a call as one line of text.

    A call with a body is shown without its query string, where a webhook's URL may hold a secret.
    """
    if call.body is None:
        return f"{call.method} {unquote(call.url)}"
    return f"{call.method} {call.url.partition('?')[0]} {json.dumps(call.body, ensure_ascii=False)}"


class _Unstored:
    """This journal allows every email, and keeps the answers only in memory."""

    def __init__(self) -> None:
        self.answers: dict[str, Answer] = {}

    def calling(self, emails: Sequence[Email]) -> list[Email]:
        return list(emails)

    def confirm_turn(self) -> None:
        """Do nothing, since a trial holds no lock."""

    def answered(self, answers: Sequence[Answer]) -> None:
        self.answers |= {each.id: each for each in answers}


def try_each_type(
    mailer: Mailer, address: str, types: Sequence[str], date: datetime.date
) -> dict[str, Answer]:
    """Send one email of each type to this address alone, and return the answers by type.

    The emails get new ids each time, so that the mailer does not drop a second trial as a repeat.
    """
    is_address = address.count("@") == 1 and all(address.split("@"))
    is_id = mailer.goes_by_id and address and "@" not in address
    require(
        (is_address or is_id) and not set(address) & set(" ,;<>\n"),
        f"--try-to {quoted(address)} is not one email address. Write it like you@example.com.",
    )
    emails = [
        Email(
            str(uuid.uuid4()), consumer_id=address, address=address, date=date, day=1, action=name
        )
        for name in types
    ]
    journal = _Unstored()
    objection = mailer.objection(address, address)
    require(not objection, f"--try-to {quoted(address)}: {objection}. Give your own.")
    if stop := Courier(mailer, journal).hand_over(emails):
        raise CfoError(stop.message)
    return {each.action: journal.answers[each.id] for each in emails}
