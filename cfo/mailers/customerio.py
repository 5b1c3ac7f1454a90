"""An event for each email, whose name starts a campaign. The transactional call ignores opt-outs."""

import base64
import datetime
import uuid
from collections.abc import Sequence
from urllib.parse import quote

from cfo.mailers.mailer import Call, Mailer, details
from cfo.mailers.messages import Email

_CROCKFORD = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"


def ulid_of(email: Email) -> str:
    """The milliseconds of its date, then 80 bits of its id."""
    milliseconds = (email.date - datetime.date(1970, 1, 1)).days * 86_400_000
    number = milliseconds << 80 | uuid.UUID(email.id).int % (1 << 80)
    return "".join(_CROCKFORD[number >> shift & 31] for shift in range(125, -1, -5))


class CustomerIo(Mailer):
    default_url = "https://track.customer.io"
    drops_repeats = True  # by `id`

    def rate_limits(self, batch_size: int) -> Sequence[tuple[int, float]]:
        return ((1000, 1),)

    def objection(self, email: Email) -> str | None:
        return None if email.consumer_id.strip(".") else "their id cannot stand in a web address"

    def call(self, emails: Sequence[Email]) -> Call:
        (email,) = emails
        url = f"{self.endpoint('/api/v1')}/customers/{quote(email.consumer_id, safe='')}/events"
        body = {"name": self.template(email), "id": ulid_of(email), "data": details(email)}
        return Call(
            url, body, {"Authorization": f"Basic {base64.b64encode(self.key.encode()).decode()}"}
        )
