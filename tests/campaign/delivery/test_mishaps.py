"""Test what an operator may do by mistake, and the warnings that come before a mailer's first email."""

import datetime
import logging

import polars as pl
import pytest

import cfo
from tests.campaign.delivery.running import SETTINGS, run, set_up, signups
from tests.campaign.delivery.test_brakes import imported, past
from tests.helpers import places_holding, write, write_log
from tests.mailers.fakes import FakeBraze, FakeCustomerIo, FakeSendGrid, FakeWebhook

TYPES = 'horizon = 5\ntypes = { hello = "hello", tips = "tips" }\n'
LIVE = "[live]\nholdout = 0\nrandom = 0\n"


def emails_on(fake, day, by):
    """Return who gets what on that day of March 2025. `by` is "run", or "list" for a send list."""
    if by == "run":
        return run(fake, f"{day}T10:00")[0]
    cfo.ingest("logs")
    sends = cfo.decide(f"2025-03-{day}", algo="daily").sends
    return sends.filter(pl.col("action") != "none").select("consumer_id", "action").rows()


@pytest.mark.parametrize("by", ["run", "list"])
@pytest.mark.parametrize(
    "tips_on",
    [
        lambda day: f'schedules.daily = {{ 1 = "hello", {day} = "tips" }}\n{LIVE}',
        lambda day: f'schedules.daily = {{ 1 = "hello" }}\n{LIVE}always = {{ {day} = "tips" }}\n',
    ],
    ids=["schedule", "always"],
)
def test_an_email_that_is_moved_before_the_log_shows_it_does_not_go_again(tips_on, by):
    with FakeWebhook() as fake:
        write_log("logs/a.csv", signups("ann"))
        write("logs/cfo.toml", TYPES + tips_on(2) + fake.settings)
        assert emails_on(fake, 10, by) == [("ann", "hello")]
        write_log("logs/b.csv", signups("bob", at="2025-03-11 05:00"))
        assert emails_on(fake, 11, by) == [("ann", "tips"), ("bob", "hello")]
        write("logs/cfo.toml", TYPES + tips_on(3) + fake.settings)
        assert emails_on(fake, 12, by) == []
        assert emails_on(fake, 13, by) == [("bob", "tips")]


def at_one_address(*rows):
    rows = [[who, "team@example.com", f"2025-03-{time}"] for who, time in rows]
    write_log("logs/signups.csv", rows, ["user_id", "email", "signed_up_at"])


@pytest.mark.parametrize("by", ["run", "list"])
def test_an_address_that_three_sign_ups_share_gets_the_drip_once(by):
    with FakeWebhook() as fake:
        write(
            "logs/cfo.toml",
            f'{TYPES}schedules.daily = {{ 1 = "hello", 2 = "tips" }}\n{LIVE}{fake.settings}',
        )
        rows = [("1", "10 05:00"), ("2", "10 05:01"), ("3", "10 05:02")]
        at_one_address(*rows)
        assert emails_on(fake, 10, by) == [("1", "hello")]
        assert by == "list" or run(fake, "10T19:00")[0] == []
        at_one_address(*rows, ("4", "10 20:00"), ("0", "11 05:00"))
        assert emails_on(fake, 11, by) == [("1", "tips")]
        assert emails_on(fake, 12, by) == []
    assert cfo.table("decisions")["probability"].unique().to_list() == [1]
    assert "at their address" in str(cfo.explain("2", "2025-03-10"))


def test_those_who_share_an_address_are_drawn_in_turn_with_their_true_chances():
    rows = [
        [f"{team}{n}", f"{team}@example.com", "2025-03-10 05:00"]
        for team in range(100, 300)
        for n in "123"
    ]
    write_log("logs/signups.csv", rows, ["user_id", "email", "signed_up_at"])
    write("logs/cfo.toml", f'{TYPES}schedules.drip = {{ 1 = "hello" }}\n{LIVE}schedule = "drip"\n')
    cfo.ingest("logs")
    sends = cfo.decide("2025-03-10", algo="audit").sends
    is_email = (pl.col("action") == "hello").cast(pl.Int32)
    sends = sends.with_columns(before=(is_email.cum_sum() - is_email).over("email"))
    assert sends.filter(before=0)["probability"].unique().to_list() == [0.5]
    assert sends.filter(pl.col("before") > 0).select("action", "probability").unique().rows() == [
        ("none", 1)
    ]
    # One of three fair coins comes up at 7 in 8 addresses, so at 175 of them, give or take 4.7.
    assert abs(sends.filter(action="hello").height - 175) < 15


