"""One log, written the way each provider would write it, must give the same days."""

import json
import tempfile
from pathlib import Path

import pytest

import cfo
from tests.etl.read.provider_logs import TYPES, WRITERS, clean_log, provider_events
from tests.helpers import SHARED, needs_shared, write, write_log

ROWS = clean_log()
CONTAINERS = {
    "lines": lambda records: "".join(json.dumps(record) + "\n" for record in records),
    "array": lambda records: json.dumps(records, indent=1),
    "arrays": lambda records: "\n".join(
        json.dumps(records[n : n + 7]) for n in range(0, len(records), 7)
    ),
    "glued": lambda records: "".join(map(json.dumps, records)),
}
pytestmark = pytest.mark.xdist_group("providers")


@pytest.fixture(scope="module")
def clean_days():
    with tempfile.TemporaryDirectory() as folder:
        write_log(Path(folder, "log.csv"), ROWS)
        cfo.ingest(folder, workspace=Path(folder, "work"))
        return cfo.table("days", workspace=Path(folder, "work"))


def write_shop_tables():
    signups = [(who[:-12], who.title(), at) for who, at, kind, *_ in ROWS if kind == "signup"]
    write_log("logs/users.csv", signups, ["user_id", "Email Address", "created_at"])
    write_log(
        "logs/shop/orders.csv",
        [row[:2] for row in ROWS if row[2] == "convert"],
        ["email", "Order Date"],
    )


@pytest.mark.parametrize(
    ("provider", "container"), list(zip(WRITERS, [*CONTAINERS] * 2, strict=False))
)
def test_a_providers_files_give_the_clean_logs_days(provider, container, clean_days):
    events = provider_events(ROWS, has_sent=provider not in ("postmark", "klaviyo"))
    records = [WRITERS[provider](*event) for event in events]
    write("logs/odd", CONTAINERS[container](records[1::2]))
    write("logs/even", CONTAINERS["lines"](records[::2] + records[:5]))
    write("logs/cfo.toml", TYPES)
    write_shop_tables()
    result = cfo.ingest("logs")
    assert cfo.table("days").equals(clean_days)
    assert result.rows_read == result.rows_used + sum(result.left_out.values())
    assert not result.warnings


def test_a_flag_that_first_appears_late_counts_and_a_setting_keeps_those_events(caplog):
    record = {"email": "a@example.com", "timestamp": 1740868200, "sg_message_id": "m"}
    records = [record | {"event": "processed"}] * 30_001 + [
        record | {"event": "open", "sg_machine_open": True}
    ]
    write("logs/events.json", CONTAINERS["lines"](records))
    result = cfo.ingest("logs")
    assert (result.left_out["machine_event"], result.outcomes["open"]) == (1, 0)
    assert "no sign-ups" in caplog.text
    assert "No conversion" in caplog.text
    Path("logs/events.json").unlink()
    write("logs/cfo.toml", "keep_machine_events = true")
    assert cfo.ingest("logs").outcomes["open"] == 1


def test_quick_clicks_are_dropped_only_when_asked():
    rows = [
        [n, f"2025-01-01 09:00:0{s}", kind, "x"]
        for n in range(9)
        for s, kind in ((0, "sent"), (n + 1, "click"))
    ]
    write_log("logs/a.csv", rows)
    result = cfo.ingest("logs")
    assert result.outcomes["click"] == 9
    assert "scanner_seconds" in result.warnings[-1]
    write("logs/cfo.toml", "scanner_seconds = 4")
    assert cfo.ingest("logs").left_out == {"scanner_click": 4}


def test_files_with_no_kind_of_id_in_common_are_joined_through_one_with_both():
    write_shop_tables()
    write_log("logs/events.csv", [["p3", ROWS[0][1], "sent", "news"]])
    result = cfo.ingest("logs")
    assert (result.consumers, result.outcomes["convert"]) == (41, 7)
    assert "no_signup" not in result.left_out


@needs_shared
@pytest.mark.parametrize(
    ("folder", "name", "events"),
    [
        (
            "sendgrid",
            "SendGrid",
            {"sent", "delivered", "dropped", "bounce", "open", "click", "unsubscribe"}
            | {"undelivered", "resubscribe"},
        ),
        (
            "ses",
            "Amazon SES",
            {"sent", "delivered", "dropped", "bounce", "open", "click", "unsubscribe"},
        ),
        (
            "mailgun",
            "Mailgun",
            {"sent", "delivered", "dropped", "bounce", "open", "click", "unsubscribe"},
        ),
        (
            "postmark",
            "Postmark",
            {"delivered", "bounce", "open", "click", "unsubscribe", "resubscribe"},
        ),
    ],
)
def test_published_payloads(folder, name, events):
    from cfo.etl.days.ingested import Logs
    from cfo.store.workspace import Workspace

    # Several of them are cut down to a few fields, and have no time.
    result = cfo.ingest(
        SHARED / "providers/samples" / folder, config=write("cfo.toml", "max_rejects = 0.9")
    )
    assert set(result.files.values()) == {name}
    with Workspace().open() as store:
        assert set(Logs(store).vocabulary["event"].drop_nulls()) == events
