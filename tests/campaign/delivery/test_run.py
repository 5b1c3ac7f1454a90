"""Test `cfo run` from end to end, from the logs to a fake mailer."""

import datetime
import json
import subprocess
import sys
import threading

import polars as pl
import pytest

import cfo
from cfo.base.settings.campaign import Delivery
from cfo.campaign.delivery.timing import Clock
from tests.campaign.delivery.running import SETTINGS, run, set_up, signups, states
from tests.helpers import COMMAND, places_holding, run_cfo, write, write_log
from tests.mailers.fakes import LIMITED, FakeBraze, FakeWebhook


def test_day_1_goes_at_once_and_later_days_at_each_ones_own_hour_across_a_clock_change():
    """New York's 09:00 is 14:00 UTC on 8 March 2025, and 13:00 on the 9th."""
    zones = {"ny": "America/New_York", "lost": "Atlantis"}
    with FakeWebhook() as fake:
        rows = [[who, "2025-03-07 03:00", "signup", "", zone] for who, zone in zones.items()]
        set_up(fake, rows, 'zone = "zone"\n')
        sent, result = run(fake, "07T03:05")
        assert sent == [("lost", "a"), ("ny", "a")] and result.unknown_zones == 1
        assert run(fake, "07T15:00")[0] == []
        assert run(fake, "08T13:30")[0] == [("lost", "b")]
        assert run(fake, "08T14:00")[0] == [("ny", "b")]
        write_log("logs/b.csv", [["ny", "2025-03-08 14:01", "sent", "b"]])
        assert run(fake, "09T13:00")[0] == [("lost", "b"), ("ny", "b")]
    assert cfo.explain("ny", date="2025-03-09").action == "b"


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "Asia/Kolkata", "America/Los_Angeles"])
def test_hourly_runs_find_one_waking_hour_on_each_date(zone):
    """The runs go from 1 March to 10 April, during which two of these zones change their clocks."""
    delivery, people = Delivery(mailer="webhook", key="$K"), pl.DataFrame({"zone": [zone]})
    hours, first = {}, datetime.datetime(2025, 3, 1, 0, 30)
    for now in (first + datetime.timedelta(hours=each) for each in range(24 * 40)):
        clock = Clock(now, "UTC", delivery, now - datetime.timedelta(hours=1))
        if (
            clock.date not in hours
            and clock.in_zones(people).filter("hour_has_come", "is_awake").height
        ):
            hours[clock.date] = now
    local = pl.Series(list(hours.values())).dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    assert local.dt.hour().to_list() == [9] * 40


def test_a_late_welcome_goes_and_an_outage_brings_no_burst():
    with FakeWebhook() as fake:
        set_up(fake, signups("late", at="2025-03-10 23:58"))
        assert run(fake, "11T00:03")[0] == [("late", "a")]
        write_log("logs/b.csv", [["late", "2025-03-12 20:00", "open", "a"]])
        assert run(fake, "13T10:00")[0] == [("late", "b")]
        assert run(fake, "13T19:00")[0] == []


def test_an_email_that_waits_is_withdrawn_after_a_purchase_or_an_opt_out_and_erased_on_request():
    with FakeWebhook(on_request=lambda _: LIMITED) as fake:
        set_up(fake, signups("buyer", "leaver", "stayer"))
        assert run(fake, "10T05:05")[1].has_failures
        fake.on_request = None
        later = [
            ["buyer", "2025-03-10 05:06", "convert"],
            ["leaver", "2025-03-10 05:06", "unsubscribe"],
        ]
        write_log("logs/b.csv", later)
        assert run(fake, "10T05:10")[0] == [("stayer", "a")]
    assert states() == {"buyer": "withdrawn", "leaver": "withdrawn", "stayer": "accepted"}
    cfo.erase(["stayer"])
    assert places_holding("stayer") == [] and places_holding(fake.key) == []


