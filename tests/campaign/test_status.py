import json
from pathlib import Path

import pytest

import cfo
from cfo.campaign.delivery import history
from cfo.campaign.status.result import Code
from cfo.mailers import courier
from cfo.store.storage import storage_at
from tests.campaign.delivery.running import SETTINGS, run, set_up, signups
from tests.campaign.delivery.test_brakes import imported, past
from tests.campaign.programme import lists
from tests.helpers import places_holding, run_cfo, write, write_log
from tests.mailers import fakes
from tests.mailers.fake_lists import KeepingWebhook
from tests.test_docs import PAGES


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(courier, "FIRST_PAUSE", 0.001)


def codes(now=None):
    status = cfo.status(now=now)
    assert status.ok == (not status.problems)
    return [each.code for each in status.problems]


def test_the_codes_stay_and_each_is_in_the_manual():
    assert set(Code) >= {
        *("log_is_old", "feed_stopped", "no_recent_run", "run_failed", "run_killed", "brake_holds"),
        *("emails_waiting", "emails_unknown", "emails_missed", "emails_not_in_log"),
        *("holdout_leaks", "holdout_out_of_sync", "test_ended"),
    }
    assert [code for code in Code if f"`{code}`" not in PAGES["status.md"]] == []


def test_a_sound_workspace_needs_nobody_until_its_runs_and_its_log_stop():
    with fakes.FakeWebhook() as fake:
        set_up(fake, signups("ann"))
        for time in ("10T05:05", "10T05:10", "10T05:15"):
            run(fake, time)
    before = {file: file.read_bytes() for file in Path("cfo-work").rglob("*") if file.is_file()}
    done = run_cfo("status", "--json")
    found = json.loads(done.stdout)
    assert (done.returncode, found["ok"], found["problems"]) == (0, True, [])
    assert found["feeds"] == [{"kind": "sign-ups", "last_date": "2025-03-10", "has_stopped": False}]
    assert [(each["outcome"], each["counts"]) for each in found["runs"]] == [
        ("idle", {}),
        ("done", {"decided": 1, "accepted": 1}),
    ]
    assert [each["name"] for each in found["tests"]] == ["daily-2025-03-10"]
    assert codes("2025-03-11T08:00") == ["no_recent_run"]
    done = run_cfo("status", "--now", "2025-03-14T08:00")
    assert done.returncode == 1 and "[log_is_old] The log ends on 2025-03-10" in done.stdout
    assert before == {
        file: file.read_bytes() for file in Path("cfo-work").rglob("*") if file.is_file()
    }


def test_an_old_log_that_is_only_studied_needs_nobody_but_a_stopped_feed_does():
    days = [f"2025-03-{day:02}" for day in range(1, 29)]
    rows = [[f"{day}-{n}", f"{day} 05:00", "signup"] for day in days for n in range(10)]
    sends = [[who, time, "sent", "a"] for who, time, _ in rows]
    write_log("logs/a.csv", rows + sends[:200])
    cfo.ingest("logs")
    assert codes() == ["feed_stopped"]
    assert [(f.kind, f.last_date.day, f.has_stopped) for f in cfo.status().feeds] == [
        ("sign-ups", 28, False),
        ("sends", 20, True),
    ]
    write_log("logs/b.csv", sends[200:])
    cfo.ingest("logs")
    assert codes() == []


def test_emails_that_wait_are_missed_once_their_day_has_passed():
    with fakes.FakeWebhook(script=[fakes.LIMITED] * 6) as fake:
        set_up(fake, signups("ann"))
        run(fake, "10T05:05")
        assert codes() == ["emails_waiting"] and "HTTP 429" in cfo.status().problems[0].message
        run(fake, "11T10:00")
    assert codes() == ["emails_missed"]


