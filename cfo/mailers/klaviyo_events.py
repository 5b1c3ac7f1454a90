"""The pages of Klaviyo's events, oldest first."""

import datetime
import json
import time
from collections.abc import Iterator
from typing import Any

import httpx

from cfo.base.errors import CfoError, require
from cfo.base.http import client_for, seconds_to_wait, without_key
from cfo.mailers.klaviyo import followed, headers_for
from cfo.mailers.mailer import Mailer

_ATTEMPTS = 6
_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 120
_LATER = "What was fetched is kept, and the next ingest or run goes on from there."

Page = dict[str, Any]


def metrics(mailer: Mailer) -> dict[str, str] | None:
    """The name of each, by its id. None if they cannot be listed, as by a key that only reads events."""
    try:
        listed = _pages(mailer, httpx.URL(mailer.endpoint("/api/metrics")), attempts=1)
        return {each["id"]: each["attributes"]["name"] for page in listed for each in page["data"]}
    except (CfoError, KeyError, TypeError):
        return None


def pages(mailer: Mailer, start: int, metric: str | None = None) -> Iterator[Page]:
    """Of the events from `start` on, in seconds since 1970. `metric` is an id."""
    since = datetime.datetime.fromtimestamp(start, datetime.UTC)
    of_metric = f",equals(metric_id,{json.dumps(metric)})" if metric else ""
    asked = {
        "filter": f"greater-or-equal(datetime,{since:%Y-%m-%dT%H:%M:%SZ}){of_metric}",
        "sort": "datetime",
        "include": "metric,profile",
        "page[size]": 1000,  # the most that Klaviyo gives
    }
    return _pages(mailer, httpx.URL(mailer.endpoint("/api/events"), params=asked), _ATTEMPTS)


def _pages(mailer: Mailer, url: httpx.URL, attempts: int) -> Iterator[Page]:
    visited = set()
    with client_for(mailer.url) as client:
        while True:
            visited.add(url)
            page = _parsed(_get(client, url, mailer.key, attempts))
            yield page
            if not page["links"].get("next"):
                return
            url = followed(url, page["links"]["next"])
            require(url not in visited, f"its paging links run in a circle. {_LATER}")


def _get(client: httpx.Client, url: httpx.URL, key: str, attempts: int) -> httpx.Response:
    for attempt in range(1, attempts + 1):
        asked = None
        try:
            reply = client.get(url, headers=headers_for(key))
        except httpx.RequestError as error:
            trouble = f"there was no answer ({type(error).__name__})"
        else:
            if reply.status_code not in (408, 429) and not reply.is_server_error:
                return _checked(reply, key)
            trouble, asked = f"Klaviyo answered {reply.status_code}", seconds_to_wait(reply.headers)
        pause = _FIRST_PAUSE * 2 ** (attempt - 1) if asked is None else asked
        require(
            pause <= _LONGEST_PAUSE, f"{trouble}, and asked to wait {pause:,.0f} seconds. {_LATER}"
        )
        if attempt < attempts:
            time.sleep(pause)
    raise CfoError(f"{trouble} in the last of {attempts} attempts. {_LATER}")


def _checked(reply: httpx.Response, key: str) -> httpx.Response:
    status = reply.status_code
    require(
        status not in (401, 403),
        f"Klaviyo refused the key ({status}). Set the variable that key under [delivery] names to "
        "a private key that may read events.",
    )
    require(
        not reply.is_redirect,
        f"the address redirects ({status}), which cfo does not follow. Correct url under [delivery].",
    )
    if not reply.is_success:
        said = without_key(reply.text, key)
        raise CfoError(f"Klaviyo answered {status}: {said!r}. Check url under [delivery].")
    return reply


def _parsed(reply: httpx.Response) -> Page:
    """Without `links`, nothing says that the page is the last."""
    try:
        page = reply.json()
        items = [*page["data"], *(page.get("included") or ())]
        is_whole = isinstance(page["data"], list) and isinstance(page["links"], dict)
        is_whole &= all(item["id"] and item["type"] for item in items)
    except (ValueError, KeyError, TypeError, RecursionError):
        is_whole = False
    require(is_whole, f"the answer is no page of events. Check url under [delivery]. {_LATER}")
    return dict(page)
