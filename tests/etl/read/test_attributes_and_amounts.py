"""These tests read people's attributes and orders' amounts, and try the settings proposed for them."""

import json
import re
from pathlib import Path

import polars as pl
import pytest

import cfo
from cfo.base.settings.text import parse_config
from tests.helpers import write, write_log

AMOUNT = '[reward]\nconversion = "total"\n'


def doubts_of(result):
    return [doubt for doubt in result.doubts if "no sends" not in doubt]


def stored(column):
    events = pl.read_parquet("cfo-work/events/**/*.parquet").filter(name="convert")
    return events.sort(pl.col("consumer_id").cast(pl.Int32))[column].to_list()


def orders(totals, **more):
    people = [str(n) for n in range(1, len(totals) + 1)]
    write_log("logs/users.csv", [[n, "2025-01-01"] for n in people], ["user_id", "created_at"])
    table = pl.DataFrame({"user_id": people, "total": totals, **more})
    table.with_columns(order_date=pl.lit("2025-01-02 10:00")).write_csv("logs/orders.csv")
    write("logs/cfo.toml", AMOUNT)
    return " ".join(doubts_of(cfo.ingest("logs")))


@pytest.mark.parametrize(
    "amounts",
    [
        {
            "$1,234.50": 1234.5,
            "1,234": 1234,
            "1.234": 1.234,
            " 12 ": 12,
            "USD 7.5": 7.5,
            "0": 0,
            "1,23,456.00": 123456,
        },
        {
            "1.234,50": 1234.5,
            "1.234": 1234,
            "1,234": 1.234,
            "1 234,5 €": 1234.5,
            "0,99": 0.99,
            "1.234.567": 1234567,
            "1'234.50": 1234.5,
        },
    ],
)
def test_amounts_as_people_write_them(amounts):
    assert re.fullmatch(r"The largest order, .* cap = \d+\.", orders(list(amounts)))
    assert stored("amount") == list(amounts.values())


def test_unusable_amounts_and_mixed_currencies_are_counted():
    totals = ["10", "20", None, "-5", "(5.00)", "n/a", "1,2,3", "900"]
    doubts = orders(totals, currency=[*["eur"] * 7, "JPY"])
    assert "1 missing, 2 not a number" in doubts
    assert "negative amounts that match no order, and change nothing: 2." in doubts
    assert "2 in 'EUR', 1 in 'JPY'" in doubts
    assert stored("amount") == [10, 20, None, None, None, None, None, 900]


def test_columns_named_later_are_read_again_or_else_named():
    write("logs/users.csv", "user_id,created_at,Plan\n1,2025-01-01,team\n")
    write("logs/orders.csv", "user_id,order_date,total\n1,2025-01-02 10:00,5\n")
    cfo.ingest("logs")
    Path("logs/users.csv").unlink()
    write("logs/cfo.toml", f'attributes = ["plan"]\n{AMOUNT}')
    result = cfo.ingest("logs")
    assert (stored("amount"), result.consumers, result.rows_read) == ([5], 1, 2)
    assert re.match(r"The columns plan need these files again.*users\.csv", doubts_of(result)[0])


def test_an_attribute_that_is_overwritten_on_purchase_is_named_by_ingest_and_decide(caplog):
    rows = [
        [
            n,
            "2025-01-01",
            "paid" if n % 10 == 0 else "free",
            f"town{n * 7 % 201}",
            n % 10 == 0 and n + 5.5,
        ]
        for n in range(1, 900)
    ]
    rows = [[*row[:4], row[4] or 0] for row in rows]
    write_log("logs/users.csv", rows, ["user_id", "created_at", "plan", "town", "spent"])
    write_log(
        "logs/orders.csv",
        [[n, "2025-01-02 10:00"] for n in range(10, 900, 10)],
        ["user_id", "order_date"],
    )
    write(
        "logs/cfo.toml",
        'attributes = ["plan", "town", "spent", "sead"]\nsignals.x = "y"\ntypes.a = "a"',
    )
    doubts = doubts_of(cfo.ingest("logs"))
    assert [re.search("'(.*?)'", d)[1] for d in doubts if "gives away" in d] == ["plan", "spent"]
    assert "No sign-up has a value of the attribute 'sead'" in doubts[3]
    assert "No event matches signals.x" in doubts[0]
    caplog.clear()
    cfo.decide("2025-01-03", algo="ts")
    assert "'plan' all but gives away" in caplog.text


def test_init_proposes_what_works_once_uncommented():
    rows = [
        {"user": n, "time": "2025-01-01", "event": "signup", "plan": "ab"[n % 2], "name": f"N{n}"}
        for n in range(99)
    ]
    rows += [{"user": 1, "time": "2025-01-02", "event": "Pricing View"}]
    rows += [
        {"user": 1, "time": "2025-01-03", "event": "purchase", "order": {"tax": 1, "total": "$9"}}
    ]
    write("logs/a.jsonl", "\n".join(map(json.dumps, rows)))
    text = cfo.init("logs").text
    text = re.sub(
        r"^# (?=attributes|signals|\[reward|conversion|unsubscribe|email)", "", text, flags=re.M
    )
    config = parse_config(text)
    assert (config.attributes, config.signals) == (["plan"], {"pricing_view": ["Pricing View"]})
    write("logs/cfo.toml", text)
    result = cfo.ingest("logs")
    assert (config.reward.conversion, doubts_of(result), result.left_out) == ("order.total", [], {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("reward.email = 0.02", "minus sign: -0.02"),
        ('reward.conversion = "100"', "neither a column nor a number"),
        ("reward.unsubscribe = nan", "not a number"),
        ("unsubscribe = -3", r"belongs under \[reward\]"),
    ],
)
def test_a_wrong_price_is_refused(text, message):
    with pytest.raises(cfo.CfoError, match=message):
        parse_config(text)
