"""Rules and settings that mean what they say, or else are named before any email goes."""

import datetime
import logging

import pytest

import cfo
from tests.helpers import write, write_log
from tests.mailers.fakes import FakeWebhook

DRIP = '[types]\ntips = "tips"\ndraft = "draft"\n[schedules.drip]\n2 = "tips"\n3 = "tips"\n'
LIVE = "[live]\nholdout = 0\nrandom = 0\n"


def signups(column, values, file="signups", time="2025-03-06 10:00"):
    rows = [[who, time, value] for who, value in values.items()]
    write_log(f"logs/{file}.csv", rows, ["consumer_id", "signed_up_at", column])


def mailed(settings):
    write("logs/cfo.toml", settings)
    cfo.ingest("logs")
    sends = cfo.decide("2025-03-07", algo="drip").sends
    return sends.filter(action="tips")["consumer_id"].to_list()


def when(column, condition):
    return f'attributes = ["{column}"]\n{DRIP}{LIVE}when.tips = "{condition}"'


def test_a_formatted_number_is_a_number_and_one_that_is_none_is_named(caplog):
    values = {"a": "1,200.00", "b": "$150", "c": "1.200,50 €", "d": "99", "e": "$9", "f": "lots"}
    signups("spend", values)
    assert mailed(when("spend", "spend > 100")) == ["a", "b", "c"]
    assert "uses spend as a number, and cannot read it for 1 person ('lots')" in caplog.text


def test_a_condition_goes_by_the_latest_value_of_an_attribute():
    signups(
        "plan", {"moved": "free", "stays": "free", "down": "team", "blank": "free"}, "signups-1"
    )
    signups("plan", {"moved": "team", "stays": "free", "down": "free", "blank": ""}, "signups-2")
    assert mailed(when("plan", "plan = 'free'")) == ["blank", "down", "stays"]


@pytest.mark.parametrize(
    ("condition", "said"),
    [
        (
            "plan = 'fre'",
            "holds for nobody in the logs, so that email never goes. Nobody's plan is 'fre'. Did you mean 'free'?",
        ),
        ("plan not in ('team', 'fre')", "may not mean what it says. Nobody's plan is 'fre'."),
        ("plan = 'free' and day > 20", "holds for nobody"),
        ("plan = 'Team'", None),
    ],
)
def test_a_condition_that_nobody_in_the_whole_log_meets_is_named(caplog, condition, said):
    signups("plan", dict.fromkeys("abcde", "free"))
    signups("plan", {"long ago": "team"}, "signups-old", "2025-01-01 10:00")
    mailed(when("plan", condition))
    assert said in caplog.text if said else "when.tips" not in caplog.text


def test_a_run_names_random_emails_beside_a_calendar_before_it_sends(caplog):
    signups("plan", {f"p{n}": "free" for n in range(5)})
    with FakeWebhook() as fake:
        sent_by_then = {}
        listener = logging.Handler()
        listener.emit = lambda record: sent_by_then.update({record.getMessage(): len(fake.sent)})
        logging.getLogger("cfo").addHandler(listener)
        write("logs/cfo.toml", DRIP + fake.settings)
        try:
            result = cfo.run("logs", now="2025-03-07T10:00Z", algo="drip")
        finally:
            logging.getLogger("cfo").removeHandler(listener)
    said = result.warnings[0]
    assert "5% of the people" in said and "never sends (draft)" in said and "random = 0" in said
    assert sent_by_then[said] == 0 < result.accepted and caplog.text.count("group random") == 1


@pytest.mark.parametrize(("day", "who"), [(7, ["la", "tokyo"]), (8, ["la"]), (10, ["tokyo"])])
def test_a_quiet_day_is_the_persons_own(day, who):
    """At 00:30 UTC it is 09:30 in Tokyo, and the afternoon before in Los Angeles. 8 March is a Saturday."""
    zones = {"la": "America/Los_Angeles", "tokyo": "Asia/Tokyo"}
    signups("zone", zones, time=f"2025-03-0{day - 2} 10:00")
    with FakeWebhook() as fake:
        quiet = f'{LIVE}quiet_weekdays = ["sat", "sun"]\n{fake.settings}\nzone = "zone"'
        write("logs/cfo.toml", f'timezone = "{zones["la"]}"\n{DRIP}{quiet}')
        cfo.run(
            "logs", now=datetime.datetime(2025, 3, day, 0, 30, tzinfo=datetime.UTC), algo="drip"
        )
        assert sorted(each.to for each in fake.sent) == who


def test_an_order_before_the_signup_is_an_earlier_one_unless_it_has_only_a_date():
    signups("plan", dict.fromkeys(("box", "both", "dated", "later"), "free"))
    orders = [
        ["box", "09:59", 1],
        ["both", "09:00", 2],
        ["both", "11:00", 4],
        ["later", "10:01", 8],
    ]
    rows = [[who, f"2025-03-06 {time}", total] for who, time, total in orders]
    write_log(
        "logs/orders.csv",
        [*rows, ["dated", "2025-03-06", 16]],
        ["consumer_id", "order_date", "total"],
    )
    write("logs/cfo.toml", 'horizon = 1\n[reward]\nconversion = "total"\nwindow = 1')
    cfo.ingest("logs")
    rewards = dict(cfo.table("people").select("consumer_id", "reward").rows())
    assert rewards == {"both": 4, "box": 0, "dated": 16, "later": 8}


def test_a_conversion_that_names_no_column_of_the_orders_is_named():
    signups("plan", {"a": "free"})
    write_log("logs/orders.csv", [["a", "2025-03-07", 5]], ["consumer_id", "order_date", "total"])
    write("logs/cfo.toml", 'signals.activated = "act"\n[reward]\nconversion = "activated"')
    said = " ".join(cfo.ingest("logs").warnings)
    assert "no column of the orders, so their amounts come from 'total'" in said
    assert 'metric = "activated"' in said


def test_a_column_of_amounts_may_be_named_after_its_file_was_read():
    signups("plan", {"a": "free"})
    write_log("logs/orders.csv", [["a", "2025-03-07", 5]], ["consumer_id", "order_date", "total"])
    cfo.ingest("logs")
    write("logs/cfo.toml", '[reward]\nconversion = "total"')
    result = cfo.ingest("logs")
    assert (result.files_read, result.money.total) == (0, 5)
    assert "no column of the orders" not in " ".join(result.warnings)