def test_an_unknown_email_is_reported_for_three_days():
    with fakes.FakeBraze(script=[fakes.LOST_ANSWER]) as fake:
        set_up(fake, signups("ann"))
        for time in ("10T05:05", "10T06:00"):
            run(fake, time)
            assert codes() == ["emails_unknown"] and cfo.status().outbox == {
                "waiting": 0,
                "unknown": 1,
            }
    assert "emails_unknown" not in codes("2025-03-13T06:00")


def test_emails_that_never_reach_the_log():
    with fakes.FakeWebhook() as fake:
        set_up(fake, signups(*"abcdefghijkl"))
        run(fake, "10T05:05")
        run(fake, "12T10:00")
    assert codes() == ["emails_not_in_log"]


def test_a_brake_is_reported_until_it_is_released():
    with fakes.FakeWebhook() as fake:
        set_up(fake, past(5) + imported(150) + signups("early", at="2025-03-10 01:00"))
        with pytest.raises(cfo.CfoError):
            run(fake, "10T06:00")
        run(fake, "10T06:00", dry_run=True, dismiss=True)
        assert codes() == ["brake_holds"] and "--dismiss" in cfo.status().problems[0].message
        run(fake, "10T06:00", dismiss=True)
    assert "brake_holds" not in codes()


def test_a_failed_run_and_a_killed_one_are_told_apart_and_an_erasure_takes_the_message():
    write_log("logs/a.csv", signups("ann"))
    cfo.ingest("logs")
    storage = storage_at(None)
    with pytest.raises(cfo.CfoError), history.recording(storage, "run", None):
        raise cfo.CfoError("a.csv: row 3 of secret-sue is broken.")
    assert codes() == ["run_failed"] and "row 3" in cfo.status().problems[0].message
    cfo.erase("secret-sue")
    assert codes() == ["run_failed"] and places_holding("secret-sue") == []
    with storage.turn():
        (unfinished := history.recording(storage, "run", None)).__enter__()
        assert cfo.status().runs[0].outcome == "running"
    assert codes() == ["run_killed"]
    unfinished.__exit__(None, None, None)
    assert codes() == []


def test_a_live_test_ends_when_evaluate_says_so():
    write_log("logs/a.csv", signups("ann", "bob"))
    write("logs/cfo.toml", f"{SETTINGS}test_size = 2\n")
    cfo.ingest("logs")
    cfo.decide("2025-03-10", algo="daily")
    for day, finished in ((13, 0), (14, 2)):
        write_log(f"logs/{day}.csv", signups(f"new{day}", at=f"2025-03-{day} 05:00"))
        cfo.ingest("logs")
        [test] = cfo.status().tests
        assert test.finished == cfo.evaluate().progress.finished == finished
        assert codes() == (["test_ended"] if finished else [])


def test_a_holdout_from_before_its_draw_to_after_its_end():
    def at(day):
        return lists.on(day, "08:00")

    holdout = f"{lists.NEWS}holdout = 0.5\nuntil = 2025-03-06\n"
    with KeepingWebhook() as fake:
        people = lists.set_up(holdout + fake.settings, 60)
        assert codes(at(0)) == ["holdout_out_of_sync"]
        fake.on_request = lambda _: fakes.ERROR_BEFORE
        cfo.holdouts(now=at(0))
        assert (
            codes() == ["holdout_out_of_sync"]
            and "not confirmed" in cfo.status().problems[0].message
        )
        fake.on_request = None
        cfo.holdouts(now=at(0))
        assert codes() == []
        lists.add("leak", lists.mailing(people, 1) + lists.signups(["new"], lists.on(0)))
        assert (
            codes() == ["holdout_leaks"]
            and str(cfo.status().now) == f"{lists.on(2, '00:00')}:00+00:00"
        )
        assert codes(at(3)) == ["holdout_leaks", "holdout_out_of_sync"]
        assert "due to be released" in str(cfo.status(now=at(4)).problems)
        cfo.holdouts(now=at(4))
        assert codes() == ["test_ended"]
        write("logs/cfo.toml", lists.NEWS + fake.settings)
        assert codes() == []
