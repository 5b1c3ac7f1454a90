"""Keep a holdout as a list in Klaviyo.

Klaviyo's lists take the ids of profiles, so each recipient's profile is looked up first. A bulk
import would need no lookup, but it would create a profile for anyone who has none.
"""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import httpx
import polars as pl

from cfo.base.errors import require
from cfo.mailers.caller import Caller, Unavailable
from cfo.mailers.klaviyo import Klaviyo, headers_for, is_a_profile_id
from cfo.mailers.klaviyo_pages import PROFILE_LIMITS, PROFILES_A_PAGE, pages
from cfo.mailers.lists import Lists
from cfo.mailers.mailer import Call

_ATTEMPTS_TO_CREATE = 3
_FIELDS = {"fields[profile]": "email,external_id", "page[size]": PROFILES_A_PAGE}
Resource = dict[str, Any]


class KlaviyoLists(Lists[Klaviyo]):
    batch_size = 1000
    limits = ((10, 1), (150, 60))
    filter = (
        'In Klaviyo, add the list {name} under "Don\'t send to" in each campaign. In a flow, add the '
        'profile filter "If someone is in or not in a list: is not in {name}", to the whole flow or, as an '
        "additional filter, to the one email."
    )

    def __init__(self, mailer: Klaviyo) -> None:
        super().__init__(mailer)
        self._root = mailer.endpoint("/api/events").removesuffix("/events")
        # This has each recipient's profile id, or None if Klaviyo has no profile for them.
        self._profile_ids: dict[str, str | None] = {}

    def recipient(self) -> pl.Expr:
        return pl.coalesce(pl.col("address").str.to_lowercase(), "own_id")

    def place(self, caller: Caller, name: str, create: bool) -> str | None:
        """Return the id of the list with this name, creating it if it is missing and `create` is set.

        Klaviyo lets two lists share a name. So if the answer to a creation is lost, the list is
        looked for again before another is made.
        """
        failure = Unavailable(f"klaviyo does not show the list {name}")
        for _ in range(_ATTEMPTS_TO_CREATE):
            found = self._read(caller, self._lists_named(name))
            ids = [each["id"] for each in found if each["attributes"].get("name") == name]
            require(len(ids) < 2, f"Klaviyo has {len(ids)} lists named {name}. Delete all but one.")
            if ids or not create:
                return next(iter(ids), None)
            try:
                reply = caller.call(partial(self._new_list, name), self.limits, attempts=1)
                return str(reply.json()["data"]["id"])
            except Unavailable as error:
                failure = error
            except (ValueError, KeyError, TypeError):
                continue
        raise failure

    def members(self, caller: Caller, place: str) -> list[str]:
        profiles = self._read(caller, self._get(f"lists/{place}/profiles", _FIELDS))
        found = {_names_of(each)[0]: each["id"] for each in profiles}
        self._profile_ids |= found
        return list(found)

    def call(self, place: str, recipients: Sequence[str], is_held: bool) -> Call:
        """Build the request that adds or removes profiles. Here `recipients` are profile ids."""
        body = {"data": [{"type": "profile", "id": each} for each in recipients]}
        url = f"{self._root}/lists/{place}/relationships/profiles"
        return Call(url, body, headers_for(self.mailer.key), "POST" if is_held else "DELETE")

    def change(
        self, caller: Caller, place: str, recipients: Sequence[str], is_held: bool
    ) -> set[str]:
        """Look up these recipients' profiles, and hold or release them. Return those who have none."""
        unknown = [each for each in recipients if each not in self._profile_ids]
        for names, lookup in self._lookups(unknown):
            found = {
                name: each["id"] for each in self._read(caller, lookup) for name in _names_of(each)
            }
            self._profile_ids |= {name: found.get(name) for name in names}
        ids = {each: self._profile_ids[each] for each in recipients}
        if known := list(dict.fromkeys(filter(None, ids.values()))):
            super().change(caller, place, known, is_held)
        return {name for name, profile in ids.items() if not profile}

    def preview(self, name: str, recipients: Sequence[str], is_held: bool) -> list[Call]:
        ids = [f"<id of {each}>" for each in recipients]
        creation = [self._new_list(name)] if is_held else []
        lookup = next(self._lookups(recipients))[1]
        return [
            self._lists_named(name),
            *creation,
            lookup,
            self.call(f"<id of {name}>", ids, is_held),
        ]

    def _lookups(self, recipients: Sequence[str]) -> Iterator[tuple[list[str], Call]]:
        """Yield the recipients a page at a time, each page with the call that finds their profiles."""
        for field in ("email", "id", "external_id"):
            of_field = [each for each in recipients if _field_of(each) == field]
            for at in range(0, len(of_field), PROFILES_A_PAGE):
                names = of_field[at : at + PROFILES_A_PAGE]
                wanted = json.dumps(names, separators=(",", ":"), ensure_ascii=False)
                yield names, self._get("profiles", {"filter": f"any({field},{wanted})", **_FIELDS})

    def _lists_named(self, name: str) -> Call:
        return self._get(
            "lists", {"filter": f"equals(name,{json.dumps(name, ensure_ascii=False)})"}
        )

    def _new_list(self, name: str) -> Call:
        body = {"data": {"type": "list", "attributes": {"name": name}}}
        return Call(f"{self._root}/lists", body, headers_for(self.mailer.key))

    def _get(self, path: str, query: dict[str, Any]) -> Call:
        url = httpx.URL(f"{self._root}/{path}", params=query)
        return Call(str(url), None, headers_for(self.mailer.key), "GET")

    def _read(self, caller: Caller, call: Call) -> list[Resource]:
        """Return the resources of every page."""
        return [
            {"id": str(each["id"]), "attributes": each.get("attributes") or {}}
            for page in pages(caller, call.url, PROFILE_LIMITS)
            for each in page["data"]
        ]


def _field_of(recipient: str) -> str:
    """Return the field of a Klaviyo profile that would hold this name."""
    if "@" in recipient:
        return "email"
    return "id" if is_a_profile_id(recipient) else "external_id"


def _names_of(profile: Resource) -> list[str]:
    """Return the names under which a profile can be a recipient, the likeliest first."""
    email, external_id = (profile["attributes"].get(key) for key in ("email", "external_id"))
    return [str(name) for name in (email and email.lower(), external_id, profile["id"]) if name]