def test_an_opt_out_that_arrives_during_the_run_is_honoured():
    def opt_out(_):
        write_log("logs/b.csv", [["z", "2025-03-10 05:01", "unsubscribe"]])

    with FakeWebhook(on_request=opt_out) as fake:
        set_up(fake, signups("a", "z"))
        assert run(fake, "10T05:05")[0] == [("a", "a")]


def test_during_a_call_the_workspace_is_free_and_has_stored_the_attempt():
    program = "import duckdb; print(duckdb.connect('cfo-work/cfo.duckdb').sql('select state from outbox').fetchall())"
    seen = []

    def look(_):
        seen.append(subprocess.check_output([sys.executable, "-c", program], text=True).strip())

    with FakeWebhook(on_request=look) as fake:
        set_up(fake, signups("one"))
        run(fake, "10T05:05")
    assert seen == ["[('unknown',)]"] and states() == {"one": "accepted"}


@pytest.mark.parametrize(("kind", "state"), [(FakeWebhook, "accepted"), (FakeBraze, "unknown")])
def test_a_run_that_is_killed_during_its_call_mails_nobody_twice(kind, state):
    command = [*COMMAND, "run", "logs", "--now", "2025-03-10T05:05Z", "--algo", "daily"]
    with kind(on_request=lambda _: process.kill()) as fake:
        set_up(fake, signups("one"))
        process = subprocess.Popen(command)
        assert process.wait() < 0
        fake.on_request = None
        assert run(fake, "10T05:10")[1].has_failures == (state == "unknown")
    assert len(fake.sent) == 1 and states() == {"one": state}


def test_two_runs_at_once_mail_once():
    with FakeBraze() as fake:
        set_up(fake, signups(*"abc"))
        threads = [threading.Thread(target=run, args=(fake, "10T05:05")) for _ in range(2)]
        for step in (threading.Thread.start, threading.Thread.join):
            list(map(step, threads))
    assert sorted(each.to for each in fake.sent) == list("abc")


def test_a_failure_exits_with_1():
    with FakeWebhook(refused=["bad"]) as fake:
        set_up(fake, signups("bad", "good"))
        done = run_cfo("run", "logs", "--now", "2025-03-10T05:05Z", "--algo", "daily", "--json")
    counts = [json.loads(done.stdout)[key] for key in ("decided", "accepted", "failed", "unknown")]
    assert done.returncode == 1 and counts == [2, 1, 1, 0]


def test_trials_store_no_decision():
    with FakeWebhook() as fake:
        set_up(fake, signups("one"))
        sent, dry = run(fake, "10T05:05", dry_run=True)
        assert not sent and [(e["consumer_id"], e["action"]) for e in dry.emails] == [("one", "a")]
        assert dry.request.startswith("POST") and fake.key not in dry.request
        tried = run(fake, "10T05:05", try_to="me@example.com")[0]
        assert tried == [("me@example.com", "a"), ("me@example.com", "b")] and states() == {}
        assert run(fake, "10T05:05")[0] == [("one", "a")]


def test_a_replay_never_reaches_a_real_mailer():
    """Nobody is due, so that a broken guard would still make no call."""
    write_log("logs/a.csv", signups("one", at="2025-01-01 05:00"))
    delivery = '[delivery]\nmailer = "webhook"\nurl = "https://mailer.invalid"\nkey = "$UNSET_KEY"'
    write("logs/cfo.toml", SETTINGS + delivery)
    with pytest.raises(cfo.CfoError, match="never mail real people"):
        cfo.run("logs", now="2025-03-10T05:05Z", algo="daily")


def test_every_run_says_that_the_old_drip_is_still_on():
    with FakeWebhook() as fake:
        set_up(fake, signups("one"))
        run(fake, "10T05:05")
        write_log("logs/b.csv", [["one", "2025-03-10 06:00", "sent", "b"]])
        for time in ("10T06:05", "10T06:10"):
            assert "still mailing" in " ".join(run(fake, time)[1].warnings)
