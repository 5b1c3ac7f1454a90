"""Test the brakes, which stop a run that looks like an accident until a person has decided."""

import datetime
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

import cfo
from cfo.campaign.deciding.opt_out_spike import find_opt_out_spike
from tests.campaign.delivery.running import SETTINGS, run, set_up, signups
from tests.helpers import write, write_log
from tests.mailers.fakes import FakeWebhook


def label_of(event, email_type):
    return email_type if event == "sent" else ""


def past(people_a_day):
    """Return eight days of events, in which people sign up around the clock and buy the next day."""
    return [
        [f"old{day}-{n}", f"2025-03-0{day + later} {n % 24:02}:00", event, label_of(event, "a")]
        for day in range(1, 9)
        for n in range(people_a_day)
        for event, later in (("signup", 0), ("sent", 0), ("convert", 1))
    ]


def imported(count, at="2025-03-10 05:00", name="contact"):
    return signups(*(f"{name}{n}" for n in range(count)), at=at)


def test_the_brake_stops_an_import_and_force_lasts():
    with FakeWebhook() as fake:
        set_up(fake, past(5) + imported(150))
        with pytest.raises(cfo.CfoError, match=r"150 emails.*--force"):
            run(fake, "10T05:05")
        assert not fake.sent and len(run(fake, "10T05:05", force=True)[0]) == 150
        assert len(run(fake, "11T10:00")[0]) == 150


def test_an_import_in_pieces_is_counted_by_the_day_and_held_on_the_next():
    with FakeWebhook() as fake:
        set_up(fake, past(5) + imported(60))
        run(fake, "10T05:05")
        write_log("logs/b.csv", imported(60, "2025-03-10 06:00", "more"))
        for time in ("10T06:05", "11T10:00"):
            with pytest.raises(cfo.CfoError, match="120 emails, and a usual day has 5"):
                run(fake, time)
    assert len(fake.sent) == 60


@pytest.mark.parametrize(("gap", "holds"), [(0, True), (2, False)])
def test_a_burst_of_sign_ups_is_held_though_a_long_drip_makes_its_emails_look_few(gap, holds):
    """A usual day has 24 sign-ups and 96 emails. The same 150 spread over five hours pass."""
    usual = [
        [f"u{day}-{hour}", f"2025-03-{day + later:02} {hour:02}:00", event, label_of(event, "b")]
        for day in range(1, 10)
        for hour in range(24)
        for event, later in (("signup", 0), *(("sent", later) for later in range(4)))
        if day + later < 10
    ]
    new = [
        [f"n{n}", f"2025-03-10 {n * gap // 60:02}:{n * gap % 60:02}", "signup"] for n in range(150)
    ]
    with FakeWebhook() as fake:
        set_up(fake, usual + new)
        if holds:
            with pytest.raises(cfo.CfoError, match=r"150 emails .* 24 sign-ups in all.*--dismiss"):
                run(fake, "10T05:05")
        assert len(run(fake, "10T05:05", dismiss=True)[0]) == (0 if holds else 150)


@pytest.mark.parametrize("label", ["newsletter", "a"])
def test_one_large_mailing_does_not_excuse_an_import(label):
    blast = [[f"reader{n}", "2025-03-09 12:00", "sent", label] for n in range(1000)]
    with FakeWebhook() as fake:
        set_up(fake, past(5) + blast + imported(150))
        with pytest.raises(cfo.CfoError, match="a usual day has 5"):
            run(fake, "10T05:05")


def test_an_import_across_zones_is_stopped_in_the_first_zone():
    zones = ["Asia/Tokyo", "Europe/Paris", "America/Chicago"]
    rows = [[*row, "", zones[n % 3]] for n, row in enumerate(imported(150, "2025-03-08 05:00"))]
    with FakeWebhook() as fake:
        set_up(fake, past(5) + rows, 'zone = "zone"\n')
        with pytest.raises(cfo.CfoError, match="150 emails"):
            run(fake, "10T01:00")


