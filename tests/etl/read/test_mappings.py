"""These tests cover what cfo infers from headers and cells, and the mapping that `cfo init` writes."""

import datetime
import json
import shutil

import pytest

import cfo
from cfo.etl.read.formats import json_files
from cfo.etl.read.meaning import providers
from cfo.etl.read.meaning.event_columns import zone_in
from tests.etl.read.test_consent_history import on, rows
from tests.etl.read.test_meanings import ingest, may_mail, paths, sendgrid
from tests.etl.read.test_orders import paid, stripe
from tests.helpers import write, write_log

AMOUNTS = 'reward.conversion = "amount"'


def test_the_zone_in_a_columns_name():
    zones = {
        "date_created_gmt": "UTC",
        "createdAtUtc": "UTC",
        "Time (UTC-5)": "Etc/GMT+5",
        "at GMT+02:00": "Etc/GMT-2",
    }
    zones |= {
        "Sent (Europe/Paris)": "Europe/Paris",
        "Time (UTC+5:30)": None,
        "cutcode": None,
        "Date/Time": None,
    }
    assert {name: zone_in(name) for name in zones} == zones


def test_a_time_is_read_in_its_columns_zone_or_else_doubted():
    files = {
        "orders-a.csv": rows("date_created,date_created_gmt", ("ann@", on(3, 19), on(4, 3))),
        "orders-b.csv": rows("Order Date (UTC)", ("bo@", on(4, 3))),
        "orders-c.csv": rows("when PST", ("cy@", on(4, 3))),
    }
    settings = 'timezone = "America/Los_Angeles"\n[[sources]]\nfiles = "*-c.csv"\ntime = "when PST"'
    result = ingest("ann bo cy", files, settings)
    assert paths() == {"ann": "no/convert", "bo": "no/convert", "cy": "- no/convert"}
    assert any("seem to name a zone" in each and "'when PST'" in each for each in result.doubts)


def test_of_several_times_the_first_with_a_value_counts_and_a_date_keeps_its_time():
    people = [("ann@", on(4), "2025-03-01", "10:00"), ("bo@", "", "2025-03-02", "11:30 PM -0200")]
    people += [("cy@", "0000-00-00 00:00:00", "2025-03-01", "")]
    settings = '[[sources]]\nfiles = "users.csv"\ntime = ["confirmed", "day", "hour"]'
    ingest("", {"users.csv": rows("confirmed,day,hour", *people)}, settings)
    assert [start.day for start in cfo.table("people")["start"]] == [4, 3, 1, 5]


def test_renewals_and_refunds_among_the_orders():
    orders = [
        *[("old@", "1", on(1), "new", "20"), ("old@", "2", on(4), "renewal", "20")],
        ("unseen@", "3", on(4), "Renewal", "20"),
        *[("trial@", "4", on(3), "new", "0"), ("trial@", "5", on(4), "renewal", "25")],
        ("plan@", "6", on(4), "recurring", "30"),
        *[("back@", "7", on(3), "sale", "40"), ("back@", "R1", on(4), "refund", "40")],
        *[("part@", "8", on(3), "sale", "40"), ("part@", "R2", on(4), "refund", "15")],
    ]
    files = {
        "orders.csv": rows("order_id,order_date,order_type,amount", *orders),
        "stripe.json": [
            stripe(
                "invoice.paid",
                who,
                delay,
                id=f"in_{who}{delay}",
                amount_paid=cents,
                billing_reason=f"subscription_{reason}",
            )
            for who, delay, cents, reason in (
                ("billed", -30 * 86400, 900, "create"),
                ("billed", 0, 900, "cycle"),
                ("first", -3600, 0, "create"),
                ("first", 0, 900, "cycle"),
                ("cycle", 0, 900, "cycle"),
            )
        ],
    }
    result = ingest("old unseen trial plan back part billed first cycle", files, AMOUNTS)
    assert paid() == {"trial": 25, "plan": 30, "part": 25, "first": 9}
    assert result.left_out["renewal"] == 4
    assert may_mail() == {"back"}


def test_the_shops_word_stands_over_the_mailers():
    shop = [
        ("paid@", "#1", "71", "paid"),
        ("by.id@", "#2", "72", "pending"),
        ("by.amount@", "#3", "73", "voided"),
    ]
    events = [
        ("paid@", "71", "31"),
        ("by.id@", "72", "31"),
        ("by.amount@", "x", "30"),
        ("only.here@", "y", "12"),
    ]
    files = {
        "export.csv": rows(
            "Name,Id,Financial Status,Created at,Total,Lineitem quantity",
            *((*each, on(4), "30", "1") for each in shop),
        ),
        "events.csv": rows(
            "order_id,value,timestamp,event,campaign",
            *((*each, on(4), "Placed Order", "") for each in events),
        ),
    }
    ingest("paid by.id by.amount only.here", files, AMOUNTS)
    assert paid() == {"paid": 30, "only.here": 12}
    assert may_mail() == {"by.id", "by.amount"}


def test_an_orders_lines_are_no_exact_duplicates():
    lines = [("ann@", "1", on(4), sku, "2", "5") for sku in ("a", "b", "c", "c")]
    result = ingest(
        "ann", {"orders.csv": rows("order_id,order_date,sku,quantity,unit_price", *lines)}
    )
    assert result.left_out == {"same_order": 2, "duplicate": 1}


