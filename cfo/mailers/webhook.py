"""Send each email as one signed POST to a receiver that the firm runs itself.

The headers and the signature follow the Standard Webhooks specification.
"""

import base64
import binascii
import hmac
import time
from collections.abc import Sequence

from cfo.base.errors import CfoError
from cfo.base.settings.campaign import Delivery
from cfo.mailers.mailer import Call, Mailer
from cfo.mailers.messages import Email, encoded


class Webhook(Mailer):
    drops_repeats = True  # The specification has the receiver ignore a repeated `webhook-id`.

    def __init__(self, settings: Delivery, key: str) -> None:
        super().__init__(settings, key)
        try:
            self.secret = base64.b64decode(key.removeprefix("whsec_") + "==")
        except binascii.Error:
            self.secret = b""
        if not self.secret:
            raise CfoError(
                f"{settings.key} is not a webhook's key. Make one with: echo whsec_$(openssl rand -base64 32)"
            )

    def rate_limits(self, batch_size: int) -> Sequence[tuple[int, float]]:
        return ()

    def call(self, emails: Sequence[Email]) -> Call:
        (email,) = emails
        body: dict[str, object] = {
            "id": email.id,
            "consumer_id": email.consumer_id,
            "email": email.address,
            "date": str(email.date),
            "day": email.day,
            "action": email.action,
            "template": self.template(email),
        }
        return self.signed(email.id, body)

    def signed(self, message_id: str, body: object) -> Call:
        """Build a request whose signature is the HMAC-SHA256 of its id, the present time and its body."""
        now = str(int(time.time()))
        signed = hmac.digest(self.secret, f"{message_id}.{now}.".encode() + encoded(body), "sha256")
        signature = f"v1,{base64.b64encode(signed).decode()}"
        headers = {
            "webhook-id": message_id,
            "webhook-timestamp": now,
            "webhook-signature": signature,
        }
        return Call(self.url, body, headers)
