"""These tests cover what `cfo init` makes of exported tables, of many files, and of a sampled log."""

import datetime
import json
from pathlib import Path

import polars as pl
import pytest

import cfo
from cfo.base.settings.text import parse_config
from cfo.demonstration.firms.events import history
from cfo.etl.read.proposals.file_patterns import patterns_for
from cfo.etl.starter import sample, survey
from tests.etl.test_starter import SHOP
from tests.helpers import write, write_log

DAY = datetime.datetime(2025, 3, 3, 8)
PEOPLE = [(f"p{n}@example.com", DAY + datetime.timedelta(n // 10)) for n in range(200)]


@pytest.mark.parametrize(
    ("names", "others", "patterns"),
    [
        (["ev-2025-01.csv", "ev-2025-02.csv"], ["orders.csv"], ["ev-[0-9]*.csv"]),
        (["dt=2025-01-01/part-07.json.gz"], [], ["dt=[0-9]*/part-[0-9]*.json.gz"]),
        (["Orders March 2025.csv", "orders.csv"], [], ["Orders *.csv", "orders.csv"]),
        (["x_20250301T0900Z.csv", "x_af03c9e1.csv"], [], ["x_[0-9]*.csv", "x_*.csv"]),
        (["table1.csv"], ["table2.csv"], ["table1.csv"]),
        (["marketing [v2].csv"], [], ["marketing [[]v[0-9]*].csv"]),
    ],
)
def test_patterns_fit_next_weeks_files_and_no_others(names, others, patterns):
    assert patterns_for(names, others) == patterns


def test_a_warehouses_tables_need_no_help():
    def after(at, days, hours=1):
        return at + datetime.timedelta(days, hours=hours)

    mail = [(who, after(at, 0), "sent", "Onboarding", "hello") for who, at in PEOPLE]
    mail += [(who, after(at, 2), "sent", "Onboarding", "tips") for who, at in PEOPLE]
    mail += [(who, after(at, 3, 6), "sent", "Customers", "thanks") for who, at in PEOPLE[::4]]
    mail += [(who, after(at, 0, 2), "opened", "Onboarding", "hello") for who, at in PEOPLE[:9]]
    header = ["email", "timestamp", "metric", "campaign_name", "action_name"]
    for week in range(3):
        write_log(f"logs/metrics_2025_w{week}.csv", mail[week * 160 :][:160], header)
    write_log("logs/users.csv", PEOPLE, ["email", "signed_up_at"])
    paid = [(who, at, after(at, 3, 5), 30) for who, at in PEOPLE[::4]]
    unpaid = [(PEOPLE[1][0], DAY, "", 0)]
    write_log("logs/billing.csv", paid + unpaid, ["email", "created_at", "paid_at", "amount_paid"])

    config = parse_config(cfo.init("logs").text)
    files = [source.files for source in config.sources]
    assert files == [["billing.csv"], ["metrics_[0-9]*_w[0-9]*.csv"], ["users.csv"]]
    assert (config.schedules, list(config.types)) == (
        {"drip": {1: "hello", 3: "tips"}},
        ["hello", "tips"],
    )
    assert config.reward.conversion == "amount_paid"
    result = cfo.ingest("logs")
    assert (result.outcomes["convert"], result.money.total) == (50, 1500)


def test_a_test_in_a_customerio_drip_is_found_by_its_actions():
    def sent(who, at, action, **parent):
        data = {"identifiers": {"email": who}, "campaign_id": 7, "action_id": action} | parent
        return {"object_type": "email", "metric": "sent", "timestamp": at.isoformat(), "data": data}

    events = [sent(who, at, 1) for who, at in PEOPLE]
    events += [
        sent(who, at + datetime.timedelta(2), 11 + n % 2, parent_action_id=10)
        for n, (who, at) in enumerate(PEOPLE)
    ]
    write("logs/hooks.jsonl", "\n".join(map(json.dumps, events)))
    write_log("logs/users.csv", PEOPLE, ["email", "signed_up_at"])
    write_log(
        "logs/orders.csv", [("p0@example.com", DAY + datetime.timedelta(60))], ["email", "time"]
    )
    test = parse_config(cfo.init("logs").text).experiments["action_10"]
    assert (test.arm, test.arms, test.control) == ("action_id", ["11", "12"], "11")
    cfo.ingest("logs")
    assert [arm.consumers for arm in cfo.evaluate().experiments[0].arms] == [100, 100]


@pytest.fixture
def shares(monkeypatch):
    """Return the shares that init takes, of which the first is a quarter."""
    taken, draw = [], sample.Sampler.sample
    monkeypatch.setattr(survey, "usual_share", lambda _: 0.25)
    monkeypatch.setattr(
        sample.Sampler, "sample", lambda *given: taken.append(given[-1]) or draw(*given)
    )
    Path("logs").mkdir()
    return taken


def drip():
    return parse_config(cfo.init("logs").text).schedules["drip"]


DRIP = {1: "welcome", 3: "tips", 6: "tips", 9: "offer"}


def test_a_sample_has_the_same_people_in_every_file(shares):
    log = history(SHOP).with_columns(pl.col("consumer_id") + "@example.com")
    signups = log.filter(event="signup").select(
        email=pl.col("consumer_id").str.to_uppercase(), signed_up_at="timestamp"
    )
    signups.write_parquet("logs/users.parquet")
    for at, part in enumerate(log.filter(pl.col("event") != "signup").iter_slices(2000)):
        part.write_csv(f"logs/events-{at}.csv")
    assert (drip(), shares) == (DRIP, [0.25])


def test_a_sample_grows_if_it_has_few_signups(shares, monkeypatch):
    monkeypatch.setattr(survey, "_LEAST_PATHS", 2000)
    history(SHOP).write_csv("logs/events.csv")
    assert (drip(), shares) == (DRIP, [0.25, 1])


def test_files_that_name_people_in_different_ways_are_read_whole(shares):
    log, address = history(SHOP), pl.col("consumer_id") + "@example.com"
    signups = log.filter(event="signup")
    signups.select(user_id="consumer_id", signed_up_at="timestamp").write_csv("logs/users.csv")
    signups.select(user_id="consumer_id", email=address).write_csv("logs/addresses.csv")
    log.filter(pl.col("event") != "signup").with_columns(address).write_csv("logs/events.csv")
    assert (drip(), shares) == (DRIP, [0.25, 1])
