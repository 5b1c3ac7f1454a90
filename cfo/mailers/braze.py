"""Send emails through Braze.

Each template is the id of an API-triggered campaign. A call always names its recipients, and is
never a broadcast to the campaign's segment. Braze does not ignore repeats, so a call whose answer
was lost is not made again.
"""

import json
import re
from collections.abc import Sequence
from typing import Any

from cfo.mailers.mailer import Call, Mailer, details
from cfo.mailers.messages import Answer, Email, Outcome


def _blamed(error: Any, emails: Sequence[Email]) -> list[Email]:
    """Return the emails that one of Braze's errors is about.

    An error names a recipient by their index in the call, or by an id that is in quotes or ends the
    text.
    """
    if isinstance(error, dict) and error.get("index") in range(len(emails)):
        return [emails[error["index"]]]
    texts = [str(each) for each in error.values()] if isinstance(error, dict) else [str(error)]
    named = {word for text in texts for word in re.findall(r"""['"]([^'"]+)['"]""", text)}
    named |= {word.rstrip(".") for text in texts for word in text.split()[-1:]}
    return [each for each in emails if each.consumer_id in named]


def _recipient(email: Email) -> dict[str, Any]:
    """Return how Braze is to find this person.

    An address must not be given as an external id: Braze would accept the call and mail nobody.
    """
    if "@" not in email.consumer_id:
        return {"external_user_id": email.consumer_id}
    # Several profiles may have one address, and Braze must be told which of them is meant.
    return {"email": email.consumer_id, "prioritization": ["most_recently_updated"]}


class Braze(Mailer):
    drops_repeats = False
    needs_template = goes_by_id = True

    def batch_size(self, emails: int) -> int:
        return 50

    def rate_limits(self, batch_size: int) -> Sequence[tuple[int, float]]:
        return ((60, 1),)  # Braze allows 250,000 calls an hour, which the firm's other calls share.

    def partial_failures(self, text: str, emails: Sequence[Email]) -> list[Answer]:
        """Refuse the emails that an error names. An error that names nobody puts the rest in doubt."""
        try:
            errors = json.loads(text).get("errors") or []
        except (ValueError, AttributeError):
            return []
        refused, in_doubt = dict[str, Answer](), dict[str, Answer]()
        for error in errors if isinstance(errors, list) else [errors]:
            reason = f"Braze reported {json.dumps(error)}"
            if blamed := _blamed(error, emails):
                refused |= {each.id: Answer(each.id, Outcome.REFUSED, reason) for each in blamed}
            else:
                in_doubt = {each.id: Answer(each.id, Outcome.LOST, reason) for each in emails}
        return list((in_doubt | refused).values())

    def call(self, emails: Sequence[Email]) -> Call:
        recipients = [_recipient(each) | {"trigger_properties": details(each)} for each in emails]
        body = {
            "campaign_id": self.template(emails[0]),
            "broadcast": False,
            "recipients": recipients,
        }
        return Call(
            self.endpoint("/campaigns/trigger/send"), body, {"Authorization": f"Bearer {self.key}"}
        )