def test_dismissed_people_stay_so_when_the_timezone_is_corrected_and_nobody_takes_their_place():
    with FakeWebhook() as fake:
        set_up(fake, past(5) + imported(200) + signups("early", at="2025-03-10 01:00"))
        assert run(fake, "10T06:00", dismiss=True)[0] == [("early", "a")]
        # In Paris, this is the instant at which the import was first thought to have come.
        write_log("logs/b.csv", signups("real", at="2025-03-10 06:00"))
        write("logs/cfo.toml", f'timezone = "Europe/Paris"\n{SETTINGS}{fake.settings}')
        assert run(fake, "10T07:00", force=True)[0] == [("real", "a")]
        assert run(fake, "11T10:00", force=True)[0] == [("early", "b"), ("real", "b")]
    someone = imported(200)[-1][0]
    cfo.erase(someone)
    assert places_holding(someone) == []


def test_a_win_back_after_a_sale_is_no_import():
    first = datetime.datetime(2025, 1, 1)
    bought = [first + datetime.timedelta(days=n // 10, hours=2 * (n % 10)) for n in range(680)]
    bought += [
        datetime.datetime(2025, 2, 8) + datetime.timedelta(minutes=2.3 * n) for n in range(600)
    ]
    rows = [[f"c{n}", "2024-06-01 10:00", "signup"] for n in range(len(bought))]
    rows += [[f"c{n}", f"{at:%F %T}", "convert"] for n, at in enumerate(bought)]
    rows += [
        [f"c{n}", f"{bought[n] + datetime.timedelta(30):%F} 10:00", "sent", "a"] for n in range(380)
    ]
    with FakeWebhook() as fake:
        write_log("logs/a.csv", rows)
        write(
            "logs/cfo.toml",
            f'start = {{ after = "convert", days = 30 }}\n{SETTINGS}{fake.settings}',
        )
        for options in ({}, {"dismiss": True}):
            with pytest.raises(
                cfo.CfoError, match="the 610 people who bought on 2025-02-08"
            ) as stop:
                run(fake, "10T10:00", **options)
            assert "import" not in str(stop.value) and "--dismiss" not in str(stop.value)
        assert run(fake, "10T10:00", force=True)[1].actions["a"] == 610


def test_sendgrid_without_a_group_warns_before_the_first_send(caplog):
    said_by_then = []
    with (
        FakeSendGrid(on_request=lambda _: said_by_then.append(caplog.text)) as fake,
        caplog.at_level(logging.WARNING),
    ):
        set_up(fake, signups("ann@example.com"), "unsubscribe_group = 7\n")
        assert "unsubscribe link" not in str(run(fake, "10T05:05", dry_run=True)[1].warnings)
        set_up(fake, signups("ann@example.com"))
        run(fake, "10T05:05")
        assert "may have no unsubscribe link" in said_by_then[0]
        assert "unsubscribe link" not in str(run(fake, "11T10:00")[1].warnings)


def test_a_trial_of_customerio_names_queue_draft():
    with FakeCustomerIo() as fake:
        set_up(fake, signups("ann"))
        assert "Queue Draft" in str(run(fake, "10T05:05", try_to="me@example.com")[1].warnings)


def test_braze_is_given_an_address_as_an_address():
    with FakeBraze() as fake:
        set_up(fake, signups("ann@example.com", "bob"))
        assert run(fake, "10T05:05")[0] == [("ann@example.com", "a"), ("bob", "a")]
    by_address, by_id = fake.requests[0].json["recipients"]
    assert (by_address["email"], by_id["external_user_id"]) == ("ann@example.com", "bob")
