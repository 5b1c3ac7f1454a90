"""These tests parse times in many spellings, and settle the order of day and month."""

import random
from datetime import UTC, date, datetime, timedelta, timezone

import duckdb
import polars as pl
import pytest

import cfo
from cfo import sql
from tests.helpers import days_of, write, write_log


def parsed(texts, order=None):
    query = "select instant(text, 'UTC', null, $order) from texts order by index"
    given = {"texts": pl.DataFrame({"text": texts}).with_row_index(), "order": order}
    with duckdb.connect() as db:
        runner = sql.Runner(sql.Connection(db), times=sql.View(query, ("texts",)), **given)
        return runner.table("times").pl().to_series().to_list()


NAIVE = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M",
    "%Y/%m/%d %I:%M %p",
    "%Y-%m-%d %I:%M %p",
    "%b %d, %Y %I:%M %p",
    "%d %B %Y %H:%M",
    "%d-%b-%y %H:%M:%S",
    "%a %b %d %H:%M:%S %Y",
    "%A, %B %d, %Y at %I:%M%p",
    "%Y%m%d%H%M%S",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%d %H:%M:%S UTC",
]
OFFSET = ["%Y-%m-%dT%H:%M:%S%z", "%a, %d %b %Y %H:%M:%S %z", "%Y-%m-%d %I:%M %p GMT%z"]
ORDERED = {
    "day-first": ["%d/%m/%Y %H:%M", "%d.%m.%y %H:%M:%S", "%d-%m-%Y %I:%M:%S %p"],
    "month-first": ["%m/%d/%Y %I:%M:%S %p", "%m/%d/%y %H:%M", "%m/%d/%Y %I:%M %p"],
}


@pytest.mark.parametrize("order", ORDERED)
def test_random_instants_come_back_from_every_spelling(order):
    rng, texts, expected = random.Random(0), [], []
    for _ in range(150):
        at = datetime(2002, 1, 1, tzinfo=UTC) + timedelta(minutes=rng.randrange(13_000_000))
        local = at.astimezone(timezone(timedelta(minutes=rng.choice([-570, -240, 0, 60, 345]))))
        seconds = int(at.timestamp())
        spellings = [at.strftime(form) for form in NAIVE + ORDERED[order]] + [
            local.strftime(f) for f in OFFSET
        ]
        spellings += [
            local.isoformat(),
            f"{seconds}",
            f"{seconds}.0",
            f"{seconds}000",
            f" {seconds}000000 ",
        ]
        texts += spellings
        expected += [at.replace(tzinfo=None)] * len(spellings)
    assert [
        t for t, got, want in zip(texts, parsed(texts, order), expected, strict=True) if got != want
    ] == []


def test_what_is_no_time_is_never_read_as_one():
    texts = [
        "epoch",
        "infinity",
        "12345",
        "1.74E+09",
        "2025-02-30",
        "2025-03-01 25:00",
        "01/02/2025",
        "01-03-25 10:00",
    ]
    texts += [
        "2025-03-01 13:00 PM",
        "2025-03-01 10:00:00 EST",
        "0000-00-00 00:00:00",
        "1970-01-01",
        "2025-03-01 10:61",
    ]
    assert parsed(texts) == [None] * len(texts)


def test_mutated_times_never_raise_and_stay_in_range():
    rng, texts = random.Random(1), []
    for _ in range(4000):
        text = list(
            datetime(2025, 3, 1, 22, 30, tzinfo=UTC).strftime(
                rng.choice(NAIVE + OFFSET + ORDERED["day-first"])
            )
        )
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice(["", "9999999999", *"0189:+-.,/ TZPé%"])
        texts.append("".join(text))
    found = [at for at in parsed(texts, "day-first") if at]
    assert 200 < len(found) < 3000
    assert all(1970 <= at.year <= 9000 for at in found)


def test_the_order_is_settled_by_any_value_of_any_file_and_remembered():
    write_log("logs/a.csv", [["a", "01/02/2025 10:00", "signup"]])
    with pytest.raises(cfo.CfoError, match=r"'01/02/2025 10:00' in a\.csv could have.*date_order"):
        cfo.ingest("logs")
    write_log("logs/b.csv", [["b", "2025-02-01", "signup"]] * 1500 + [["b", "13/02/2025", "open"]])
    cfo.ingest("logs")
    write_log("logs/b.csv", [["c", "03/02/2025", "signup"]])
    cfo.ingest("logs")
    assert cfo.table("days").filter(day=1)["date"].to_list() == [
        date(2025, 2, n) for n in (1, 1, 3)
    ]
    write_log("logs/c.csv", [["c", "02/14/2025", "open"]])
    with pytest.raises(
        cfo.CfoError, match=r"has the day first, but '02/14/2025' in c\.csv has the month"
    ):
        cfo.ingest("logs")


def test_a_date_that_may_start_with_its_year_is_asked_about():
    write_log("logs/a.csv", [["a", "25-03-01", "signup"]])
    with pytest.raises(cfo.CfoError, match="year-first"):
        cfo.ingest("logs")
    write("logs/cfo.toml", 'date_order = "year-first"')
    assert cfo.ingest("logs").last_date == "2025-03-01"


def test_a_day_with_a_clock_change_is_one_day():
    rows = [
        ["a", "2024-10-26T22:10:00Z", "signup"],
        ["a", "2024-10-27T22:50:00Z", "sent", "x"],
        ["a", "2024-10-28 00:05", "convert"],
    ]
    days, _ = days_of(rows, 'timezone = "Europe/Paris"')
    assert days.select("date", "action", "outcome").rows() == [
        (date(2024, 10, 27), "x", "ignore"),
        (date(2024, 10, 28), "none", "convert"),
    ]
