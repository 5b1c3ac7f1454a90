"""Handing emails to the firm's mailer. Each mailer is one file; `courier.py` makes all the calls."""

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


def mailer_for(settings: Delivery, needs_key: bool = True) -> Mailer:
    """Without its key it can only show requests."""
    name = settings.mailer
    require(
        name in MAILERS, f"[delivery] names the mailer {quoted(name)}. {suggest(name, MAILERS)}"
    )
    return MAILERS[name](settings, key_in(settings.key) if needs_key else "KEY0")
