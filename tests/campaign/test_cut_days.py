"""Days run from one send time to the next wherever actions are compared."""

import datetime
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import cfo
from benchmarks.adaptive import coverage
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.morning import read_morning
from cfo.campaign.deciding.policies.tabular import Learning
from cfo.campaign.known_people import known_people, people_queries
from cfo.etl.days.ingested import Logs
from cfo.etl.days.lab_counts import cut_counts
from cfo.evidence.estimators.excursion import stabilising_weights
from cfo.store import notes
from cfo.store.workspace import Workspace
from cfo.store.worlds import stored_world
from tests.helpers import write, write_log

pytestmark = pytest.mark.xdist_group("live")
HEADER = ["consumer_id", "timestamp", "event", "email_type", "amount"]
SETTINGS = (
    'horizon = 3\nrandomised = true\nsignals.view = "view"\n[reward]\nconversion = "amount"\n'
)
# Everyone signs up on the 10th at 01:00, and emails go at noon.
PEOPLE = {
    "at_once": ["10 08:00 convert 7"],
    "gone": ["10 12:00 sent", "11 08:00 unsubscribe"],
    "in_time": ["10 12:00 sent", "11 12:00 sent", "11 15:00 convert 20"],
    "last_morning": ["12 08:00 convert 30"],
    "overnight": ["10 12:00 sent", "11 07:00 open", "11 07:30 view", "11 08:00 convert 10"],
    "reader": ["10 12:00 sent", "11 15:00 open", "11 16:00 view", "12 12:00 sent"],
    "too_late": ["11 12:00 sent", "12 12:00 sent", "13 08:00 convert 99"],
}


def ingest(rows, settings=SETTINGS):
    write_log("logs/events.csv", rows, HEADER)
    write("logs/cfo.toml", settings)
    return cfo.ingest("logs")


def rows_of(people, first="10"):
    for who, events in people.items():
        yield [who, f"2025-03-{first} 01:00", "signup"]
        for day, time, event, *amount in map(str.split, events):
            yield [who, f"2025-03-{day} {time}", event, "a" * (event == "sent"), *amount]


def sample():
    with Workspace(None).open() as store:
        campaign = Campaign(store)
        return known_people(campaign, campaign.ask(people_queries(campaign, None)), None).sample


def counts():
    with Workspace(None).open() as store:
        cut = cut_counts(Logs(store))
    cells = cut.cells.group_by("day", "action", "outcome").agg(pl.col("days").sum())
    return cut, {tuple(cell): days for *cell, days in cells.rows()}


def test_the_people_models_days_by_hand():
    ingest(list(rows_of(PEOPLE)))
    paths = sample()
    assert paths.seen.tolist() == [0, 3, 2, 2, 1, 3, 3]
    assert paths.amount[paths.converted].tolist() == [7, 20, 30, 10]
    assert paths.left.tolist() == [-1, 0, -1, -1, -1, -1, -1]
    assert paths.opened[4:6, 0].tolist() == [0, 1]
    assert np.argwhere(paths.signals[..., 0]).tolist() == [[4, 0], [5, 1]]


def test_the_labs_counts_by_hand_and_ingests_stay_by_the_calendar():
    result = ingest(list(rows_of(PEOPLE)))
    cut, cells = counts()
    assert (cut.converted_before, cut.reached) == pytest.approx((1 / 7, 6 / 7))
    assert cells == {
        **{(1, "a", outcome): 1 for outcome in ("unsubscribe", "ignore", "convert", "open")},
        (1, "none", "ignore"): 2,
        **{(2, action, end): 1 for action in ("a", "none") for end in ("convert", "ignore")},
        (3, "a", "ignore"): 2,
    }
    assert result.days == cfo.table("days").height == 1 + 2 + 2 + 3 + 2 + 3 + 3


def test_a_learners_history_by_hand():
    ingest(list(rows_of(PEOPLE)))
    date = datetime.date(2025, 3, 14)
    with Workspace(None).open() as store:
        campaign = Campaign(store)
        morning = read_morning(campaign, date, 0, Learning.queries(campaign, date))
        history = Learning("ts", campaign, morning)._history(morning)
    assert np.diff(history.first_step).tolist() == [1, 2, 2, 1, 3, 3]
    assert history.outcome[history.first_step[1:] - 1].tolist() == [4, 3, 3, 3, 0, 0]


def test_a_day_that_the_logs_end_cuts_short_is_left_out_whatever_its_outcome():
    late = {
        "x_buys": ["12 12:00 sent", "13 12:00 sent", "13 15:00 convert 5"],
        "y_overnight": ["12 12:00 sent", "13 08:00 convert 5"],
        "z_waits": ["13 12:00 sent"],
    }
    ingest([*rows_of(PEOPLE), *rows_of(late, "12")])
    paths = sample()
    assert paths.seen[-3:].tolist() == [1, 1, 1]
    assert paths.converted[-3:].tolist() == [False, True, False]
    assert sum(days for (day, *_), days in counts()[1].items() if day == 2) == 4


