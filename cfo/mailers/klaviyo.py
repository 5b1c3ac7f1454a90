"""Send emails through Klaviyo.

Each email is an event on the person's profile. The event's metric has the template's name, and
triggers a flow that the user has set up. A large run sends its events in bulk jobs.
"""

import re
from collections.abc import Sequence
from typing import Any

import httpx

from cfo.base.errors import CfoError
from cfo.mailers.mailer import Call, Mailer, details
from cfo.mailers.messages import Email

REVISION = "2026-07-15"  # the version of Klaviyo's API
# Up to this many emails get a call each. More go in bulk jobs, which Klaviyo processes more slowly.
_MOST_SINGLE_CALLS = 1000
_EVENTS_PER_BULK_JOB = 1000


def headers_for(key: str) -> dict[str, str]:
    kind = "application/vnd.api+json"
    return {
        "Authorization": f"Klaviyo-API-Key {key}",
        "revision": REVISION,
        "Content-Type": kind,
        "Accept": kind,
    }


def next_page_url(url: httpx.URL, link: Any) -> httpx.URL:
    """Return the URL that a paging link on the page at `url` points to.

    A link to any other server raises `CfoError`, since the API key would be sent there.
    """
    try:
        target = url.join(str(link))
        if (target.scheme, target.netloc, target.userinfo) == (url.scheme, url.netloc, b""):
            return target
    except (httpx.InvalidURL, ValueError):
        pass
    raise CfoError(
        "a paging link leads to another host, port or scheme, and was refused. "
        "Check url under [delivery]."
    )


def is_a_profile_id(name: str) -> bool:
    """Return whether the name is one of Klaviyo's own ids."""
    return bool(re.fullmatch("01[0-9A-Z]{24}", name))


def _resource(kind: str, **attributes: Any) -> dict[str, Any]:
    return {"type": kind, "attributes": attributes}


def _profile(email: Email) -> dict[str, Any]:
    """Identify the recipient by one identifier only, since a second would overwrite the profile's."""
    if email.address:
        return {"data": _resource("profile", email=email.address)}
    if is_a_profile_id(email.consumer_id):
        return {"data": _resource("profile") | {"id": email.consumer_id}}
    return {"data": _resource("profile", external_id=email.consumer_id)}


class Klaviyo(Mailer):
    default_url = "https://a.klaviyo.com"
    drops_repeats = True  # by `unique_id`
    recipient_field = r"/profile/data/|(?i:invalid email)"

    def batch_size(self, emails: int) -> int:
        return _EVENTS_PER_BULK_JOB if emails > _MOST_SINGLE_CALLS else 1

    def rate_limits(self, batch_size: int) -> Sequence[tuple[int, float]]:
        return ((350, 1), (3500, 60)) if batch_size == 1 else ((10, 1), (150, 60))

    def _event(self, email: Email, **more: Any) -> dict[str, Any]:
        metric = {"data": _resource("metric", name=self.template(email))}
        return _resource(
            "event", metric=metric, properties=details(email), unique_id=email.id, **more
        )

    def call(self, emails: Sequence[Email]) -> Call:
        root = self.endpoint("/api/events").removesuffix("/events")
        if len(emails) == 1:
            event = self._event(emails[0], profile=_profile(emails[0]))
            return Call(f"{root}/events", {"data": event}, headers_for(self.key))
        entries = [
            _resource(
                "event-bulk-create", profile=_profile(each), events={"data": [self._event(each)]}
            )
            for each in emails
        ]
        job = _resource("event-bulk-create-job", **{"events-bulk-create": {"data": entries}})
        return Call(f"{root}/event-bulk-create-jobs", {"data": job}, headers_for(self.key))
