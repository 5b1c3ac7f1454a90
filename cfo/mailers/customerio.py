"""Send emails through Customer.io.

Each email is an event on the person's profile. The event has the template's name, and triggers a
campaign that the user has set up. Customer.io's transactional API is not used, as it ignores
opt-outs.
"""

import base64
import uuid
from collections.abc import Sequence
from urllib.parse import quote

from cfo.mailers.mailer import Call, Mailer, details
from cfo.mailers.messages import Email

_CROCKFORD = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"  # the digits of Crockford's base 32


def ulid_of(email: Email) -> str:
    """Return the email's id as a ULID, the form of id by which Customer.io drops repeats.

    A ULID is a 128-bit number that begins with a timestamp, written as 26 digits of 5 bits each. The
    id is shifted right by 8 bits, which keeps that timestamp in the past.
    """
    number = uuid.UUID(email.id).int >> 8
    return "".join(_CROCKFORD[(number >> shift) & 0b11111] for shift in range(125, -1, -5))


class CustomerIo(Mailer):
    default_url = "https://track.customer.io"
    drops_repeats = True  # by `id`
    goes_by_id = True

    def rate_limits(self, batch_size: int) -> Sequence[tuple[int, float]]:
        return ((1000, 1),)

    def cautions(self) -> list[str]:
        return [
            "Customer.io accepts these events even if no email follows. A new campaign's messages are "
            "set to Queue Draft, and go nowhere: set each to Send Automatically, and start the campaign."
        ]

    def objection(self, consumer_id: str, address: str | None) -> str | None:
        # In a URL's path, "." and ".." would name a folder and not a person.
        return None if consumer_id.strip(".") else "their id cannot stand in a web address"

    def call(self, emails: Sequence[Email]) -> Call:
        (email,) = emails
        body = {"name": self.template(email), "id": ulid_of(email), "data": details(email)}
        return Call(f"{self.url_of(email.consumer_id)}/events", body, self.headers)

    def url_of(self, consumer_id: str) -> str:
        return f"{self.endpoint('/api/v1')}/customers/{quote(consumer_id, safe='')}"

    @property
    def headers(self) -> dict[str, str]:
        return {"Authorization": f"Basic {base64.b64encode(self.key.encode()).decode()}"}
