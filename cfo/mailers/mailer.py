"""What a mailer's file must say: how to build a request, and its limits."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from cfo.base.errors import require
from cfo.base.http import checked_url, is_loopback
from cfo.base.settings.campaign import Delivery
from cfo.mailers.messages import Email


@dataclass(frozen=True)
class Call:
    """A POST of JSON."""

    url: str
    body: Any
    headers: dict[str, str] = field(default_factory=dict)


class Mailer(ABC):
    default_url: ClassVar[str | None] = None
    drops_repeats: ClassVar[bool]  # so a call whose answer was lost may be made again
    needs_address: ClassVar[bool] = False
    needs_template: ClassVar[bool] = False  # it knows a template by an id, never by a type's name

    def __init__(self, settings: Delivery, key: str) -> None:
        url = settings.url or self.default_url
        require(url, f"{settings.mailer} needs its address. Add url under [delivery] in cfo.toml.")
        self.settings, self.key, self.url = settings, key, checked_url(str(url))
        self.is_loopback = is_loopback(self.url)

    def batch_size(self, emails: int) -> int:
        """How many go in one call, if so many are to go in all. Those of a call share a type."""
        return 1

    @abstractmethod
    def rate_limits(self, batch_size: int) -> Sequence[tuple[int, float]]:
        """Each is so many calls in so many seconds."""

    @abstractmethod
    def call(self, emails: Sequence[Email]) -> Call: ...

    def objection(self, email: Email) -> str | None:
        """Why it cannot be sent, if that is known without a call."""
        return (
            "the logs have no address for them"
            if self.needs_address and not email.address
            else None
        )

    def check_templates(self, types: Iterable[str]) -> None:
        missing = sorted(set(types) - set(self.settings.templates))
        require(
            self.is_loopback or not (self.needs_template and missing),
            f"{self.settings.mailer} knows a template only by its id. Under [delivery] in cfo.toml, "
            f"add {', '.join(f'templates.{name}' for name in missing)}.",
        )

    def template(self, email: Email) -> str:
        return self.settings.templates.get(email.action, email.action)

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
