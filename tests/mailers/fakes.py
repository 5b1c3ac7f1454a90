"""Fake mailers on loopback. Each acts as its provider's documents say, and fails when told to.

    with FakeBraze(script=[ERROR_AFTER, None, LIMITED]) as fake:
        (logs / "cfo.toml").write_text(fake.settings)
        cfo.run(logs)
        fake.sent  # what it would really have mailed

While a fake is open, its key is in the environment, so a child process has it too.
"""

import base64
import hashlib
import hmac
import json
import math
import os
import re
import threading
import time
from bisect import bisect_right
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import unquote

from tests.mailers.server import Handler, Server

KEY_VARIABLE = "FAKE_MAILER_KEY"


class Sent(NamedTuple):
    to: str  # the consumer's id; the address where the call names people by it (Klaviyo, SendGrid)
    action: str
    id: str
    template: str


@dataclass(frozen=True)
class Fault:
    status: int | None  # None closes the connection without an answer
    headers: dict = field(default_factory=dict)
    text: str = ""
    takes: bool = False  # whether the emails go all the same
    wait: float | None = None  # seconds, asked for in the provider's own header


LIMITED = Fault(429)
ERROR_BEFORE = Fault(500)
ERROR_AFTER = Fault(500, takes=True)
LOST_ANSWER = Fault(None, takes=True)
REDIRECT = Fault(307, {"Location": "/moved"})


class FakeMailer:
    """A fake mailer serves one provider's API on this machine, and records what it would have mailed.

    `script` has a Fault or None for each of the next requests. After it, `on_request(request)` may
    return one; it is called first on every request. `refused` holds values of `Sent.to`, any of
    which spoils its whole call. `limits` are (calls, seconds), in place of the provider's.
    """

    name: str
    key: str
    drops_repeats: bool
    success = 200
    own_limits = ()
    more_settings = ""

    def __init__(self, script=(), on_request=None, refused=(), limits=None):
        self.script, self.on_request, self.refused = list(script), on_request, set(refused)
        self.limits = limits
        self.sent, self.requests, self.statuses = [], [], []
        self.taken_at = {}  # for each kind of call, when those that the limit let through came
        self._seen, self._lock = set(), threading.Lock()

    def __enter__(self):
        self._server = Server(("127.0.0.1", 0), Handler)
        self._server.fake = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        self._earlier_key, os.environ[KEY_VARIABLE] = os.environ.get(KEY_VARIABLE), self.key
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
        os.environ.pop(KEY_VARIABLE, None)
        if self._earlier_key is not None:
            os.environ[KEY_VARIABLE] = self._earlier_key

    @property
    def settings(self):
        """More lines of [delivery] may follow it."""
        return f'[delivery]\nmailer = "{self.name}"\nurl = "{self.url}"\nkey = "${KEY_VARIABLE}"\n{self.more_settings}'

    def answer(self, request):
        fault = self.on_request(request) if self.on_request else None
        with self._lock:
            self.requests.append(request)
            fault = self.script.pop(0) if self.script else fault
            if not isinstance(fault, Fault):
                fault = self._take(request)
            elif fault.takes:
                self._take(request)
            self.statuses.append(fault.status)
        if fault.wait is None:
            return fault
        return Fault(fault.status, fault.headers | self.asking_for(fault.wait), fault.text)

    def _take(self, request):
        if not self.is_authentic(request):
            return Fault(401, text=f"Unknown key: {request.headers.get('authorization')}")
        if wait := self._wait_needed(request):
            return Fault(429, wait=wait)
        try:
            emails = list(self.read(request))
        except (AssertionError, LookupError, TypeError, ValueError) as error:
            return Fault(400, text=f"Malformed: {error!r}")
        if bad := [sent.to for sent, _ in emails if sent.to in self.refused]:
            return Fault(400, text=self.blaming(bad[0]))
        for sent, identity in emails:
            if not (self.drops_repeats and identity in self._seen):
                self.sent.append(sent)
            self._seen.add(identity)
        return Fault(self.success)

    def blaming(self, to):
        return f"Invalid recipient: {to}"

    def _wait_needed(self, request):
        kind, now = self.kind_of(request), time.monotonic()
        times = self.taken_at.setdefault(kind, [])
        waits = [
            times[-most] + seconds - now
            for most, seconds in (self.limits_of(kind) if self.limits is None else self.limits)
            if len(times) - bisect_right(times, now - seconds) >= most
        ]
        if not waits:
            times.append(now)
        return max(waits, default=0)

    def kind_of(self, request):
        return "any"

    def limits_of(self, kind):
        return self.own_limits

    def asking_for(self, seconds):
        return {"Retry-After": math.ceil(seconds)}

    def is_authentic(self, request):
        return request.headers.get("authorization") == f"Bearer {self.key}"

    def read(self, request):
        """Give each email of a call, together with the key by which a repeat of it is known."""
        raise NotImplementedError


