"""Nobody gets an email once too often, and none is lost in silence."""

import datetime
import json
import shutil

import pytest

import cfo
from tests.campaign.delivery.running import SETTINGS, run, set_up, signups, states
from tests.helpers import HEADER, write, write_log
from tests.mailers.fakes import (
    ERROR_BEFORE,
    LIMITED,
    FakeBraze,
    FakeCustomerIo,
    FakeKlaviyo,
    FakeSendGrid,
    FakeWebhook,
    Fault,
)
from tests.mailers.reports import reported


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize("kind", [FakeWebhook, FakeKlaviyo, FakeCustomerIo])
def test_a_lost_workspace_sends_no_second_welcome_even_on_the_next_date(kind):
    with kind() as fake:
        set_up(fake, signups("one", "two"))
        run(fake, "10T05:05")
        sent, result = run(fake, "11T00:05", workspace="elsewhere")
    assert sent == [] and len(fake.requests) == 4
    assert "made the workspace" in said(result)


def test_a_restored_workspace_stops_where_the_log_shows_emails_that_it_does_not_know():
    with FakeWebhook() as fake:
        set_up(fake, signups("one"))
        run(fake, "10T05:05", workspace="work")
        shutil.copytree("work", "backup")
        run(fake, "11T10:00", workspace="work")
        times = "2025-03-10 05:06", "2025-03-11 10:01"
        rows = [[e.to, at, "sent", e.action, e.id] for e, at in zip(fake.sent, times, strict=True)]
        rows += [["one", "2025-03-10 07:00", "sent", "x", "0" * 8 + "-0000" * 3 + "-" + "0" * 12]]
        write_log("logs/b.csv", rows, [*HEADER[:4], "message_id"])
        for time in ("11T10:30", "12T10:00"):  # At the first, nobody is due.
            with pytest.raises(cfo.CfoError, match="shows 1 email that cfo sent"):
                run(fake, time, workspace="backup")
        assert run(fake, "12T10:00", workspace="backup", force=True)[0] == [("one", "b")]
        assert "made the workspace" not in said(run(fake, "13T10:00", workspace="backup")[1])


@pytest.mark.parametrize(("algo", "live"), [("daily", ""), ("pooled", 'always = {1 = "a"}\n')])
def test_the_first_run_repeats_nothing_that_the_old_drip_has_sent(algo, live):
    rows = signups("mailed", "missed", at="2025-03-10 01:00")
    with FakeWebhook() as fake:
        set_up(fake, [*rows, ["mailed", "2025-03-10 01:01", "sent", "a"]])
        write("logs/cfo.toml", SETTINGS + live + fake.settings)
        cfo.run("logs", now="2025-03-10T15:00Z", algo=algo)
    assert [each[:2] for each in fake.sent] == [("missed", "a")]
    assert cfo.table("decisions")["probability"].to_list() == [1, 1]


def test_a_restored_workspace_repeats_nothing_though_an_earlier_email_never_reached_the_log():
    """Braze gives no id back. Day 3's `b` is lost there, and day 5's goes from the other workspace."""
    with FakeBraze() as fake:
        set_up(fake, signups("one"))
        run(fake, "11T10:00")
        run(fake, "12T10:00")
        shutil.copytree("cfo-work", "backup")
        write_log("logs/b.csv", [["other", "2025-03-13 05:00", "signup"]])
        write("logs/cfo.toml", SETTINGS.replace('4 = "b"', '5 = "b"') + fake.settings)
        assert ("one", "b") in run(fake, "14T09:00")[0]
        write_log("logs/c.csv", [["one", "2025-03-14 09:01", "sent", "b"]])
        assert ("one", "b") not in run(fake, "14T19:00", workspace="backup")[0]


@pytest.mark.parametrize("kind", [FakeBraze, FakeSendGrid])
def test_a_series_goes_on_after_a_lost_workspace_though_its_first_email_never_arrived(kind):
    who = "one" if kind is FakeBraze else "one@example.com"
    with kind() as fake:
        set_up(fake, signups(who), 'templates.a = "a-1"\ntemplates.b = ["b-1", "b-2", "b-3"]\n')
        run(fake, "10T10:00")
        fake.script = [ERROR_BEFORE]
        assert run(fake, "11T10:00")[1].unknown == 1
        run(fake, "12T10:00")
        if kind is FakeBraze:
            report = reported(
                fake, fake.sent[1:], datetime.datetime(2025, 3, 12, 10, 1, tzinfo=datetime.UTC)
            )
        else:  # Its events have the call's categories, and no template.
            event = {
                "email": who,
                "timestamp": 1741773660,
                "event": "processed",
                "sg_message_id": "m",
            }
            report = json.dumps(event | {"category": fake.requests[-1].json["categories"]}) + "\n"
        write("logs/sends.jsonl", report)
        run(fake, "13T10:00", workspace="new")
    assert [each.template for each in fake.sent] == ["a-1", "b-2", "b-3"]


