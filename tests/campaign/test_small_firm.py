"""A small firm is offered only tests that can finish, and its advice agrees with its own tests."""

import numpy as np
import polars as pl
import pytest

import cfo
from tests.campaign.test_advice import EVERYONE, PEOPLE, calendars, events, planned
from tests.helpers import write

SIGNALS = 'signals = { activated = "activated", complained = "ticket" }\n'
DRIP = 'schedules.drip = { 1 = "hello", 3 = "offer" }\nlive.schedule = "drip"\n'
NUMBER = np.arange(PEOPLE)


def trial(daily, settings=SIGNALS, **options):
    """Of each 100, 30 activate and 3 of those pay. So does one of the 40 who write in."""
    born, place = 24 * (NUMBER // daily), NUMBER % 100
    born -= max(born.max() - 24 * 300, 0)  # So the log ends in the past.
    parts = [
        events("signup", EVERYONE, born + 1),
        events("sent", EVERYONE, born + 2, "hello"),
        events("sent", EVERYONE, born + 57, "offer"),
        events("activated", place < 30, born + 30),
        events("ticket", place >= 60, born + 30),
        events("convert", (place < 3) | (place == 99), born + 110),
    ]
    return planned(f"horizon = 5\n{DRIP}{settings}", *parts, **options)


def days_of_an_audit(rate, daily, gain=0.1):
    """Return the days to compare two halves of 95% of the people at a power of 80%, and follow them."""
    return 2.8**2 * (1 + gain) * (1 - rate) / rate * (4 / 0.95) / gain**2 / daily + 4


def test_a_small_firm_is_told_to_go_by_the_signal_that_leads_to_payment():
    test = trial(100).test
    days = {each.metric: each.days for each in test.by_metric}
    expected = {
        "reward": 0.04,
        "converted": 0.04,
        "orders": 0.04,
        "activated": 0.3,
        "complained": 0.4,
    }
    assert days == pytest.approx({n: days_of_an_audit(r, 100) for n, r in expected.items()}, abs=2)
    assert (test.algo, test.metric, test.days) == ("audit", "activated", days["activated"])
    said = test.describe()
    assert "10.0% of the people with activated went on to pay, against 1.43%" in said
    assert (
        "too small for that question" in said
        and "no proof" in said
        and 'metric = "activated"' in said
    )


def test_the_metric_of_the_settings_and_a_gain_that_can_be_shown_are_kept():
    assert trial(100, SIGNALS + 'live.metric = "complained"').test.metric == "complained"
    test = trial(100, gain=0.2).test
    assert (test.metric, test.days) == (
        "reward",
        pytest.approx(days_of_an_audit(0.04, 100, 0.2), abs=2),
    )


def test_with_no_signal_the_test_is_sized_for_the_gain_that_a_quarter_can_show():
    test = trial(100, "").test
    assert days_of_an_audit(0.04, 100, 0.25) > 121 > days_of_an_audit(0.04, 100, 0.3)
    assert (test.metric, test.gain_share, test.asked_share) == ("reward", 0.3, 0.1)
    assert "too small for that question" in test.describe()


def test_where_nothing_can_finish_no_test_is_proposed():
    plan = trial(20, "")
    assert plan.test is None and "too small" in plan.no_test and "under signals" in plan.no_test
    assert "no test could finish" in cfo.write_report().answer["Next"]


@pytest.mark.parametrize(
    ("also", "effect", "expected"),
    [
        (None, -0.05, "1 hello"),
        (None, 0.0, "1 hello, 3 offer"),
        (None, 0.05, "1 hello, 3 offer"),
        ("hello", -0.05, "1 hello, 3 offer"),  # The arms then differ by two emails.
    ],
)
def test_an_email_that_loses_in_the_firms_own_split_is_dropped(also, effect, expected):
    born, is_offered = 24 * (NUMBER // 300), NUMBER % 2 == 0
    buys = 20 + round(100 * effect) * is_offered > NUMBER // 2 % 100
    arms = pl.Series("arm", np.where(is_offered, "with", "without"))
    parts = [
        events("signup", EVERYONE, born + 1).with_columns(arms),
        events("sent", is_offered if also else EVERYONE, born + 2, "hello"),
        events("sent", is_offered, born + 57, "offer"),
        events("convert", buys, born + 110),
    ]
    split = 'horizon = 5\nexperiments.own = { arm = "arm", control = "without" }\n'
    plan = planned(split + DRIP, pl.concat(parts, how="diagonal"))
    assert calendars(plan) == [expected]
    if expected == "1 hello":
        assert plan.advice == "new" and plan.improvement.gain.value == pytest.approx(
            0.05, abs=0.005
        )
        assert (
            cfo.write_report().answer["Next"].startswith("Drop offer on day 3. Your own test 'own'")
        )


@pytest.mark.parametrize(("added", "expected"), [("tips", "1 hello, 3 tips"), ("hello", "1 hello")])
def test_an_email_that_wins_the_firms_own_split_is_added_unless_that_repeats_it(added, expected):
    """The arm that gets an email on day 3 buys more. Neither arm gets the drip's own on day 1."""
    born, is_mailed = 24 * (NUMBER // 300), NUMBER % 2 == 0
    arms = pl.Series("arm", np.where(is_mailed, "with", "without"))
    parts = [
        events("signup", EVERYONE, born + 1).with_columns(arms),
        events("sent", is_mailed, born + 57, added),
        events("convert", np.where(is_mailed, 25, 20) > NUMBER // 2 % 100, born + 110),
    ]
    settings = """horizon = 5
        experiments.own = { arm = "arm", control = "without" }
        types = { hello = "hello", tips = "tips" }
        schedules.drip = { 1 = "hello" }
        live.schedule = "drip"
    """
    assert calendars(planned(settings, pl.concat(parts, how="diagonal"))) == [expected]


@pytest.mark.parametrize(("limit", "times"), [("", 1), ("live.max_per_type = 2", 2)])
def test_beside_a_drip_an_email_goes_no_more_often_than_there_unless_a_limit_says_so(limit, times):
    rng, born = np.random.default_rng(7), 24 * (NUMBER % 20)
    sent = rng.random((3, PEOPLE)) < 0.5
    plan = planned(
        f'horizon = 5\nrandomised = true\nschedules.drip.1 = "offer"\nlive.schedule = "drip"\n{limit}',
        events("signup", EVERYONE, born + 1),
        *(events("sent", each, born + 48 * n + 8, "offer") for n, each in enumerate(sent)),
        events("convert", rng.random(PEOPLE) < 0.1 + 0.15 * sent.sum(axis=0), born + 115),
    )
    assert plan.playbook[0].actions.count("offer") == times


@pytest.mark.parametrize("window", ["", "reward.window = 5"])
def test_a_clear_cut_takes_no_unclear_one_with_it(window):
    """Each of the four groups is as large, and buys at exactly its rate."""
    born, hello, offer = 24 * (NUMBER // 400), NUMBER % 2 == 0, NUMBER % 4 < 2
    buys = 30 - hello - 10 * offer > NUMBER // 4 % 100
    plan = planned(
        f"horizon = 5\nrandomised = true\n{DRIP}{window}",
        events("signup", EVERYONE, born + 1),
        events("sent", hello, born + 2, "hello"),
        events("sent", offer, born + 57, "offer"),
        events("convert", buys, born + 110),
    )
    assert (plan.advice, calendars(plan)) == ("new", ["1 hello"]) and plan.improvement.gain.low > 0


@pytest.mark.parametrize(
    ("pays", "said"), [(0.1, "money contradicts"), (0.2, "overstates"), (0.26, None)]
)
def test_evaluate_speaks_up_when_the_money_parts_from_the_metric(pays, said):
    """Unmailed, 30% activate, and 20% pay, all of them activated. The email has 40% activate."""
    born, mailed, place = 24 * (NUMBER // 600), NUMBER % 2 == 0, NUMBER // 2 % 100 / 100
    write("logs/cfo.toml", f'horizon = 1\nrandomised = true\n{SIGNALS}live.metric = "activated"')
    parts = [
        events("signup", EVERYONE, born + 1),
        events("sent", mailed, born + 2, "guide"),
        events("activated", place < np.where(mailed, 0.4, 0.3), born + 5),
        events("convert", place < np.where(mailed, pays, 0.2), born + 9),
    ]
    pl.concat(parts).write_parquet("logs/log.parquet")
    cfo.ingest("logs")
    result = cfo.evaluate()
    found = [each for each in result.warnings if each.startswith("The email guide")]
    assert result.emails[0].verdict == "better"
    assert "; better by activated" in cfo.write_report("report.html").file.read_text()
    assert [said in each for each in found] == ([True] if said else [])