def test_an_import_on_a_campaigns_second_day_is_stopped():
    with FakeWebhook() as fake:
        set_up(fake, signups("first", "second"))
        run(fake, "10T05:05")
        write_log("logs/b.csv", imported(150, "2025-03-11 05:00"))
        with pytest.raises(cfo.CfoError, match="a usual day has 2"):
            run(fake, "11T05:05")


def test_an_import_can_be_dismissed_while_real_sign_ups_go_on():
    with FakeWebhook() as fake:
        set_up(fake, past(5) + imported(150) + signups("real", at="2025-03-10 05:30"))
        write_log("logs/b.csv", signups("early", at="2025-03-10 01:00"))
        with pytest.raises(cfo.CfoError, match=r"150 people .* 2025-03-10 05:00 UTC.*--dismiss"):
            run(fake, "10T06:00")
        assert len(run(fake, "10T06:00", dismiss=True, dry_run=True)[1].emails) == 2
        with pytest.raises(cfo.CfoError, match="--dismiss"):
            run(fake, "10T06:00")
        assert run(fake, "10T06:00", dismiss=True)[0] == [("early", "a"), ("real", "a")]
        assert run(fake, "11T10:00")[0] == [("early", "b"), ("real", "b")]
    assert cfo.decide("2025-03-12", algo="daily").barred == {"dismissed as an import": 150}


def test_without_a_stop_dismissing_suppresses_nobody():
    with FakeWebhook() as fake:
        set_up(fake, past(5) + imported(50) + signups("early", at="2025-03-10 01:00"))
        assert len(run(fake, "10T06:00", dismiss=True)[0]) == 51


def test_only_opt_outs_after_cfos_own_mail_stop_it_and_an_answer_lasts():
    def leaving(name, at):
        return [[f"{name}{n}", at, "unsubscribe"] for n in range(30)]

    with FakeWebhook() as fake:
        set_up(fake, past(100) + leaving("old8-", "2025-03-09 12:00") + imported(60))
        assert len(run(fake, "10T05:05")[0]) == 60
        later = signups("new", at="2025-03-10 07:00")
        write_log("logs/b.csv", leaving("contact", "2025-03-10 06:00") + later)
        with pytest.raises(cfo.CfoError, match="30 people have unsubscribed"):
            run(fake, "10T07:05")
        assert run(fake, "10T07:05", force=True)[0] == [("new", "a")]
        assert len(run(fake, "11T10:00")[0]) == 31


@pytest.mark.parametrize(("opt_outs", "is_spike"), [(40, False), (200, True)])
def test_the_usual_rate_of_opt_outs_does_not_sink_as_a_campaign_ages(opt_outs, is_spike):
    """For 300 days cfo has sent 1,000 emails a day, and 20 people a day have left."""
    now = datetime.datetime(2025, 12, 1, 9, tzinfo=datetime.UTC)
    earlier = [now.date() - datetime.timedelta(days) for days in range(3, 303)]
    left = pl.DataFrame({"date": [*earlier, now.date()], "rows": [*[20] * 300, opt_outs]})
    queries = {
        "outbox/daily": pl.DataFrame({"date": earlier, "rows": [1000] * 300}),
        "outbox/mailed": pl.DataFrame({"emails": [2000]}),
    }
    campaign = SimpleNamespace(
        logs=SimpleNamespace(
            context=SimpleNamespace(usable=left.with_columns(event=pl.lit("unsubscribe")))
        ),
        sql=SimpleNamespace(frame=lambda name, **_: queries[name]),
        suppressions=lambda people: pl.DataFrame({"reason": ["unsubscribed"] * opt_outs}),
    )
    found = find_opt_out_spike(campaign, now.date(), now, after=now, has_new_emails=True)
    assert ("about 40 would be usual" in found) if is_spike else found is None


