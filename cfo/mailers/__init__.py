"""Hand emails to the firm's mailer, the service that actually sends them.

Each provider has one file, which builds its requests and states its limits. `courier.py` makes the
calls that send emails. `caller.py` makes the calls that are safe to repeat, such as reading events
or updating a holdout's list.
"""

from typing import Any

from cfo.base.errors import quoted, require, suggest
from cfo.base.http import key_in
from cfo.base.settings.campaign import Delivery
from cfo.mailers.braze import Braze
from cfo.mailers.customerio import CustomerIo
from cfo.mailers.klaviyo import Klaviyo
from cfo.mailers.klaviyo_lists import KlaviyoLists
from cfo.mailers.lists import BrazeAttributes, CustomerIoAttributes, Lists, WebhookCalls
from cfo.mailers.mailer import Mailer
from cfo.mailers.sendgrid import SendGrid
from cfo.mailers.webhook import Webhook

MAILERS: dict[str, type[Mailer]] = {
    "webhook": Webhook,
    "klaviyo": Klaviyo,
    "customerio": CustomerIo,
    "braze": Braze,
    "sendgrid": SendGrid,
}
# The mailers that can keep a holdout. For any other, the user exports the table of holdouts.
LISTS: dict[str, type[Lists[Any]]] = {
    "webhook": WebhookCalls,
    "klaviyo": KlaviyoLists,
    "customerio": CustomerIoAttributes,
    "braze": BrazeAttributes,
}
_PLACEHOLDER_KEY = "KEY0"  # It is valid base64, as a webhook's key must be.


def mailer_for(settings: Delivery, needs_key: bool = True) -> Mailer:
    """Return the mailer that [delivery] in cfo.toml names.

    If `needs_key` is false, it gets a placeholder for its API key, and can only show requests.
    """
    name = settings.mailer
    require(
        name in MAILERS, f"[delivery] names the mailer {quoted(name)}. {suggest(name, MAILERS)}"
    )
    return MAILERS[name](settings, key_in(settings.key) if needs_key else _PLACEHOLDER_KEY)