def random_log(rng, people, horizon, effect):
    """A fifth buy in each morning, and a fifth in each evening. An email adds `effect` to the latter."""
    for who in range(people):
        yield [who, "2025-03-10 01:00", "signup"]
        for day in range(10, 10 + horizon):
            if rng.random() < 0.2:
                yield [who, f"2025-03-{day} 08:00", "convert", "", 1]
                break
            if is_sent := rng.random() < 0.5:
                yield [who, f"2025-03-{day} 12:00", "sent", "a"]
            if rng.random() < 0.2 + effect * is_sent:
                yield [who, f"2025-03-{day} 20:00", "convert", "", 1]
                break


def test_an_email_that_does_nothing_is_worth_nothing_though_many_buy_before_it():
    ingest(list(random_log(np.random.default_rng(0), 6000, 3, 0.0)))
    effect = cfo.evaluate().emails[0].effect
    assert effect.low < 0 < effect.high < effect.low + 0.04
    rates = cfo.calibrate(7).conversion
    assert rates.logged == pytest.approx(1 - 0.8**6, abs=0.015)
    assert (rates.modelled, rates.best) == pytest.approx((rates.logged,) * 2, abs=0.02)
    assert cfo.calibrate(7, recipe="paper").conversion.best > rates.logged + 0.05


def test_a_world_from_before_days_were_cut_draws_a_warning(caplog):
    ingest(list(rows_of(PEOPLE)))
    cfo.calibrate(7)
    with Workspace(None).open(write=True) as store:
        stored_world(store)
        assert "An earlier cfo" not in caplog.text
        notes.CALIBRATION.write(store, replace(notes.CALIBRATION.read(store), is_cut=None))
        stored_world(store)
    assert "An earlier cfo" in caplog.text


def test_with_one_day_an_emails_worth_is_the_difference_among_those_who_reached_it():
    rows = list(random_log(np.random.default_rng(1), 2000, 1, 0.1))
    ingest(rows, "horizon = 1\nrandomised = true")
    early, mailed, bought = ({r[0] for r in rows if r[1][11:13] == h} for h in ("08", "12", "20"))
    sides = [np.isin(list(s), list(bought)) for s in (mailed, set(range(2000)) - early - mailed)]
    effect = cfo.evaluate().emails[0].effect
    assert effect.value == pytest.approx(sides[0].mean() - sides[1].mean())
    error = sum(side.var() / len(side) for side in sides) ** 0.5
    assert effect.high - effect.value == pytest.approx(1.96 * error, rel=0.02)


def test_purchases_with_no_time_of_day_give_no_effect_and_say_why():
    rows = random_log(np.random.default_rng(2), 2000, 3, 0.0)
    ingest([[who, at[:10] if rest[0] != "sent" else at, *rest] for who, at, *rest in rows])
    result = cfo.evaluate()
    assert result.emails[0].effect is None
    assert "Past sends are left out" in " ".join(result.warnings)
    assert "may flatter sending nothing" in " ".join(cfo.calibrate(7).warnings)


def test_whoever_buys_while_decided_emails_are_going_out_biases_neither_side():
    """Sends spread from 10:00 to 11:00, and a third of the people buy at 10:30, mailed or not."""
    settings, rng = (
        "horizon = 1\n[types]\na = 'a'\n[live]\nholdout = 0\nrandom = 1",
        np.random.default_rng(3),
    )
    rows = [[who, "2025-03-10 01:00", "signup"] for who in range(12_000)]
    ingest(rows, settings)
    for who, action in cfo.decide("2025-03-10", algo="ts").sends["consumer_id", "action"].rows():
        minute, buys = rng.integers(60), rng.random() < 1 / 3
        is_sent = action == "a" and not (buys and minute >= 30)
        rows += [[who, f"2025-03-10 10:{minute:02}:30", "sent", "a"]] * int(is_sent)
        rows += [[who, "2025-03-10 10:30:00", "convert"]] * buys
    ingest(rows, settings)
    effect = cfo.evaluate().emails[0].effect
    assert effect.low < 0 < effect.high < effect.low + 0.04
    paths = sample()
    bought = [paths.converted[paths.known[:, 0] & (paths.sent[:, 0] == a)].mean() for a in (0, 1)]
    assert bought[0] == pytest.approx(bought[1], abs=0.02)


def test_each_date_of_a_learner_gets_the_same_variance():
    dates = {"date": [1, 2], "type": "a", "decisions": [100, 300], "information": [25.0, 3.0]}
    # Standard deviations of 0.5 and 0.1, whose mean is 0.2.
    assert stabilising_weights(pl.DataFrame(dates))["weight"].to_list() == pytest.approx([0.4, 2])


def test_an_emails_interval_holds_under_a_learner_where_a_plain_one_falls_short():
    ours, _, plain, _ = coverage(np.random.default_rng(0), 400, 0.3, 0.0, 0.0)
    assert plain < 0.92 < ours < 0.99
