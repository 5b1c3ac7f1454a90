"""What a mailer's file must say: how to build a request, and its limits."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from cfo.base.errors import require
from cfo.base.http import checked_url, is_loopback
from cfo.base.settings.campaign import Delivery
from cfo.mailers.messages import Answer, Email

_OF_THE_BODY = 400, 410, 422  # the statuses that can be about a recipient
_RECIPIENT = r"(recipient|e-?mail address|address|user|customer|consumer|contact|profile)s?( ?id)?"
_BLAME = re.compile(
    rf"\b(invalid|malformed|bad|unknown|no such|blocked|suppressed) {_RECIPIENT}\b"
    rf"|\b{_RECIPIENT} (is |was |has )?(invalid|not valid|malformed|unknown|not found|blocked"
    r"|suppressed|rejected|unsubscribed|does not exist)"
)


@dataclass(frozen=True)
class Call:
    """A request, whose body is JSON."""

    url: str
    body: Any
    headers: dict[str, str] = field(default_factory=dict)
    method: str = "POST"


class Mailer(ABC):
    default_url: ClassVar[str | None] = None
    drops_repeats: ClassVar[bool]  # so a call whose answer was lost may be made again
    needs_address: ClassVar[bool] = False
    goes_by_id: ClassVar[bool] = (
        False  # it is given the sign-up's id, even if the logs go by address
    )
    recipient_field: ClassVar[str | None] = None  # a pattern, where errors name the field at fault
    needs_template: ClassVar[bool] = False  # it knows a template by an id, never by a type's name

    def __init__(self, settings: Delivery, key: str) -> None:
        url = settings.url or self.default_url
        require(url, f"{settings.mailer} needs its address. Add url under [delivery] in cfo.toml.")
        self.settings, self.key, self.url = settings, key, checked_url(str(url))
        self.is_loopback = is_loopback(self.url)

    def batch_size(self, emails: int) -> int:
        """How many go in one call, if so many are to go in all. Those of a call share a template."""
        return 1

    @abstractmethod
    def rate_limits(self, batch_size: int) -> Sequence[tuple[int, float]]:
        """Each is so many calls in so many seconds."""

    @abstractmethod
    def call(self, emails: Sequence[Email]) -> Call: ...

    def cautions(self) -> list[str]:
        """Return what the user must check in this mailer before the first email goes."""
        return []

    def objection(self, consumer_id: str, address: str | None) -> str | None:
        """Why it cannot mail this person, if that is known without a call."""
        return "the logs have no address for them" if self.needs_address and not address else None

    def blames_recipient(self, status: int, text: str, emails: Sequence[Email]) -> bool:
        """Any other refusal is the operator's to mend."""
        if status not in _OF_THE_BODY:
            return False
        if self.recipient_field:
            return bool(re.search(self.recipient_field, text))
        # An answer that only repeats the request has the email's id beside the address.
        is_named = any(e.address and e.address in text and e.id not in text for e in emails)
        return is_named or bool(_BLAME.search(text.lower().replace("_", " ")))

    def exceptions(self, text: str, emails: Sequence[Email]) -> list[Answer]:
        """The emails that a successful answer leaves out."""
        return []

    def check_templates(self, types: Iterable[str]) -> None:
        missing = sorted(set(types) - set(self.settings.templates))
        require(
            self.is_loopback or not (self.needs_template and missing),
            f"{self.settings.mailer} knows a template only by its id. Under [delivery] in cfo.toml, "
            f"add {', '.join(f'templates.{name}' for name in missing)}.",
        )

    def template(self, email: Email) -> str:
        return self.settings.template(email.action, email.turn)

    def endpoint(self, path: str) -> str:
        """`url` may be the provider's root, or the call's whole address."""
        return self.url.rstrip("/").removesuffix(path) + path


def details(email: Email) -> dict[str, Any]:
    """What a template may use. No value comes from a log, so none can steer the mailer."""
    return {
        "cfo_id": email.id,
        "cfo_date": str(email.date),
        "cfo_day": email.day,
        "cfo_action": email.action,
    }