def test_a_line_that_outgrows_the_readers_buffer_is_refused():
    write(
        "log.csv",
        "consumer_id,timestamp,event\n"
        + "a,2025-03-01,signup\n" * 200
        + f"b,{'x' * 40_000_000},y\n",
    )
    with pytest.raises(cfo.CfoError, match="line 202 is longer than the limit"):
        cfo.ingest("log.csv")


def test_json_in_batches_gives_the_same_rows_and_lines(monkeypatch):
    lines = [
        json.dumps(sendgrid(f"p{n}", "processed", n)).replace("@", "@x.io") for n in range(120)
    ]
    lines[70], lines[90] = "{broken", lines[90].replace('"timestamp": ', '"timestamp": -')
    write("mail.json", "\n".join(lines) + "\n")
    whole = cfo.ingest("mail.json", workspace="whole")
    monkeypatch.setattr(json_files, "_BATCHED_FROM_BYTES", 0)
    monkeypatch.setattr(json_files, "_BYTES_PER_BATCH", 1000)
    assert cfo.ingest("mail.json") == whole
    assert cfo.table("rejects")["line"].to_list() == [71, 91]


def test_the_mapping_that_init_writes_reads_as_the_guess_did():
    files = {
        "users.csv": rows(
            "signed_up_at,unsubscribed_at,newsletter",
            ("ann@", on(3), "", "yes"),
            ("bo@", on(3), on(5), ""),
        ),
        "mail.csv": rows(
            "sent_at,campaign,opened,bounced_at",
            ("ann@", on(3, 10), "news", "0", ""),
            ("bo@", on(3, 10), "news", "1", ""),
        ),
        "orders.csv": rows(
            "order_id,date_created_gmt,status,total", ("ann@", "1", on(4), "failed", "5")
        ),
    }
    guessed, days = ingest("", files), cfo.table("days")
    shutil.copytree("logs", "shown", ignore=shutil.ignore_patterns("cfo.toml"))
    text = cfo.init("shown").text
    assert '# status = "status"' in text and 'timezone = "UTC"\nevery_row = "convert"' in text
    shutil.copytree("shown", "pinned")
    pinned = text.replace("# status =", "status =").replace("# consent =", "consent =")
    write("pinned/cfo.toml", pinned)
    for name in ("shown", "pinned"):
        result = cfo.ingest(name, workspace=f"{name}-work")
        assert (result.barred, result.left_out) == (
            guessed.barred,
            guessed.left_out,
        ) and result.barred == {"unsubscribed": 1}
        assert cfo.table("days", workspace=f"{name}-work").equals(days)


def test_a_provider_is_one_file(monkeypatch, tmp_path):
    write(
        "sql/providers/pigeon.toml",
        """
        [[exports]]
        name = "Pigeon"
        records = ["ring flight.kind=mail*"]
        mapping.words.sent = "released"
        query = """
        + json.dumps(
            "select row, record ->> 'to' as alias, record ->> 'at' as time, record ->> 'ring' as event, "
            "record ->> 'loft' as type from json_records"
        ),
    )
    with monkeypatch.context() as patch:
        patch.setattr(providers.sql, "FOLDER", tmp_path / "sql")
        added = providers.exports.__wrapped__()
    monkeypatch.setattr(providers, "exports", lambda known=providers.exports(): [*known, *added])  # noqa: B008
    flight = {
        "to": "ann@",
        "at": on(3),
        "ring": "released",
        "loft": "news",
        "flight": {"kind": "mailbag"},
    }
    assert "Pigeon" in ingest("ann", {"coop.json": [flight]}).files.values()
    assert paths() == {"ann": "ne/ignore - -"}


def doubts_about(signups, others):
    write_log("logs/log.csv", [[who, time, "signup"] for who, time in signups] + others)
    return " ".join(cfo.ingest("logs", rebuild=True).doubts)


def test_an_import_is_told_by_earlier_mail_and_not_by_one_instant():
    daily = [(f"n{day}-{n}", on(day, n)) for day in range(1, 6) for n in range(4)]
    batch = [(f"b{n}", on(4, 2)) for n in range(30)]
    assert "import" not in doubts_about(
        daily + batch, [[who, on(4), "sent", "a"] for who, _ in batch]
    )
    said = doubts_about(daily + batch, [[who, on(1), "sent", "a"] for who, _ in batch[:25]])
    assert f"25 of the 34 of {datetime.date(2025, 3, 4)}" in said


def test_leavers_who_are_missing_from_the_sign_ups_are_told_from_an_older_list():
    stayers, strangers = [(f"s{n}", on(3)) for n in range(50)], [f"x{n}" for n in range(200)]
    left = [[who, on(4), "unsubscribe"] for who in strangers[:6]]
    for mailed, is_told in ((strangers[:6], True), (strangers, False)):
        sends = [[who, on(3, 10), "sent", "a"] for who in mailed]
        assert (
            "6 people who were mailed and unsubscribed" in doubts_about(stayers, sends + left)
        ) == is_told