def test_an_email_that_the_old_drip_sent_earlier_than_the_schedule_counts():
    rows = [*signups("one", at="2025-03-09 05:00"), ["one", "2025-03-09 06:00", "sent", "b"]]
    with FakeWebhook() as fake:
        set_up(fake, rows)
        assert run(fake, "10T10:00")[0] == []
        assert run(fake, "11T10:00")[0] == [("one", "b")]


def test_a_series_goes_in_order_and_then_ends():
    with FakeWebhook() as fake:
        set_up(fake, signups("one"), 'templates.b = ["b-1", "b-2"]\n')
        results = [run(fake, f"{day}T10:00")[1] for day in range(10, 14)]
    assert [each.json["template"] for each in fake.requests] == ["a", "b-1", "b-2"]
    assert len(fake.sent) == 3 and not any("had before" in said(each) for each in results)


@pytest.mark.parametrize(("cap", "warns"), [("", True), ("max_per_type = 3\n", False)])
def test_a_template_that_goes_twice_is_warned_of_unless_a_cap_allows_it(cap, warns):
    with FakeWebhook() as fake:
        set_up(fake, signups("one"))
        write("logs/cfo.toml", SETTINGS + cap + fake.settings)
        warned = ["had before" in said(run(fake, f"{day}T10:00")[1]) for day in (10, 11, 12)]
    assert warned == [False, False, warns] and len(fake.sent) == 3


def test_an_email_goes_when_the_mailer_is_back_after_an_hour_or_a_wrong_url():
    with FakeWebhook(on_request=lambda _: LIMITED) as fake:
        set_up(fake, signups("one"))
        assert all(run(fake, f"10T05:{minute:02}")[1].has_failures for minute in range(5, 60, 5))
        fake.on_request = lambda _: Fault(404)
        assert run(fake, "10T06:00")[1].has_failures
        fake.on_request = None
        assert run(fake, "10T06:05")[0] == [("one", "a")]


def test_an_email_that_the_old_drip_sends_while_it_waits_is_withdrawn():
    with FakeWebhook(on_request=lambda _: Fault(404)) as fake:
        set_up(fake, signups("one", "two"))
        assert run(fake, "10T05:05")[1].failed == 2
        fake.on_request = None
        write_log("logs/b.csv", [["one", "2025-03-10 05:30", "sent", "a"]])
        assert run(fake, "10T06:00")[0] == [("two", "a")]
    assert states() == {"one": "withdrawn", "two": "accepted"}


def test_a_welcome_whose_day_passed_is_reported_and_goes_late_under_its_id():
    with FakeWebhook(on_request=lambda _: LIMITED) as fake:
        set_up(fake, signups("one"))
        run(fake, "10T05:05")
        fake.on_request = None
        sent, result = run(fake, "11T10:00")
    assert sent == [("one", "a")] and (result.withdrawn, result.accepted) == (1, 1)
    assert "The day of 1 email passed" in said(result)
    assert cfo.table("outbox").select("id", "state").rows() == [
        (fake.sent[0].id, state) for state in ("withdrawn", "accepted")
    ]


def test_a_run_says_that_decide_has_taken_the_day():
    with FakeWebhook() as fake:
        set_up(fake, signups("one"))
        cfo.ingest("logs")
        cfo.decide("2025-03-10", algo="daily")
        sent, result = run(fake, "10T05:05")
        assert sent == [] and "`cfo forget --date 2025-03-10`" in said(result)
        cfo.forget("2025-03-10")
        assert run(fake, "10T05:10")[0] == [("one", "a")]


@pytest.mark.parametrize("kind", [FakeBraze, FakeCustomerIo])
def test_a_mailer_gets_the_sign_ups_id_though_another_file_has_only_addresses(kind):
    with kind() as fake:
        write("logs/cfo.toml", SETTINGS + fake.settings)
        write("logs/signups.csv", "user_id,email,created_at\nU7,ann@example.com,2025-03-10 05:00\n")
        write("logs/unsubscribes.csv", "email,timestamp\nbob@example.com,2025-03-10 04:00\n")
        assert run(fake, "10T05:05")[0] == [("U7", "a")]


def test_a_run_refuses_where_the_logs_lack_the_name_that_the_mailer_needs():
    with FakeSendGrid() as fake:
        set_up(fake, signups("u7"))
        with pytest.raises(cfo.CfoError, match="can mail nobody"):
            run(fake, "10T05:05")
        run(fake, "10T05:05", try_to="me@example.com")
    assert len(fake.requests) == 2 and states() == {}


def test_a_list_that_was_never_sent_can_be_forgotten_after_a_run_has_mailed_others():
    with FakeWebhook() as fake:
        set_up(fake, signups("first"))
        run(fake, "10T05:05")
        write_log("logs/b.csv", signups("listed"))
        cfo.ingest("logs")
        cfo.decide("2025-03-10", algo="daily")
        assert "cfo forget" in " ".join(run(fake, "10T06:00")[1].warnings)
        assert cfo.forget("2025-03-10").decisions == 1
        assert run(fake, "10T20:00")[0] == [("listed", "a")]
