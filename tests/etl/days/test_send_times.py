"""These tests check the learned send times on simulated firms, whose true ones are known."""

import datetime
import json
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import cfo
from cfo.cli import app
from cfo.etl.days import rules, send_times, totals
from cfo.etl.days.ingested import Logs
from cfo.store import notes
from cfo.store.workspace import Workspace
from tests.etl.days.timed_firms import HORIZON, START, TIMINGS, ask, ingested, timed_firm

ACTION_DAYS = """select consumer_id, cut.convert_day, cut.unsubscribe_day
    from action_days as cut join paths using (path)"""


def stored(workspace, table):
    with Workspace(workspace).open() as store:
        return store.read(table).sort(pl.all())


def test_a_batch_at_nine_in_paris_across_the_change_of_the_clocks(tmp_path):
    def at(date, hour):
        wall = datetime.datetime(2025, 3, 27) + datetime.timedelta(days=date, hours=hour)
        return wall.replace(tzinfo=ZoneInfo("Europe/Paris")).isoformat()

    rows = []
    for person in range(30):
        hour = 10 + person / 4
        rows += [(f"p{person}", at(0, hour), "signup"), (f"p{person}", at(0, hour + 1), "sent")]
        rows += [(f"p{person}", at(date, 9), "sent") for date in range(1, 6)]
    stories = {
        "first visit": ([(0, 12.5, "convert")], 0, None),
        "first evening": ([(0, 13.5, "convert")], 1, None),
        "early in winter": ([(1, 8.5, "convert")], 1, None),
        "late in summer": ([(4, 9.5, "convert")], 5, None),
        "mailed anyway": ([(2, 10, "convert"), (2, 11, "sent")], 2, None),
        "mailed early": ([(2, 6, "sent"), (2, 7, "convert")], 3, None),
        "at the instant": ([(2, 9, "convert")], 3, None),
        "leaves, then buys": ([(1, 8, "unsubscribe"), (3, 8, "convert")], 3, 1),
        "past the horizon": ([(6, 8, "convert")], 7, None),
    }
    for name, (events, *_) in stories.items():
        rows += [(name, at(0, 12), "signup"), *((name, at(*when), what) for *when, what in events)]
    (tmp_path / "cfo.toml").write_text('horizon = 6\ntimezone = "Europe/Paris"')
    log = pl.DataFrame(rows, ["consumer_id", "timestamp", "event"], orient="row")
    result = cfo.ingest(log, config="cfo.toml", workspace="work")
    expected = {(name, *days) for name, (_, *days) in stories.items()}
    assert set(ask("work", ACTION_DAYS).rows()) == expected
    assert result.before_send_share == 4 / 8
    query = (
        "with days as (select path, unnest(generate_series(1, $horizon))::integer as day from paths "
        "where consumer_id = 'mailed early') select send_at from send_times_of('days', $zone) order by day"
    )
    in_utc = [12, 8, 5, 7, 7, 7]
    assert ask("work", query)["send_at"].to_list() == [
        datetime.datetime(2025, 3, 27) + datetime.timedelta(days=date, hours=hour)
        for date, hour in enumerate(in_utc)
    ]


@pytest.mark.parametrize(
    ("timing", "least_right", "options"),
    [
        ("whole days", 0.999, {}),
        ("by day", 0.999, {}),
        ("changed", 0.999, {}),
        ("own zone", 0.94, {}),
        ("own evening", 0.9, {}),  # midnight in UTC for a quarter of the people
        ("by person", 0.95, {}),
        ("hours", 0.94, {"rate": 0.4}),
        ("hours", 0.96, {"rate": 0.4, "regardless": True}),
    ],
)
def test_an_email_that_does_nothing_seems_to_do_nothing(timing, least_right, options, tmp_path):
    firm = timed_firm(TIMINGS[timing], 10_000, 7, **options)
    result, follows = ingested(firm, tmp_path)
    bought = firm.bought_on <= HORIZON
    assert (follows == firm.follows)[bought].mean() >= least_right
    assert firm.ratio(firm.bought_on) > 1.7  # by calendar days
    assert firm.ratio(follows) == pytest.approx(firm.ratio(firm.follows), abs=0.04)
    early = (firm.follows < firm.bought_on)[bought].mean()
    assert result.before_send_share == pytest.approx(early, abs=0.02)
    assert not result.doubts


