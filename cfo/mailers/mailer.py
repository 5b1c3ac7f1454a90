"""Define `Mailer`, the base class of each provider of email.

A subclass builds the HTTP request for a batch of emails, states the provider's rate limits, and
interprets its errors. It makes no call itself: `courier.py` does that for all providers.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from cfo.base.errors import require
from cfo.base.http import checked_url, is_loopback
from cfo.base.settings.campaign import Delivery
from cfo.mailers.messages import Answer, Email

_STATUSES_ABOUT_THE_BODY = 400, 410, 422  # Only these HTTP errors can be about a recipient.
_RECIPIENT = r"(recipient|e-?mail address|address|user|customer|consumer|contact|profile)s?( ?id)?"
_BLAMES_RECIPIENT = re.compile(
    rf"\b(invalid|malformed|bad|unknown|no such|blocked|suppressed) {_RECIPIENT}\b"
    rf"|\b{_RECIPIENT} (is |was |has )?(invalid|not valid|malformed|unknown|not found|blocked"
    r"|suppressed|rejected|unsubscribed|does not exist)"
)


@dataclass(frozen=True)
class Call:
    """This holds an HTTP request. Its body is sent as JSON."""

    url: str
    body: Any
    headers: dict[str, str] = field(default_factory=dict)
    method: str = "POST"


class Mailer(ABC):
    """A mailer builds one provider's requests, and interprets its answers."""

    default_url: ClassVar[str | None] = None
    # The provider ignores a second call for an email's id, so a lost call is safe to make again.
    drops_repeats: ClassVar[bool]
    # It cannot mail a person whom the logs know only by an id.
    needs_address: ClassVar[bool] = False
    # It is given the id of the person's sign-up, even if the logs know them by their address.
    goes_by_id: ClassVar[bool] = False
    # If its errors name the field at fault, this regular expression matches the recipient's field.
    recipient_field: ClassVar[str | None] = None
    # It knows a template only by an id, so the name of the email's type cannot stand in for one.
    needs_template: ClassVar[bool] = False

    def __init__(self, settings: Delivery, key: str) -> None:
        url = settings.url or self.default_url
        require(url, f"{settings.mailer} needs its address. Add url under [delivery] in cfo.toml.")
        self.settings, self.key, self.url = settings, key, checked_url(str(url))
        self.is_loopback = is_loopback(self.url)

    def batch_size(self, emails: int) -> int:
        """Return how many emails go in one call, given how many are to go in all.

        The emails of one call always share a template.
        """
        return 1

    @abstractmethod
    def rate_limits(self, batch_size: int) -> Sequence[tuple[int, float]]:
        """Return the provider's limits, each as a pair: at most so many calls in so many seconds."""

    @abstractmethod
    def call(self, emails: Sequence[Email]) -> Call:
        """Build the request that sends this batch."""

    def cautions(self) -> list[str]:
        """Return what the user must check in this mailer before the first email goes."""
        return []

    def objection(self, consumer_id: str, address: str | None) -> str | None:
        """Return why this person cannot be mailed, if that is known without a call, or else None."""
        return "the logs have no address for them" if self.needs_address and not address else None

    def blames_recipient(self, status: int, text: str, emails: Sequence[Email]) -> bool:
        """Return whether an error response is about a recipient, and not about cfo's settings."""
        if status not in _STATUSES_ABOUT_THE_BODY:
            return False
        if self.recipient_field:
            return bool(re.search(self.recipient_field, text))
        # An error that quotes the address blames it, unless it merely echoes the whole request.
        # An echo can be told by the email's id, which it also contains.
        is_named = any(e.address and e.address in text and e.id not in text for e in emails)
        return is_named or bool(_BLAMES_RECIPIENT.search(text.lower().replace("_", " ")))

    def partial_failures(self, text: str, emails: Sequence[Email]) -> list[Answer]:
        """Return an answer for each email that the body of a successful response reports as failed."""
        return []

    def check_templates(self, types: Iterable[str]) -> None:
        """Raise `CfoError` if the provider needs a template's id that one of these types lacks.

        A URL on this same machine (`is_loopback`) is exempt.
        """
        missing = sorted(set(types) - set(self.settings.templates))
        require(
            self.is_loopback or not (self.needs_template and missing),
            f"{self.settings.mailer} knows a template only by its id. Under [delivery] in cfo.toml, "
            f"add {', '.join(f'templates.{name}' for name in missing)}.",
        )

    def template(self, email: Email) -> str:
        return self.settings.template(email.action, email.turn)

    def endpoint(self, path: str) -> str:
        """Return the URL of `path`. The setting `url` may be the provider's root, or end in `path`."""
        return self.url.rstrip("/").removesuffix(path) + path


def details(email: Email) -> dict[str, Any]:
    """Return the values that a template may use.

    None of them is copied from a log, so text in a log cannot steer the mailer.
    """
    return {
        "cfo_id": email.id,
        "cfo_date": str(email.date),
        "cfo_day": email.day,
        "cfo_action": email.action,
    }