@pytest.mark.parametrize("left", [3, 0])
def test_a_suppression_list_that_loses_much_stops_until_it_is_confirmed(left):
    names = [f"u{n}" for n in range(10)]
    with FakeWebhook() as fake:
        set_up(fake, signups(*names))
        write("logs/cfo.toml", f'{SETTINGS}suppress_file = "../stop.txt"\n{fake.settings}')
        write("stop.txt", "\n".join(names))
        assert run(fake, "10T05:05")[0] == []
        Path("stop.txt").write_text("\n".join(names[:left]))
        run(fake, "11T10:00", dry_run=True, force=True)
        for command in (lambda: run(fake, "11T10:00"), lambda: cfo.decide("2025-03-11")):
            with pytest.raises(cfo.CfoError, match=f"from 10 entries to {left}"):
                command()
        assert len(run(fake, "11T10:00", force=True)[0]) == 10 - left
        assert len(run(fake, "12T10:00")[0]) == 10 - left


def test_a_send_list_stops_for_an_import_among_ordinary_sign_ups_until_it_is_dismissed():
    trickle = [[f"real{hour}", f"2025-03-09 {hour:02}:00", "signup"] for hour in range(24)]
    write_log("logs/a.csv", past(5) + trickle + imported(150))
    write("logs/cfo.toml", SETTINGS)
    cfo.ingest("logs")
    with pytest.raises(cfo.CfoError, match=r"174 emails.*--dismiss"):
        cfo.decide("2025-03-10", "sends.csv", algo="daily")
    assert not Path("sends.csv").exists()
    assert cfo.decide("2025-03-10", algo="daily", dismiss=True).actions == {
        "none": 150,
        "a": 0,
        "b": 24,
    }


def test_any_other_surge_on_a_send_list_is_a_warning(caplog):
    write_log("logs/a.csv", past(5) + imported(150))
    write("logs/cfo.toml", SETTINGS)
    cfo.ingest("logs")
    assert cfo.decide("2025-03-10", algo="daily").actions["a"] == 150
    assert "150 emails, and a usual day has 5. Before you send" in caplog.text


def test_a_send_list_repeats_nothing_that_the_old_drip_has_sent_today():
    sent = [["served", "2025-03-10 05:01", "sent", "a"]]
    write_log("logs/a.csv", signups("served", "waiting") + sent)
    write("logs/cfo.toml", SETTINGS)
    cfo.ingest("logs")
    sends = cfo.decide("2025-03-10", algo="daily").sends
    assert sends["consumer_id", "action"].rows() == [("served", "none"), ("waiting", "a")]


def test_an_import_can_be_dismissed_while_another_brake_is_released():
    with FakeWebhook() as fake:
        set_up(fake, past(5) + signups("early", at="2025-03-10 01:00"))
        run(fake, "10T01:05", workspace="lost")
        sent = [["early", "2025-03-10 01:06", "sent", "a", fake.sent[0].id]]
        write_log("logs/b.csv", sent + imported(150) + signups("real", at="2025-03-10 05:30"))
        with pytest.raises(cfo.CfoError, match=r"does not know it.*give --dismiss with it"):
            run(fake, "10T06:00")
        assert run(fake, "10T06:00", dismiss=True, force=True)[0] == [("real", "a")]


def test_dismissing_an_import_spares_an_earlier_days_rush_of_real_sign_ups():
    trickle = [[f"real{hour}", f"2025-03-10 {hour:02}:00", "signup"] for hour in range(4)]
    with FakeWebhook() as fake:
        set_up(fake, past(5) + trickle + imported(30, name="fan"))
        sent = [[who, "2025-03-10 06:01", "sent", name] for who, name in run(fake, "10T06:00")[0]]
        write_log("logs/b.csv", sent + imported(150, "2025-03-11 05:00"))
        assert len(run(fake, "11T10:00", dismiss=True)[0]) == 34


def test_a_suppression_list_that_is_swapped_for_another_as_long_stops_too():
    with FakeWebhook() as fake:
        set_up(fake, signups("u1", "new"))
        settings = Path("logs/cfo.toml").read_text()
        write("logs/cfo.toml", settings.replace("[live]", '[live]\nsuppress_file = "../no.txt"'))
        write("no.txt", "".join(f"u{n}\n" for n in range(10)))
        assert run(fake, "10T10:00")[0] == [("new", "a")]
        write("no.txt", "".join(f"other{n}\n" for n in range(10)))
        with pytest.raises(cfo.CfoError, match="lost about 10 of its 10"):
            run(fake, "11T10:00")
        assert len(fake.sent) == 1
