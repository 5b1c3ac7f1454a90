"""Send emails through SendGrid, with a dynamic template for each type.

SendGrid's own suppression lists are never bypassed. It does not ignore repeats, so a call whose
answer was lost is not made again.
"""

from collections.abc import Sequence
from typing import Any

from cfo.base.errors import require
from cfo.base.settings.campaign import Delivery
from cfo.mailers.mailer import Call, Mailer, details
from cfo.mailers.messages import Email


def _custom_arguments(email: Email) -> dict[str, str]:
    arguments = {"cfo_id": email.id}
    if "@" not in email.consumer_id:
        arguments["user_id"] = email.consumer_id
    return arguments


class SendGrid(Mailer):
    default_url = "https://api.sendgrid.com"
    drops_repeats = False
    needs_address = needs_template = True
    recipient_field = r"personalizations\.\d+\.to\b"

    def __init__(self, settings: Delivery, key: str) -> None:
        super().__init__(settings, key)
        require(
            settings.sender or self.is_loopback,
            'SendGrid needs a verified sender. Add sender = "ADDRESS" under [delivery] in cfo.toml.',
        )

    def cautions(self) -> list[str]:
        if self.settings.unsubscribe_group is not None:
            return []
        return [
            "These emails may have no unsubscribe link, since [delivery] has no unsubscribe_group. "
            "Add that, or check that subscription tracking is on in SendGrid: it adds a link in no "
            "other way."
        ]

    def batch_size(self, emails: int) -> int:
        return 100  # It takes 1,000, but one lost answer would leave them all unknown.

    def rate_limits(self, batch_size: int) -> Sequence[tuple[int, float]]:
        return ()

    def call(self, emails: Sequence[Email]) -> Call:
        # SendGrid's events repeat a call's categories and custom arguments, but not its template.
        # So whatever cfo needs to recognise the email in the log must go into those two.
        action, template = emails[0].action, self.template(emails[0])
        is_series = action in self.settings.series_lengths
        body: dict[str, Any] = {
            "from": {"email": self.settings.sender or "sender@example.com"},
            "template_id": template,
            "categories": [action, template] if is_series and template != action else [action],
            "personalizations": [
                {
                    "to": [{"email": each.address}],
                    "custom_args": _custom_arguments(each),
                    "dynamic_template_data": details(each),
                }
                for each in emails
            ],
        }
        if self.settings.unsubscribe_group is not None:
            body["asm"] = {"group_id": self.settings.unsubscribe_group}
        return Call(self.endpoint("/v3/mail/send"), body, {"Authorization": f"Bearer {self.key}"})