class FakeWebhook(FakeMailer):
    name, drops_repeats = "webhook", True
    _secret = b"a secret of the fake receiver..."
    key = f"whsec_{base64.b64encode(_secret).decode()}"

    def is_authentic(self, request):
        headers = request.headers
        stamp = headers.get("webhook-timestamp", "0")
        signed = f"{headers.get('webhook-id')}.{stamp}.".encode() + request.body
        expected = base64.b64encode(hmac.new(self._secret, signed, hashlib.sha256).digest())
        signatures = headers.get("webhook-signature", "").split()
        return f"v1,{expected.decode()}" in signatures and abs(time.time() - int(stamp)) < 300

    def read(self, request):
        body = request.json
        sent = Sent(body["consumer_id"], body["action"], body["id"], body.get("template"))
        yield sent, request.headers["webhook-id"]


class FakeKlaviyo(FakeMailer):
    name, key, drops_repeats, success = "klaviyo", "pk_0123456789abcdef", True, 202
    SINGLE, BULK, MOST_IN_BULK = "/api/events", "/api/event-bulk-create-jobs", 1000

    def blaming(self, to):
        source = {"pointer": "/data/attributes/profile/data/attributes/email"}
        return json.dumps({"errors": [{"detail": "Invalid input.", "source": source}]})

    def kind_of(self, request):
        return request.path

    def limits_of(self, kind):
        return ((10, 1), (150, 60)) if kind == self.BULK else ((350, 1), (3500, 60))

    def is_authentic(self, request):
        return request.headers.get("authorization") == f"Klaviyo-API-Key {self.key}"

    def read(self, request):
        assert request.path in (self.SINGLE, self.BULK) and request.headers["revision"]
        attributes = request.json["data"]["attributes"]
        if request.path == self.SINGLE:
            events = [(attributes["profile"]["data"], attributes)]
        else:
            events = [
                (entry["attributes"]["profile"]["data"], event["attributes"])
                for entry in attributes["events-bulk-create"]["data"]
                for event in entry["attributes"]["events"]["data"]
            ]
        assert len({event["unique_id"] for _, event in events}) == len(events) <= self.MOST_IN_BULK
        for profile, event in events:
            names = profile["attributes"]
            to = profile.get("id") or names.get("email") or names["external_id"]
            metric, properties = event["metric"]["data"]["attributes"]["name"], event["properties"]
            sent = Sent(to, properties["cfo_action"], properties["cfo_id"], metric)
            yield sent, (to, metric, event.get("unique_id") or object())


class FakeCustomerIo(FakeMailer):
    name, key, drops_repeats = "customerio", "site0123:key456789abcdef", True
    own_limits = ((1000, 1),)

    def asking_for(self, seconds):
        return {}

    def is_authentic(self, request):
        expected = f"Basic {base64.b64encode(self.key.encode()).decode()}"
        return request.headers.get("authorization") == expected

    def read(self, request):
        path, body = re.fullmatch("/api/v1/customers/([^/?#]+)/events", request.path), request.json
        assert path and body["name"] and re.fullmatch("[0-7][0-9A-HJKMNP-TV-Z]{25}", body["id"])
        data = body["data"]
        yield Sent(unquote(path[1]), data["cfo_action"], data["cfo_id"], body["name"]), body["id"]


class _Repeating(FakeMailer):
    drops_repeats = False

    def asking_for(self, seconds):
        return {"X-RateLimit-Reset": math.ceil(time.time() + seconds)}


class FakeBraze(_Repeating):
    name, key, success = "braze", "braze-0123-4567-89ab", 201
    own_limits = ((250_000, 3600),)

    def read(self, request):
        body = request.json
        assert request.path == "/campaigns/trigger/send" and body["campaign_id"]
        if body.get("broadcast"):
            yield Sent("the whole segment", "", "", body["campaign_id"]), None
            return
        assert 1 <= len(body["recipients"]) <= 50
        for each in body["recipients"]:
            details = each["trigger_properties"]
            assert (
                ("email" in each)
                == bool(each.get("prioritization"))
                == ("external_user_id" not in each)
            )
            to = each.get("email") or each["external_user_id"]
            if "@" not in each.get("external_user_id", ""):  # An address there mails nobody.
                yield Sent(to, details["cfo_action"], details["cfo_id"], body["campaign_id"]), None


class FakeSendGrid(_Repeating):
    name, key, success = "sendgrid", "SG.0123456789.abcdef", 202
    more_settings = 'sender = "shop@example.com"\n'

    def blaming(self, to):
        field = "personalizations.0.to.0.email"
        return json.dumps({"errors": [{"message": "Not a valid address.", "field": field}]})

    def read(self, request):
        body = request.json
        assert request.path == "/v3/mail/send" and body["from"]["email"] and body["template_id"]
        assert 1 <= len(body["personalizations"]) <= 1000
        for each in body["personalizations"]:
            for to in each["to"]:
                action, own_id = body["categories"][0], each["custom_args"]["cfo_id"]
                yield Sent(to["email"], action, own_id, body["template_id"]), None


FAKES = (FakeWebhook, FakeKlaviyo, FakeCustomerIo, FakeBraze, FakeSendGrid)
