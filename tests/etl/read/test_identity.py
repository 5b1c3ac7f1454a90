"""These tests join the ids and addresses of one person, and keep those of different people apart."""

import itertools
import json
import random
from pathlib import Path

import polars as pl
import pytest

import cfo
from cfo.etl.days import rules, totals
from cfo.etl.read.storing import loads
from tests.etl.days.plain_rules import tangled_log
from tests.helpers import days_of, write, write_log

LIVE = '[types]\na = "a"\n[live]\nholdout = 0\nrandom = 1'
LINKS = [(f"p{n:03}", f"P{n:03}@x.io") for n in range(120)]
ROWS = tangled_log(3, 120)


def shard_small_logs(monkeypatch):
    monkeypatch.setattr(loads, "SHARDED_FROM_BYTES", 1000)
    monkeypatch.setattr(rules, "EVENTS_PER_PART", len(ROWS) // 2 + 200)


def split_files(links):
    """Return the arguments of `write_log` for rows by id, rows by address, and these links."""
    rng, by_id, by_address = random.Random(0), [], []
    for who, *rest in ROWS:
        if rng.random() < 0.5:
            by_address.append([f"{who}@x.io", *rest])
        else:
            by_id.append([who, *rest])
    return [
        ("logs/shop.csv", by_id),
        ("logs/mail.csv", by_address),
        ("logs/ids.csv", links, ["user_id", "email"]),
    ]


@pytest.fixture(scope="module")
def at_once(tmp_path_factory):
    """Return the days of the log with one id, and what one ingest of the split files leaves out."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("identity"))
        days = days_of(ROWS, "horizon = 4")[0]
        shard_small_logs(patch)
        write("logs/cfo.toml", "horizon = 4")
        for file in split_files(LINKS):
            write_log(*file)
        return days, cfo.ingest("logs", workspace="fresh").left_out


@pytest.mark.xdist_group("identity")
@pytest.mark.parametrize("order", list(itertools.permutations(range(3)))[::2])
def test_any_order_and_sharding_give_the_days_of_a_log_with_one_id(order, at_once, monkeypatch):
    expected, left_out = at_once
    shard_small_logs(monkeypatch)
    files = split_files(LINKS[:-3])
    write("logs/cfo.toml", "horizon = 4")
    for at in order:
        write_log(*files[at])
        cfo.ingest("logs")
    redone, redo = [], totals._redo_changed
    monkeypatch.setattr(
        totals, "_redo_changed", lambda *given: redone.append(redo(*given)) or redone[-1]
    )
    write_log("logs/ids.csv", LINKS, ["user_id", "email"])
    result = cfo.ingest("logs")
    assert list(map(bool, redone)) == [True]
    assert cfo.table("days").equals(expected)
    assert result.actions == dict.fromkeys(result.actions, 0) | dict(
        expected["action"].value_counts().rows()
    )
    assert result.left_out == left_out


def test_a_shared_name_links_nobody_yet_an_opt_out_under_any_name_suppresses():
    users = [(n, "family@x.io") for n in (1, 2, 3)] + [
        (4, "old@x.io"),
        (4, "new@x.io"),
        (5, "e@x.io"),
        (6, "f@x.io"),
        (7, "g@x.io"),
    ]
    write_log(
        "logs/users.csv",
        [(*row, "2025-03-03") for row in users],
        ["user_id", "email", "created_at"],
    )
    guests = [(99, f"{who}@x.io", "2025-03-04 10:00") for who in "gxyz"] + [
        (0, "nobody@x.io", "2025-03-04 10:00")
    ]
    write_log("logs/orders.csv", guests, ["customer_id", "email", "order_date"])
    write("logs/unsubscribes.csv", "email,date\nfamily@x.io,2025-03-04\nOld@x.io,2020-01-01\n")
    write("logs/cfo.toml", f'identify_by = "id"\n{LIVE}\nsuppress = "E@x.io"')
    result = cfo.ingest("logs")
    assert (result.consumers, result.outcomes["convert"]) == (7, 1)
    assert "that many people share: 2" in " ".join(result.doubts)
    sends = cfo.decide("2025-03-05", algo="ts").sends
    assert sends.select("consumer_id", "probability").rows() == [
        *((str(n), 1) for n in range(1, 6)),
        ("6", 0.5),
    ]
    assert sends["email"].to_list()[2::3] == ["family@x.io", "f@x.io"]


def test_a_merge_keeps_the_earlier_group_and_decisions():
    write_log("logs/a.csv", [[f"u{n}@x.io", "2025-03-03", "signup"] for n in range(40)])
    write(
        "logs/cfo.toml",
        f"{LIVE}\nmax_per_week = 1".replace(
            "holdout = 0\nrandom = 1", "holdout = 0.5\nrandom = 0.5"
        ),
    )
    cfo.ingest("logs")
    first = cfo.decide("2025-03-03", algo="ts").sends
    write_log("logs/ids.csv", [(n + 1, f"u{n}@x.io") for n in range(40)], ["user_id", "email"])
    write_log("logs/b.csv", [[n + 1, "2025-03-04", "signup"] for n in range(40)])
    cfo.ingest("logs")
    Path("logs/ids.csv").unlink()
    again, second = (cfo.decide(date, algo="ts") for date in ("2025-03-03", "2025-03-04"))
    assert (again.new, again.dropped, set(second.sends["day"])) == (0, 0, {2})
    assert again.sends.sort("email").drop("consumer_id").equals(first.drop("consumer_id"))
    both = first.join(second.sends, "email")
    assert both["group"].to_list() == both["group_right"].to_list()
    assert both.filter(pl.col("action") == "a")["probability_right"].unique().to_list() == [1]
    assert cfo.explain("U7@x.io", "2025-03-03").stored
    assert cfo.evaluate().waiting == 40


def test_opt_outs_that_no_row_links_to_the_signups_draw_a_warning():
    write("logs/users.csv", "user_id,created_at\n1,2025-03-03\n")
    write("logs/unsubscribes.csv", "email,date\na@x.io,2025-03-04\n")
    assert "people who opted out can be mailed" in " ".join(cfo.ingest("logs").doubts)


USERS = [(n, f"u{n}@x.io", "2025-03-03 05:00") for n in range(1, 7)]


def buyers():
    return cfo.table("days").filter(outcome="convert")["consumer_id"].to_list()


@pytest.mark.parametrize("shop_first", [False, True])
def test_the_shops_numbers_are_not_the_apps(shop_first):
    """The shop's customers 1, 2 and 3 are users 4, 5 and 6, and one order has no address."""
    orders = [(1, "u4@x.io", "2025-03-04 10:00"), (2, "u5@x.io", "2025-03-04 10:00")]
    orders += [(3, "u6@x.io", "2020-01-01 10:00"), (3, "", "2025-03-04 10:00")]
    files = [
        ("logs/users.csv", USERS, ["user_id", "email", "created_at"]),
        ("logs/orders.csv", orders, ["customer_id", "email", "order_date"]),
    ]
    for file in files[:: -1 if shop_first else 1]:
        write_log(*file)
        result = cfo.ingest("logs")
    assert (result.consumers, buyers()) == (6, ["4", "5", "6"])
    assert "numbers people in its own way" in " ".join(result.files.values())
    assert cfo.erase(["1", "4"]).erased == 2
    assert (cfo.ingest("logs", rebuild=True).consumers, buyers()) == (4, ["5", "6"])


def test_a_setting_says_that_a_table_has_its_own_ids():
    write_log("logs/users.csv", USERS, ["user_id", "email", "created_at"])
    write_log(
        "logs/orders.csv",
        [(1, "new@x.io", "2025-03-04 10:00")],
        ["customer_id", "email", "order_date"],
    )
    cfo.ingest("logs")
    assert buyers() == ["1"]
    write("logs/cfo.toml", '[[sources]]\nfiles = "orders.csv"\nown_ids = true')
    cfo.ingest("logs")
    assert buyers() == []


def test_many_payment_ids_are_one_person_and_a_billing_address_is_nobodys():
    write_log("logs/users.csv", USERS, ["user_id", "email", "created_at"])
    write_log(
        "logs/ids.csv", [(f"cus_{n}", "u1@x.io") for n in range(12)], ["customer_id", "email"]
    )
    orders = [("cus_7", "", "2025-03-04 10:00"), (2, "u3@x.io", "2025-03-04 10:00")]
    write_log("logs/orders.csv", orders, ["customer_id", "billing_email", "order_date"])
    assert (cfo.ingest("logs").consumers, buyers()) == (6, ["1", "2"])


def test_mail_goes_to_the_address_that_signed_up():
    write("logs/signups.csv", "email,created_at\nzoe@x.io,2025-03-03 05:00\n")
    known = [
        ("c1", "a-former@x.io", "2020-01-01"),
        ("c1", "zoe@x.io", "2021-01-01"),
        ("c1", "work@x.io", "2022-01-01"),
    ]
    write_log(
        "logs/mail.csv", [(*row, "open") for row in known], ["contact_id", "email", "time", "event"]
    )
    write("logs/cfo.toml", LIVE)
    cfo.ingest("logs")
    assert cfo.decide("2025-03-03", algo="ts").sends["consumer_id", "email"].rows() == [
        ("zoe@x.io",) * 2
    ]


def test_a_colleagues_card_at_stripe_merges_nobody():
    def event(kind, **fields):
        record = {"id": f"x_{kind}", "object": kind.split(".")[0], "currency": "usd", **fields}
        return json.dumps(
            {
                "id": f"evt_{kind}",
                "object": "event",
                "type": kind,
                "created": 1741082400,
                "livemode": True,
                "data": {"object": record},
            }
        )

    charge = {"customer": "cus_1", "amount": 900, "amount_captured": 900, "captured": True}
    lines = [
        event("customer.created", id="cus_1", email="u1@x.io"),
        event("charge.succeeded", billing_details={"email": "u2@x.io"}, **charge),
    ]
    write("logs/stripe.jsonl", "\n".join(lines))
    write_log("logs/users.csv", USERS, ["user_id", "email", "created_at"])
    assert (cfo.ingest("logs").consumers, buyers()) == (6, ["1"])
