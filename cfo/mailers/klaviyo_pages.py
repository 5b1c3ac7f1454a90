"""Read Klaviyo's API page by page: metrics, events, lists and profiles.

The ingest uses this to fetch a firm's events, and `klaviyo_lists.py` to read a holdout's list. A
`start` is a time in seconds since 1970.
"""

import datetime
import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import httpx

from cfo.mailers.caller import Caller, Limits, Unavailable
from cfo.mailers.klaviyo import headers_for, next_page_url
from cfo.mailers.mailer import Call

PROFILES_A_PAGE = 100
# Each pair of a limit allows so many calls in so many seconds.
PROFILE_LIMITS = ((75, 1), (750, 60))
_EVENT_LIMITS = ((350, 1), (3500, 60))
_METRIC_LIMITS = ((10, 1), (150, 60))
_WITH_CONSENT = {"additional-fields[profile]": "subscriptions", "page[size]": PROFILES_A_PAGE}

Page = dict[str, Any]


def pages(caller: Caller, address: str, limits: Limits) -> Iterator[Page]:
    """Yield the page at this address, and those that follow it."""
    url, visited = httpx.URL(address), set[httpx.URL]()
    while url not in visited:
        visited.add(url)
        call = partial(Call, str(url), None, headers_for(caller.mailer.key), "GET")
        page = _parsed(caller.call(call, limits))
        yield page
        if not (link := (page.get("links") or {}).get("next")):
            return
        url = next_page_url(url, link)
    raise Unavailable("klaviyo gave paging links that run in a circle")


def _parsed(reply: httpx.Response) -> Page:
    """Return the response's JSON, or raise `Unavailable` if it is not a complete page.

    A page of events must have `links`, since nothing else says whether it is the last.
    """
    try:
        page = reply.json()
        items = [*page["data"], *(page.get("included") or ())]
        is_whole = isinstance(page["data"], list) and isinstance(page.get("links", {}), dict)
        is_whole &= "links" in page or not reply.url.path.endswith("/events")
        is_whole &= all(item["id"] and item["type"] for item in items)
    except (ValueError, KeyError, TypeError, RecursionError):
        is_whole = False
    if not is_whole:
        raise Unavailable("klaviyo gave an answer that is no page of its API")
    return dict(page)


def _get(caller: Caller, path: str, query: dict[str, Any], limits: Limits) -> Iterator[Page]:
    root = caller.mailer.endpoint("/api/events").removesuffix("/events")
    return pages(caller, str(httpx.URL(f"{root}/{path}", params=query)), limits)


def _since(field: str, start: int) -> str:
    """Return the filter for a time that is given in seconds since 1970."""
    moment = datetime.datetime.fromtimestamp(start, datetime.UTC)
    return f"greater-or-equal({field},{moment:%Y-%m-%dT%H:%M:%SZ})"


def names_of(caller: Caller, kind: str) -> dict[str, str]:
    """Return the name of each metric or list, by its id."""
    listed = _get(caller, f"{kind}s", {}, _METRIC_LIMITS if kind == "metric" else PROFILE_LIMITS)
    return {
        each["id"]: str((each.get("attributes") or {}).get("name"))
        for page in listed
        for each in page["data"]
        if each["type"] == kind
    }


def events(caller: Caller, start: int, metric: str | None = None) -> Iterator[Page]:
    """Yield the events from `start` on, oldest first. `metric` is an id."""
    of_metric = f",equals(metric_id,{json.dumps(metric)})" if metric else ""
    query = {
        "filter": _since("datetime", start) + of_metric,
        "sort": "datetime",
        "include": "metric,profile",
        "page[size]": 1000,  # the most that Klaviyo gives
    }
    return _get(caller, "events", query, _EVENT_LIMITS)


def members(caller: Caller, start: int, list_id: str) -> Iterator[Page]:
    """Yield the profiles that joined the list from `start` on, and are still in it."""
    query = {"filter": _since("joined_group_at", start), "sort": "joined_group_at"}
    return _get(caller, f"lists/{list_id}/profiles", query | _WITH_CONSENT, PROFILE_LIMITS)


def suppressed(caller: Caller, start: int) -> Iterator[Page]:
    """Yield the profiles that were suppressed from `start` on, from all mail or from one list."""
    for kind in ("suppression", "list_suppressions"):
        field = f"subscriptions.email.marketing.{kind}.timestamp"
        query = {"filter": _since(field, start), "sort": field}
        yield from _get(caller, "profiles", query | _WITH_CONSENT, PROFILE_LIMITS)
