"""A kind of event that stops while the log goes on, though all kinds share one table."""

import datetime
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import cfo
from benchmarks.firms.draw import draw_firm
from cfo.demonstration.firms.events import history
from cfo.etl.days.feeds import missing_events
from tests.helpers import write, write_log

FIRST = datetime.date(2025, 3, 3)  # a Monday


def shop(until, settings="", days=20, each_day=40):
    """Ingest a shop that mails everyone on day 1, when a tenth leave. A quarter buy on day 2.

    `until` gives, for some kinds of event, the number of dates after which they stop.
    """
    rows = []
    for number in range(days * each_day):
        day, person = divmod(number, each_day)
        events = [("signup", 0, 5), ("sent", 0, 9)]
        if person % 4 == 0:
            events.append(("convert", 1, 15))
        if person % 10 == 1:
            events.append(("unsubscribe", 0, 12))
        rows += [
            [f"u{number}", f"{FIRST + datetime.timedelta(day + later)} {hour:02}:00", event, "tips"]
            for event, later, hour in events
            if day + later < min(until.get(event, days), days)
        ]
    write_log("logs/all.csv", rows)
    write("logs/cfo.toml", f'horizon = 2\nrandomised = true\n[types]\ntips = "tips"\n{settings}')
    return cfo.ingest("logs")


def test_missing_orders_are_named_and_are_no_failures_to_buy():
    result = shop({"convert": 10})
    assert [(f.kind, f.last_date) for f in result.stopped_feeds] == [("conversions", "2025-03-12")]
    plan = cfo.plan()
    assert (plan.consumers, plan.value_of("logged").reward.value) == (8 * 40, 0.25)
    for warnings in (result.warnings, plan.warnings, cfo.evaluate().warnings):
        assert "conversions (all.csv) stop on 2025-03-12" in " ".join(warnings)
    assert cfo.calibrate(7).conversion.logged == pytest.approx(0.25, abs=0.005)
    assert cfo.decide("2025-03-22").consumers


@pytest.mark.parametrize("kinds", [["unsubscribe"], ["unsubscribe", "sent"]])
def test_nobody_is_mailed_once_the_opt_outs_have_stopped(kinds):
    shop(dict.fromkeys(kinds, 14))
    with pytest.raises(cfo.CfoError, match=r"stop on 2025-03-16.*allow_stopped_feeds"):
        cfo.decide("2025-03-22")
    shop(dict.fromkeys(kinds, 14), "[live]\nallow_stopped_feeds = true")
    assert cfo.decide("2025-03-22").consumers


def test_a_second_shop_that_stops_is_named():
    orders = [
        [f"u{n}", f"{FIRST + datetime.timedelta(n // 40 + 1)} 16:00"] for n in range(2, 400, 8)
    ]
    write_log("logs/orders.csv", orders, ["user_id", "order_date"])
    assert [(f.files, f.last_date) for f in shop({}).stopped_feeds] == [
        (["orders.csv"], "2025-03-13")
    ]


def test_a_hole_in_the_orders_is_named():
    shop({})
    log = pl.read_csv("logs/all.csv")
    is_lost = pl.col("timestamp").is_between(pl.lit("2025-03-12"), pl.lit("2025-03-17"))
    log.filter(~is_lost | (pl.col("event") != "convert")).write_csv("logs/all.csv")
    said = " ".join(cfo.ingest("logs", rebuild=True).doubts)
    assert "no conversions from 2025-03-12 to 2025-03-16, where about 50 were due" in said


def test_a_quiet_weekend_a_weekly_batch_and_a_small_list_are_no_stall():
    steady, days = np.ones(30), np.arange(30)
    assert missing_events(50.0 * (days % 7 < 5), steady, 26, 28) == 0
    assert missing_events(500.0 * (days % 7 == 0), steady, 22, 28) == 0
    assert missing_events(1.0 * (days < 26), steady, 26, 29) == 3
    assert missing_events(50.0 * (days < 26), steady, 26, 29) == 150


@pytest.mark.parametrize("seed", [3, 9, 17, 20])
def test_a_whole_log_has_no_stopped_feed(seed):
    firm = replace(draw_firm(seed), signups=4000, is_cut_off=seed % 2 == 0)
    result = cfo.ingest(history(firm), config=write("cfo.toml", firm.settings()))
    assert result.stopped_feeds == []
    assert not [each for each in result.doubts if "were due" in each]