def test_sends_at_any_hour_are_a_lasting_doubt(tmp_path):
    result, _ = ingested(timed_firm(TIMINGS["all day"], 3000, 7), tmp_path)
    with Workspace("work").open() as store:
        logs = Logs(store)
    assert not logs.context.send_times.is_known
    assert logs.ingested.lasting_doubts == result.doubts == [logs.context.send_times.doubt]
    assert "spread over the day" in result.doubts[0]
    forecasts = cfo.plan(workspace="work").values[1:]
    assert {(each.reward, each.why_not) for each in forecasts} == {
        (None, "the log cannot show when an unsent email would have gone")
    }


def test_dates_alone_move_nothing_unless_only_purchases_lack_times(tmp_path):
    firm, midnight = timed_firm(TIMINGS["batch"], 1000, 7), pl.col("timestamp").dt.truncate("1d")
    timed = firm.log
    firm.log = timed.with_columns(midnight)
    result, follows = ingested(firm, tmp_path)
    assert np.array_equal(follows, firm.bought_on)
    assert (result.before_send_share, result.doubts) == (0, [])
    undated = pl.when(event="convert").then(midnight).otherwise("timestamp")
    result = cfo.ingest(timed.with_columns(undated), workspace="other")
    assert "purchases have a date but no time" in " ".join(result.doubts)


def test_a_few_sends_show_too_little():
    log = timed_firm(TIMINGS["batch"], 300, 7, chance=0.004).log
    assert "fewer than 10 sends" in " ".join(cfo.ingest(log).doubts)


def test_paths_that_start_with_a_send(tmp_path):
    firm = timed_firm(TIMINGS["batch"], 2000, 7)
    log = firm.log.filter(pl.col("event") != "signup")
    (tmp_path / "cfo.toml").write_text(f'horizon = {HORIZON}\nstart = "send"')
    cfo.ingest(log, config="cfo.toml", workspace="work")
    people, days = ask("work", ACTION_DAYS)[:, :2].cast(pl.Int64).to_numpy().T
    assert len(people) > 300
    assert np.array_equal(days, firm.follows[people] - firm.mailed[people].argmax(axis=1))


def test_later_ingests_give_the_totals_of_one_and_redo_few(tmp_path, monkeypatch):
    monkeypatch.setattr(send_times, "_MOST_SENDS", 3000)  # a sample of the consumers
    log = timed_firm(TIMINGS["hours"], 4000, 7, rate=0.3).log
    is_late = pl.col("timestamp") >= START + datetime.timedelta(33)
    (tmp_path / "cfo.toml").write_text(f"horizon = {HORIZON}")
    cfo.ingest(log.filter(~is_late), config="cfo.toml", workspace="daily")
    before, redone, add = ask("daily", ACTION_DAYS), [], totals._redo_a_few
    with monkeypatch.context() as patch:
        patch.setattr(totals, "_redo_a_few", lambda *given: redone.append(given[-1]) or add(*given))
        cfo.ingest(log.filter(is_late), workspace="daily")
    monkeypatch.setattr(rules, "EVENTS_PER_PART", log.height // 2 + 1)
    cfo.ingest(log.reverse(), config="cfo.toml", workspace="once")
    after = ask("once", ACTION_DAYS)
    assert before.join(after, ["consumer_id", "convert_day"], "anti").height > 0
    assert max(people.height for people in redone) < 2000
    for table in ("tallies", "provisional_consumers"):
        assert stored("daily", table).equals(stored("once", table))


def test_a_workspace_without_the_note_derives_it_and_the_command_reports_the_share():
    firm = timed_firm(TIMINGS["batch"], 1000, 7)
    firm.log.write_csv("events.csv")
    share = (firm.follows < firm.bought_on).sum() / (firm.bought_on <= HORIZON).sum()
    text, as_json = (
        CliRunner().invoke(app, ["ingest", "events.csv", *more]).stdout for more in ([], ["--json"])
    )
    assert f"{share:.1%} came before the day's email" in text
    assert json.loads(as_json)["before_send_share"] == pytest.approx(share)
    with Workspace(None).open(write=True) as store:
        learned = notes.SEND_TIMES.read(store)
        notes.SEND_TIMES.write(store, None)
        assert learned.timings
        assert Logs(store).context.send_times == learned
