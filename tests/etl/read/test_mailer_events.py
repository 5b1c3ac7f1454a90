"""These tests fetch events from a fake Klaviyo on loopback."""

import datetime
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest

import cfo
from cfo.base.errors import CfoError
from cfo.base.http import client_for
from cfo.base.settings.campaign import Delivery
from cfo.base.settings.text import parse_config
from cfo.etl.read.connectors.spool import Spool
from cfo.mailers import klaviyo_pages, mailer_for
from cfo.mailers.caller import Caller
from tests.helpers import SHARED, needs_shared, write

KEY = "pk_secret_123"
START = datetime.datetime(2025, 3, 3, 10, tzinfo=datetime.UTC)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        fake, query = self.server, dict(parse_qsl(urlsplit(self.path).query))
        path = urlsplit(self.path).path
        if path != "/api/events":
            fake.other_requests.append((path, query, dict(self.headers)))
            if status := fake.other_faults.pop(path, None):
                return self.answer(status, {}, {"Retry-After": "0"})
        if path == "/api/metrics":
            listed = list({each[3][0]["id"]: each[3][0] for each in fake.events}.values())
            return self.answer(200 if fake.lists_metrics else 403, {"data": listed, "links": {}})
        if path != "/api/events":
            listed = fake.people(path, query.get("filter"))
            return self.answer(200 if fake.reads_profiles else 403, {"data": listed, "links": {}})
        fake.requests.append((query, dict(self.headers)))
        if status := fake.faults.pop(len(fake.requests), None):
            headers = {"Retry-After": "0", "Location": f"{fake.url}/elsewhere"}
            return self.answer(status, {"echo": self.headers["Authorization"]}, headers)
        since = datetime.datetime.fromisoformat(re.search(r",(.*?)\)", query["filter"])[1])
        events = sorted((each for each in fake.events if each[0] >= since), key=lambda e: e[:2])
        if metric := re.search(r'equals\(metric_id,"(.*)"\)', query["filter"]):
            events = [each for each in events if each[3][0]["id"] == metric[1]]
        at = int(query.get("page[cursor]", 0))
        link = f"{fake.link_root}/api/events?{urlencode(query | {'page[cursor]': at + 2})}"
        page = events[at : at + 2]
        body = {
            "data": [each[2] for each in page],
            "included": [item for each in page for item in each[3]],
            "links": {"next": link if at + 2 < len(events) else None},
        }
        return self.answer(200, body)

    def do_POST(self):
        sent = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["data"]
        metric, profile = (
            sent["attributes"][k]["data"]["attributes"] for k in ("metric", "profile")
        )
        fake, who = self.server, profile["email"].partition("@")[0]
        fake.mailed.append((fake.hour, who))
        fake.add(fake.hour, who, metric["name"], **sent["attributes"]["properties"])
        fake.add(fake.hour, who, "Received Email", **{"Campaign Name": "welcome"})
        self.answer(202, {})

    def answer(self, status, body, headers=()):
        self.send_response(status)
        for name, value in dict(headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


class Klaviyo(HTTPServer):
    """Serves two events a page. `faults` has the status with which each numbered request fails."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = self.link_root = f"http://127.0.0.1:{self.server_port}"
        self.events, self.requests, self.mailed, self.faults = [], [], [], {}
        self.count = self.hour = self.lists_metrics = 0
        self.other_requests, self.other_faults, self.reads_profiles = [], {}, True
        self.members, self.suppressions = {}, {}

    def people(self, path, wanted):
        """Return the lists, or the profiles in `members` or `suppressions`, which also hold their hours."""
        if path == "/api/lists":
            return [{"type": "list", "id": n, "attributes": {"name": n}} for n in self.members]
        field, since = re.fullmatch(r"greater-or-equal\((.*),(.*)\)", wanted).groups()
        is_of_list = field == "joined_group_at"
        kind = path.split("/")[3] if is_of_list else field.split(".")[-2]
        found = []
        for who, hour in (self.members if is_of_list else self.suppressions).get(kind, {}).items():
            at = START + datetime.timedelta(hours=hour)
            marketing = {"consent": "SUBSCRIBED", "can_receive_email_marketing": True}
            own = {"email": f"{who}@example.com", "created": "2020-01-01T00:00:00+00:00"}
            if is_of_list:
                own["joined_group_at"] = at.isoformat()
            else:
                marketing[kind] = [{"reason": "USER_SUPPRESSED", "timestamp": at.isoformat()}]
            own["subscriptions"] = {"email": {"marketing": marketing}}
            if at >= datetime.datetime.fromisoformat(since):
                found.append({"type": "profile", "id": f"P-{who}", "attributes": own})
        return found

    def add(self, hour, who, metric, **properties):
        self.count += 1
        at = START + datetime.timedelta(hours=hour)
        person = {"email": f"{who}@example.com", "location": {"timezone": "Asia/Tokyo"}}
        included = [
            {"type": "metric", "id": metric, "attributes": {"name": metric}},
            {"type": "profile", "id": f"P-{who}", "attributes": person},
        ]
        event = {
            "type": "event",
            "id": f"e{self.count}",
            "attributes": {"datetime": at.isoformat(), "event_properties": properties},
            "relationships": {each["type"]: {"data": {"id": each["id"]}} for each in included},
        }
        self.events.append((at, self.count, event, included))

    def configure(self, top="", source='events.signup = "Subscribed to List"', delivery=""):
        Path("cfo.toml").write_text(
            f'{top}\n[types]\nwelcome = "welcome"\n[[sources]]\nmailer = "klaviyo"\n'
            f"{source}\n"
            f'[delivery]\nmailer = "klaviyo"\nurl = "{self.url}"\nkey = "$KEY"\n{delivery}\n'
        )

    def fail_after(self, pages):
        self.faults = {len(self.requests) + pages + n: 503 for n in range(1, 7)}

    def pages(self):
        mailer = mailer_for(Delivery(mailer="klaviyo", url=self.url, key="$KEY"))
        with client_for(self.url) as client:
            return list(klaviyo_pages.events(Caller(mailer, client, "read"), 0))


@pytest.fixture
def fake(monkeypatch):
    monkeypatch.setenv("KEY", KEY)
    with Klaviyo() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        for day, who in enumerate(("ana", "bob", "cyd")):
            server.add(48 * day, who, "Subscribed to List")
            server.add(48 * day + 1, who, "Received Email", **{"Campaign Name": "welcome"})
        server.configure()
        yield server
        server.shutdown()


def stored_bytes():
    return b"".join(file.read_bytes() for file in Path("cfo-work").rglob("*") if file.is_file())


@needs_shared
def test_the_request_matches_the_specification(fake):
    from openapi_core import Config, OpenAPI
    from openapi_core.testing import MockRequest

    fake.pages()
    spec = json.loads((SHARED / "providers/specs/klaviyo.json").read_text())
    api = OpenAPI.from_dict(spec, config=Config(spec_validator_cls=None))
    query, headers = fake.requests[0]

    def check(args):
        api.validate_request(
            MockRequest("https://a.klaviyo.com", "get", "/api/events", args=args, headers=headers)
        )

    check(query)
    with pytest.raises(Exception, match="sort"):
        check(query | {"sort": "oldest"})


def test_passing_errors_are_retried(fake):
    fake.faults = {1: 429, 3: 500}
    assert [len(page["data"]) for page in fake.pages()] == [2, 2, 2]


@pytest.mark.parametrize(
    ("status", "told"), [(401, "refused the key"), (302, "redirect"), (400, "answered HTTP 400")]
)
def test_a_refusal_is_one_message_without_the_key(fake, status, told):
    fake.faults = {1: status}
    with pytest.raises(CfoError, match=told) as raised:
        cfo.ingest()
    assert KEY not in str(raised.value)
    assert len(fake.requests) == 1


def test_a_link_to_another_host_port_or_scheme_is_refused(fake):
    with Klaviyo() as other:
        for root in (
            other.url,
            fake.url.replace("127.0.0.1", "localhost"),
            fake.url.replace("http", "https"),
        ):
            fake.link_root = root
            with pytest.raises(CfoError, match="another host"):
                fake.pages()
    assert len(fake.requests) == 3


@pytest.mark.parametrize(
    ("delivery", "told"), [("", "is missing"), ('[delivery]\nmailer = "braze"', "braze")]
)
def test_the_source_needs_klaviyo_under_delivery(delivery, told):
    with pytest.raises(CfoError, match=told):
        parse_config(f'[[sources]]\nmailer = "klaviyo"\n{delivery}', "cfo.toml")


def test_a_page_cut_by_a_kill_is_dropped(tmp_path):
    spool = Spool(tmp_path, "request")
    spool.file.write_text('{"page": 1}\n{"pa')
    assert list(spool.pages()) == [{"page": 1}]
    spool.add({"page": 2})
    assert list(spool.pages()) == [{"page": 1}, {"page": 2}]


def test_a_failed_fetch_goes_on_and_late_events_count_once(fake):
    fake.fail_after(2)
    with pytest.raises(CfoError, match="503"):
        cfo.run(now=START)
    assert not fake.mailed
    assert KEY.encode() not in stored_bytes()
    fake.requests.clear()
    fake.add(24 * 365 * 60, "ana", "Viewed Product")  # misdated
    assert cfo.ingest().rows_read == 7
    assert "2025-03-04T11:00:00Z" in fake.requests[0][0]["filter"]  # a day before the fourth event
    fake.add(90, "bob", "Marked Email as Spam")
    fake.events[4][3][1]["attributes"]["external_id"] = "7"  # The profile has changed since.
    assert cfo.ingest().rows_read == 8
    folders = set(Path("cfo-work/events").iterdir())
    again = cfo.ingest()
    assert (again.rows_read, again.files_read, sum(again.barred.values())) == (8, 0, 1)
    assert set(Path("cfo-work/events").iterdir()) == folders


def test_erased_people_are_in_no_spooled_page(fake):
    fake.fail_after(2)
    with pytest.raises(CfoError, match="503"):
        cfo.ingest()
    assert b"ana@" in stored_bytes()
    cfo.erase("ana@example.com")
    assert b"ana@" not in stored_bytes()
    fake.fail_after(2)
    with pytest.raises(CfoError, match="503"):
        cfo.ingest()
    assert b"bob@" in stored_bytes()
    assert not re.search(b"ana@|P-ana", stored_bytes())
    assert cfo.ingest().consumers == 2


def test_opt_outs_are_not_lost_in_silence(fake):
    fake.add(2, "ana", "Manually Suppressed from Email Marketing")
    fake.configure("since = 2025-03-02")
    assert sum(cfo.ingest().barred.values()) == 1
    assert "2025-03-01T00:00:00Z" in fake.requests[0][0]["filter"]
    fake.events.pop()
    fake.add(98, "cyd", "Unsubscribed from Email Marketing")
    fake.requests.clear()
    fake.configure("since = 2025-03-05", 'type = "Campaign Name"\nevents.signup = "Subscribed*"')
    with pytest.raises(CfoError, match="1 opt-outs"):
        cfo.ingest()
    assert "2025-03-01T00:00:00Z" in fake.requests[0][0]["filter"]
    assert any("1 opt-outs" in each for each in cfo.ingest(rebuild=True).warnings)


def test_one_klaviyo_closes_the_loop(fake):
    drip = '[live]\nholdout = 0\nrandom = 0\ncurrent = 1\nschedule = "drip"\n[schedules.drip]\n'
    delivery = 'zone = "timezone"\ntemplates.welcome = "Unsubscribed"\n'
    fake.configure(delivery=f'{delivery}{drip}1 = "welcome"\n2 = "welcome"')
    fake.events.clear()
    for who in ("dee", "eve", "fay"):
        fake.add(0, who, "Subscribed to List")

    def run(hour):
        fake.hour = hour
        return cfo.run(now=START + datetime.timedelta(hours=hour))

    assert run(1).accepted == 3
    fake.add(2, "eve", "Unsubscribed from Email Marketing")
    fake.add(3, "fay", "Placed Order", **{"$value": 20, "$event_id": "o1"})
    assert run(15).unknown_zones == 0  # ten in the morning in Tokyo, and night in the funnel's zone
    assert sorted(fake.mailed) == [(1, "dee"), (1, "eve"), (1, "fay"), (15, "dee")]
    assert cfo.ingest().left_out["own_trigger"] == 4


def test_only_metrics_with_a_meaning_are_fetched_and_a_new_one_from_its_start(fake):
    fake.lists_metrics = True
    fake.add(2, "ana", "Viewed Product")
    fake.add(3, "ana", "Clicked email to unsubscribe")
    fake.add(50, "bob", "Dropped Email")
    result = cfo.ingest()
    assert (result.rows_read, result.outcomes["unsubscribe"], result.unmapped_events) == (8, 1, {})
    assert not any("Viewed" in query["filter"] for query, _ in fake.requests)
    fake.configure('signals.viewed = "Viewed Product"')
    assert [cfo.ingest().rows_read for _ in range(2)] == [9, 9]


def test_a_fetch_that_broke_off_after_one_metric_loses_nothing_of_the_next(fake):
    fake.lists_metrics = True
    fake.fail_after(2)
    with pytest.raises(CfoError, match="503"):
        cfo.ingest()
    assert cfo.ingest().rows_read == 6


def test_a_limit_on_the_list_of_metrics_is_waited_out(fake):
    fake.lists_metrics, fake.other_faults = True, {"/api/metrics": 429}
    fake.add(2, "ana", "Viewed Product")
    assert cfo.ingest().rows_read == 6
    assert all("metric_id" in query["filter"] for query, _ in fake.requests)


def starts():
    people = cfo.table("people").sort("consumer_id")
    return {who[:3]: start.day for who, start in people.select("consumer_id", "start").rows()}


def test_a_key_alone_gives_signups_and_suppressions(fake):
    fake.lists_metrics = True
    fake.members = {"News": {"ana": 0, "bob": 48}, "cfo_holdout_all": {"eve": 0}}
    fake.suppressions = {"suppression": {"bob": -9000}, "list_suppressions": {}}
    fake.configure(source="")
    first = cfo.ingest()
    assert (starts(), sum(first.barred.values())) == ({"ana": 3, "bob": 5}, 1)
    assert cfo.ingest().rows_read == first.rows_read == 6

    fake.members["News"]["cyd"], fake.members["Old"] = 96, {"dee": 24}
    fake.suppressions["list_suppressions"]["ana"] = 98
    fake.other_requests.clear()
    later = cfo.ingest()
    assert starts() == {"ana": 3, "bob": 5, "cyd": 7, "dee": 4}
    assert (later.rows_read, sum(later.barred.values())) == (9, 2)
    from_the_start = [path for path, query, _ in fake.other_requests if "1970" in str(query)]
    assert from_the_start == ["/api/lists/Old/profiles"]


def test_lists_are_signups_only_where_named_or_where_no_log_has_any(fake):
    fake.members = {"News": {"ana": 0}, "Staff": {"bob": 48}}
    write("logs/signups.csv", "email,signed_up_at\ncyd@example.com,2025-03-07 10:00\n")
    fake.configure(source="")
    cfo.ingest("logs", config="cfo.toml")
    assert starts() == {"cyd": 7}
    fake.configure(source='lists = "news"')
    cfo.ingest("logs", config="cfo.toml")
    assert starts() == {"ana": 3, "cyd": 7}
    fake.configure(source='lists = "Olds"')
    with pytest.raises(CfoError, match="no list 'Olds'"):
        cfo.ingest("logs", config="cfo.toml")


def test_a_key_that_may_not_read_profiles_works_and_is_doubted(fake):
    fake.reads_profiles = False
    assert any("did not give its profiles" in each for each in cfo.ingest().doubts)
    fake.reads_profiles, fake.suppressions = True, {"suppression": {"ana": -9000}}
    result = cfo.ingest()
    assert not any("did not give its profiles" in each for each in result.doubts)
    assert sum(result.barred.values()) == 1


@needs_shared
def test_the_requests_for_people_match_the_specification(fake):
    from openapi_core import Config, OpenAPI
    from openapi_core.testing import MockRequest

    fake.members = {"News": {"ana": 0}}
    fake.configure(source="")
    cfo.ingest()
    spec = json.loads((SHARED / "providers/specs/klaviyo-lists.json").read_text())
    api = OpenAPI.from_dict(spec, config=Config(spec_validator_cls=None))
    asked = [each for each in fake.other_requests if each[0] != "/api/metrics"]
    assert len(asked) == 4
    for path, query, headers in asked:
        api.validate_request(
            MockRequest("https://a.klaviyo.com", "get", path, args=query, headers=headers)
        )
