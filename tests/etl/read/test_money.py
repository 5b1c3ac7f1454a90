"""Amounts, currencies and their sums. Every expected figure is worked out by hand."""
# ruff: noqa: RUF001

from pathlib import Path

import polars as pl
import pytest

import cfo
from cfo.etl.read.meaning.order_columns import currency_column
from cfo.store.results import Sales
from tests.helpers import write, write_log

REWARD = 'horizon = 3\n[reward]\nconversion = "total"\n'


def shop(totals, settings="", **more):
    people = [f"p{n}" for n in range(len(totals))]
    rows = [[who, "2025-01-01", "signup", ""] for who in people]
    rows += [["p0", f"2025-01-0{day} 09:00", "sent", "tips"] for day in (1, 9)]
    write_log("logs/mail.csv", rows, ["user_id", "timestamp", "event", "email_type"])
    table = pl.DataFrame({"user_id": people, "total": totals, **more})
    table.with_columns(order_date=pl.lit("2025-01-02 10:00")).write_csv("logs/orders.csv")
    write("logs/cfo.toml", REWARD + settings)
    return cfo.ingest("logs")


def planned(settings):
    write("logs/cfo.toml", REWARD + settings)
    plan = cfo.plan()
    logged = next(value for value in plan.values if value.policy == "logged")
    return round(logged.reward.value * plan.consumers, 2), " ".join(plan.warnings)


WRITTEN = {
    "Rp 150.000": (150000, "IDR"),
    "Rp1.250.000,-": (1250000, "IDR"),
    "Rp. 99.000": (99000, "IDR"),
    "R$ 1.234,56": (1234.56, "BRL"),
    "-R$ 5,00": (-5, None),
    "₹1,23,456.50": (123456.5, "INR"),
    "Rs. 1,499/-": (1499, "RS"),
    "Rs.500": (500, "RS"),
    "1 299,00 kr": (1299, "KR"),
    "kr. 249,-": (249, "KR"),
    "249:-": (249, None),
    "1\u00a0234,50\u00a0zł": (1234.5, "PLN"),
    "１２，８００円": (12800, "JPY"),
    "￥1,200": (1200, "¥"),
    "35,000원": (35000, "KRW"),
    "250.000đ": (250000, "VND"),
    "CHF 1’234.–": (1234, "CHF"),
    "Fr. 12.50": (12.5, "CHF"),
    "KWD 12.500": (12.5, "KWD"),
    "1 500 руб.": (1500, "RUB"),
    "S/. 45.90": (45.9, "PEN"),
    "HK$88": (88, "HKD"),
    "$12.50 CAD": (12.5, "CAD"),
    "CAD $12.50": (12.5, "CAD"),
    "12.50usd": (12.5, "USD"),
    "($5.00)": (-5, None),
    "5.00-": (-5, None),
    "١٢٣٫٥": (123.5, None),
    "1e3": (1000, None),
}


def test_amounts_of_many_countries_and_text_that_is_none():
    unread = ["1.2k", "5万円", "2 lakh", "10%", "$5 or $6", "3 x 10", "12€50", "5k€", "1,5 mil"]
    shop([*WRITTEN, *unread])
    events = pl.read_parquet("cfo-work/events/**/*.parquet").filter(name="convert")
    events = events.sort(pl.col("consumer_id").str.slice(1).cast(int))
    read = events.select(pl.coalesce("amount", -pl.col("refunded")), "currency").rows()
    assert dict(zip(WRITTEN, read, strict=False)) == WRITTEN
    assert read[len(WRITTEN) :] == [(None, None)] * len(unread)


@pytest.mark.parametrize(
    ("totals", "currency", "total"),
    [
        (["19.990", "139.500"], "CLP", 159490),
        (["$19.990", "$139.500"], None, 159490),
        (["1.200", "990"], "EUR", 2190),
        (["12.500", "3.250", "7"], "KWD", 22.75),
        (["19.990", "1234.500"], "USD", 1254.49),
    ],
)
def test_the_currency_and_the_other_amounts_settle_a_point(totals, currency, total):
    assert shop(totals, ccy=[currency] * len(totals)).money.total == total


def test_a_point_that_nothing_settles_is_refused_until_a_setting_does():
    with pytest.raises(cfo.CfoError, match=r"orders\.csv.*'19\.990'.*decimal_mark"):
        shop(["19.990", "25.000"])
    for mark, total in ((",", 44990), (".", 44.99)):
        setting = f'[[sources]]\nfiles = "orders.csv"\ndecimal_mark = "{mark}"'
        assert shop(["19.990", "25.000"], setting).money.total == total


@pytest.mark.parametrize(
    ("columns", "amount", "expected"),
    [
        (["base_currency_code", "order_currency_code"], "grand_total", "order_currency_code"),
        (["base_currency_code", "order_currency_code"], "base_grand_total", "base_currency_code"),
        (["Presentment Currency", "Currency"], "Total", "Currency"),
        (["CurrencyIsoCode"], "Amount", "CurrencyIsoCode"),
        (["Währung"], "Betrag", "Währung"),
        (["currency_rate", "occurred", "recur"], "total", None),
        (["currency"], "total_usd", None),
    ],
)
def test_the_currency_column_goes_with_the_amount(columns, amount, expected):
    assert currency_column(columns, amount) == expected


def test_rates_and_cap_are_read_afresh():
    result = shop(["30", "50", "6000", "10"], paid_currency=["usd", "$", "ＪＰＹ", "€"])
    assert (result.money.orders, result.money.total, result.currency) == (4, None, "USD")
    totals = {each.currency: each.total for each in result.money.by_currency}
    assert totals == {"USD": 80, "JPY": 6000, "EUR": 10}
    total, warnings = planned("")
    assert total == 4 * 40
    assert "mix currencies (2 in 'USD', 1 in 'EUR', 1 in 'JPY')" in warnings
    total, warnings = planned("rates = { usd = 1, JPY = 0.01, EUR = 1.2 }")
    assert (total, "currenc" in warnings) == (30 + 50 + 60 + 12, False)
    total, warnings = planned("rates = { USD = 1, JPY = 0.01 }\ncap = 45")
    assert total == 30 + 45 + 45 + 40
    assert "rates lacks the currency of some conversions (1 in 'EUR')" in warnings
    with pytest.raises(cfo.CfoError, match="lacks 'USD'"):
        planned("rates = { JPY = 0.01 }")


def test_a_huge_order_is_named_until_it_is_capped():
    (doubt,) = [d for d in shop(["40"] * 25 + ["9000"]).doubts if "largest" in d]
    assert "9,000.00, is 90.0%" in doubt
    assert "p25" not in doubt
    total, warnings = planned("cap = 200")
    assert (total, "largest" in warnings) == (1200, False)


def test_the_sums_follow_later_files_as_a_rebuild_does():
    shop(["$10", "$20", "$500", *["$1"] * 9], order_id=[f"o{n}" for n in range(12)])
    write(
        "logs/orders_2.csv",
        "order_id,user_id,order_date,total\nx,p0,2025-01-03 10:00,$30\ny,stranger,2025-01-03 10:00,$7\n",
    )
    write(
        "logs/refunds.csv",
        "order_id,user_id,date,total\no2,p2,2025-01-04,$500\no1,p1,2025-01-04,$5\n",
    )
    money = cfo.ingest("logs").money
    assert money.by_currency == [Sales("$", 13, 10 + 15 + 9 + 30 + 7, 505, 30, 11, 10 + 15 + 9)]
    assert money.void == 1
    assert cfo.ingest(Path("logs"), rebuild=True).money == money
