"""Logs that can be read, but would mislead without a word."""

import pytest

import cfo
from tests.helpers import write, write_log

EMAILS = [["a", "2025-01-01 08:00", "signup"], ["a", "2025-01-02 09:00", "sent", "x"]]


def warnings():
    return " ".join(cfo.ingest("logs").warnings)


def test_orders_with_only_a_date_draw_a_warning_that_a_setting_answers():
    write_log("logs/emails.csv", EMAILS)
    write("logs/orders.csv", "user_id,order_date\na,2025-01-02\n")
    write("logs/cfo.toml", 'timezone = "Asia/Kolkata"')
    assert "conversions in orders.csv have a date but no time" in warnings()
    assert cfo.table("days").row(-1)[-2:] == ("none", "convert")
    source = '[[sources]]\nfiles = "orders.csv"\ntime_of_day = "23:59"'
    write("logs/cfo.toml", f'timezone = "Asia/Kolkata"\n{source}')
    assert warnings() == ""
    assert cfo.table("days").row(-1)[-2:] == ("x", "convert")


def test_an_export_that_has_stopped_is_named():
    """Ten sign-ups a day, then none for ten days; the one order says nothing by its absence."""
    users = [[f"u{n}", f"2025-01-0{1 + n % 7} 08:00"] for n in range(70)]
    write_log("logs/users.csv", users, ["user_id", "created_at"])
    write("logs/orders.csv", "user_id,order_date\nu0,2025-01-02 10:00\n")
    write_log("logs/emails.csv", [["u6", f"2025-01-{day} 09:00", "sent", "x"] for day in (10, 17)])
    assert warnings().startswith("The sign-ups (users.csv) stop on 2025-01-07, and the log runs to")
    assert "conversions" not in cfo.ingest("logs").warnings[-1]


def test_sends_that_lost_their_type_are_named():
    write_log("logs/a.csv", EMAILS)
    write("logs/crm.csv", "user_id,time,event,Mailing\na,2025-01-03 09:00,sent,Tips\n")
    write("logs/cfo.toml", '[types]\ntips = "tips"')
    found = warnings()
    assert "No column of crm.csv was recognised as the email's type" in found
    assert "[types] of cfo.toml: tips. The sends that match no type have the labels 'x'" in found


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("abandoned_orders.csv", "user_id,created_at\na,2025-01-02\n", "not taken as conversions"),
        ("cfo.toml.txt", "horizon = 7", r"Rename .* to cfo\.toml"),
        ("cfo.toml", "max_per_week = 2", r"belongs under \[live\]"),
    ],
)
def test_a_doubtful_file_stops_the_ingest(name, content, message):
    write(f"logs/{name}", content)
    with pytest.raises(cfo.CfoError, match=message):
        cfo.ingest("logs")


def test_a_second_header_in_another_order_is_refused():
    first = "user_id,time,event,campaign\na,2025-01-01 08:00,signup,\n"
    write("logs/a.csv", f"{first}user_id,event,time,campaign\na,sent,2025-01-02 09:00,x\n")
    with pytest.raises(cfo.CfoError, match=r"a\.csv.*columns in another order"):
        cfo.ingest("logs")
