"""An API-triggered campaign for each type, sent to named people and never to a segment."""

from collections.abc import Sequence

from cfo.mailers.mailer import Call, Mailer, details
from cfo.mailers.messages import Email


class Braze(Mailer):
    drops_repeats = False
    needs_template = True

    def batch_size(self, emails: int) -> int:
        return 50

    def rate_limits(self, batch_size: int) -> Sequence[tuple[int, float]]:
        return ((60, 1),)  # of 250,000 an hour, which the firm's other calls share

    def call(self, emails: Sequence[Email]) -> Call:
        recipients = [
            {"external_user_id": each.consumer_id, "trigger_properties": details(each)}
            for each in emails
        ]
        body = {
            "campaign_id": self.template(emails[0]),
            "broadcast": False,
            "recipients": recipients,
        }
        return Call(
            self.endpoint("/campaigns/trigger/send"), body, {"Authorization": f"Bearer {self.key}"}
        )
