"""Fake mailers that keep holdouts. `held(name)` is whom each would spare, and `people` whom it knows."""

import json
import re
from collections import defaultdict
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from tests.mailers.fakes import FakeBraze, FakeCustomerIo, FakeKlaviyo, FakeWebhook, Fault


class Keeping:
    """This mixin lets a fake keep holdouts. A request that its `keep` does not handle is for an email."""

    def __init__(self, people=(), **options):
        super().__init__(**options)
        self.people, self.holdouts = set(people), defaultdict(set)

    def held(self, name):
        return set(self.holdouts[f"cfo_holdout_{name}"])

    def _take(self, request):
        kept = self.keep(request) if self.is_authentic(request) else None
        return kept or super()._take(request)

    def _set(self, name, who, is_held, may_create=False):
        if may_create:
            self.people.add(who)
        if who in self.people:
            (self.holdouts[name].add if is_held else self.holdouts[name].discard)(who)


class KeepingWebhook(Keeping, FakeWebhook):
    def keep(self, request):
        body = request.json
        if "holdout" not in body:
            return None
        if request.headers["webhook-id"] not in self._seen:
            for each in body["people"]:
                self._set(body["holdout"], each["consumer_id"], body["is_held"])
        self._seen.add(request.headers["webhook-id"])
        return Fault(200)


class KeepingCustomerIo(Keeping, FakeCustomerIo):
    def keep(self, request):
        if request.method != "PUT":
            return None
        who, body = unquote(request.path.removeprefix("/api/v1/customers/")), request.json
        may_create = not body.pop("_update", False)
        [(name, is_held)] = body.items()
        self._set(name, who, is_held, may_create)
        return Fault(200)


class KeepingBraze(Keeping, FakeBraze):
    def keep(self, request):
        if request.path != "/users/track":
            return None
        [people] = request.json.values()
        assert len(people) <= 75
        if any(each["external_id"] in self.refused for each in people):
            return Fault(201, text=json.dumps({"message": "success", "errors": [{"type": "bad"}]}))
        for each in people:
            who, may_create = each.pop("external_id"), not each.pop("_update_existing_only", False)
            [(name, is_held)] = each.items()
            self._set(name, who, is_held, may_create)
        return Fault(201, text='{"message": "success"}')


class KeepingKlaviyo(Keeping, FakeKlaviyo):
    """It knows people by their addresses. As in Klaviyo, two lists may have one name."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.lists = {}  # the name of each, by its id

    def held(self, name):
        [own] = [key for key, each in self.lists.items() if each == f"cfo_holdout_{name}"]
        return set(self.holdouts[own])

    def keep(self, request):
        url = urlsplit(request.path)
        asked, route = dict(parse_qsl(url.query)), f"{request.method} {url.path}"
        if route == "GET /api/lists":
            name = json.loads(re.fullmatch(r"equals\(name,(.*)\)", asked["filter"])[1])
            found = [key for key, each in self.lists.items() if each == name]
            return _page(
                [{"type": "list", "id": key, "attributes": {"name": name}} for key in found]
            )
        if route == "POST /api/lists":
            key = f"L{len(self.requests)}"
            self.lists[key] = request.json["data"]["attributes"]["name"]
            return Fault(201, text=json.dumps({"data": {"type": "list", "id": key}}))
        if route == "GET /api/profiles":
            wanted = json.loads(re.fullmatch(r"any\(email,(.*)\)", asked["filter"])[1])
            assert len(wanted) <= int(asked["page[size]"])
            if self.refused & set(wanted):
                return Fault(400, text="Invalid email address")
            return _page([_profile(each) for each in wanted if each in self.people])
        if not (own := re.fullmatch(r"/api/lists/(\w+)/(relationships/)?profiles", url.path)):
            return None
        if own[1] not in self.lists:
            return Fault(404)
        if request.method == "GET":
            members, size = sorted(self.holdouts[own[1]]), int(asked["page[size]"])
            start = int(asked.get("page[cursor]", 0))
            link = f"{self.url}{url.path}?{urlencode(asked | {'page[cursor]': start + size})}"
            page = map(_profile, members[start : start + size])
            return _page(list(page), link if members[start + size :] else None)
        assert len(request.json["data"]) <= 1000
        for each in request.json["data"]:
            self._set(own[1], bytes.fromhex(each["id"]).decode(), request.method == "POST")
        return Fault(204)


def _profile(address):
    attributes = {"email": address.upper(), "external_id": None}
    return {"type": "profile", "id": address.encode().hex(), "attributes": attributes}


def _page(data, link=None):
    return Fault(200, text=json.dumps({"data": data, "links": {"next": link}}))


KEEPERS = (KeepingWebhook, KeepingKlaviyo, KeepingCustomerIo, KeepingBraze)
