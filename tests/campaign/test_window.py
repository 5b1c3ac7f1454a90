"""Every order of a window: in rewards, in the plan, and in what is said without one."""

import datetime

import numpy as np
import polars as pl
import pytest

import cfo
from tests.helpers import write, write_log

COLUMNS = [
    "consumer_id",
    "timestamp",
    "event",
    "email_type",
    "amount",
    "order_id",
    "billing_reason",
]
FIRST = datetime.datetime(2025, 1, 1)


def at(day, hour=12):
    return FIRST + datetime.timedelta(days=day - 1, hours=hour)


def order(who, day, amount, number, kind=""):
    return [who, at(day), "convert", "", amount, number, kind]


def test_a_reward_holds_each_purchase_of_the_window_after_refunds():
    rows = [[who, at(1, 5), "signup"] for who in ("twice", "late", "refunded", "renews", "never")]
    rows += [["twice", at(day, 9), "sent", "a"] for day in (1, 3)]
    rows += [order("twice", 2, 10, "1"), order("twice", 10, 20, "2"), order("twice", 11, 40, "3")]
    rows += [order("late", 7, 7, "4"), order("refunded", 2, 30, "5"), order("refunded", 4, 50, "6")]
    rows += [["refunded", at(5), "refund", "", 50, "6"], ["refunded", at(6), "refund", "", 5, "5"]]
    rows += [order("renews", 2, 9, "7"), order("renews", 9, 9, "8", "subscription_cycle")]
    rows += [order("never", 3, 9, "9", "renewal")]
    rows += [["new", at(5, 5), "signup"], order("new", 6, 3, "10")]
    write_log("logs/a.csv", rows, COLUMNS)
    write("logs/cfo.toml", 'horizon = 3\n[reward]\nconversion = "amount"\nemail = -1\nwindow = 10')
    cfo.ingest("logs")
    found = cfo.table("people").select("consumer_id", "converted", "amount", "reward")
    assert found.rows() == [
        ("late", 0, 7, 7),
        ("never", 0, None, 0),
        ("new", 1, 3, None),
        ("refunded", 1, 25, 25),
        ("renews", 1, 18, 18),
        ("twice", 1, 30, 29),  # Only the email before the first purchase has a price.
    ]


def test_a_window_shorter_than_the_horizon_is_refused():
    write_log("logs/a.csv", [["one", at(1), "signup"]])
    write("logs/cfo.toml", "[reward]\nwindow = 7")
    with pytest.raises(cfo.CfoError, match="shorter than the horizon of 14"):
        cfo.ingest("logs")


SETTINGS = """horizon = 2
randomised = true
[types]
guide = "guide"
offer = "offer"
[live]
max_per_type = 1
holdout = 0
random = 0
[reward]
conversion = "amount"
email = -0.01
"""


def shop(days, last_day=200, people=12_000):
    """A fifth would pay 10 on day 15, and an offer has them pay 8 at once.

    A guide brings 20 from a tenth, on day 25. So, an offer is worth -0.4 and a guide +2.
    """
    rng = np.random.default_rng(0)
    start, sent = rng.integers(days, size=people), rng.integers(3, size=(people, 2))
    is_due, is_moved = rng.random(people) < 0.2, rng.random(people) < 0.1
    sent[is_due & (sent[:, 0] == 2), 1] = 0
    hurried = is_due[:, None] & (sent == 2)

    def rows(who, day, hour, event, **more):
        time = FIRST + pl.duration(days=pl.Series(start[who] + day), hours=hour)
        frame = pl.DataFrame({"consumer_id": np.flatnonzero(who) + 1})
        return frame.with_columns(timestamp=time, event=pl.lit(event), **more)

    parts = [rows(start >= 0, 0, 5, "signup")]
    for day in (0, 1):
        for action, name in enumerate(("guide", "offer"), 1):
            parts.append(rows(sent[:, day] == action, day, 9, "sent", email_type=pl.lit(name)))
        parts.append(rows(hurried[:, day], day, 15, "convert", amount=8))
    parts.append(rows(is_due & ~hurried.any(axis=1), 14, 15, "convert", amount=10))
    parts.append(rows(is_moved & (sent == 1).any(axis=1), 24, 15, "convert", amount=20))
    return pl.concat(parts, how="diagonal").filter(pl.col("timestamp") < at(last_day + 1, 0))


def planned(events, more=""):
    write("logs/cfo.toml", SETTINGS + more)
    events.write_parquet("logs/events.parquet")
    cfo.ingest("logs")
    return cfo.plan()


@pytest.mark.parametrize("last_day", [200, 45], ids=["finished", "most are not"])
def test_the_plan_drops_the_email_that_borrows_and_finds_the_one_that_brings_later_orders(last_day):
    plan = planned(shop(40 if last_day < 200 else 10, last_day), "window = 25")
    assert [each.calendar() for each in plan.playbook] == ["1 guide"]
    assert plan.window == 25 and not any("rests on" in each for each in plan.warnings)
    for policy, truth in (("none", 2), ("playbook", 3.99)):
        found = plan.value_of(policy).reward
        assert found.value == pytest.approx(truth, abs=0.25) and 0.2 < found.high - found.low < 0.6


def test_personal_goes_by_the_window_too():
    events = shop(10)
    today = pl.DataFrame({"consumer_id": np.arange(200) + 10**6}).with_columns(
        timestamp=at(36, 5), event=pl.lit("signup")
    )
    planned(pl.concat([events, today], how="diagonal"), "window = 25")
    actions = cfo.decide(at(36).date()).actions
    assert actions["guide"] + actions["none"] > 190 and actions["guide"] > 100
    means = {each.action: each.mean for each in cfo.explain(str(10**6)).options}
    assert means["guide"] == pytest.approx(3.99, abs=0.4) and means["offer"] < means["guide"]


def test_without_a_window_the_plan_says_that_its_gain_is_gone_weeks_later():
    plan = planned(shop(10))
    assert "offer" in plan.playbook[0].actions and plan.window is None
    assert any("The gain is gone" in each and "set window" in each for each in plan.warnings)
    assert "The gain is gone" in cfo.write_report().answer["Doubts"]


def test_until_windows_are_over_the_plan_says_what_it_rests_on():
    plan = planned(shop(10, 18), "window = 90")
    assert plan.window in (17, 18)  # by which of the first two dates holds a tenth
    assert any(
        f"rests on the orders of the first {plan.window} days" in each for each in plan.warnings
    )


def test_an_audit_by_cfo_shows_the_plan_and_the_curve_what_the_offer_borrowed():
    """Half would pay 10 on day 8, and an offer has them pay 5 at once."""
    people = [f"p{n}" for n in range(3000)]
    rows = [[who, at(1, 5), "signup"] for who in people]
    settings = SETTINGS.replace("randomised = true", 'schedules.drip = { 1 = "offer" }')
    write(
        "logs/cfo.toml",
        settings.replace("holdout = 0", 'holdout = 0.2\nschedule = "drip"') + "window = 10",
    )
    write_log("logs/a.csv", rows, COLUMNS[:5])
    cfo.ingest("logs")
    sends = cfo.decide(at(1).date(), algo="audit").sends
    offered = set(sends.filter(action="offer")["consumer_id"])
    rows += [[who, at(1, 9), "sent", "offer"] for who in offered] + [["last", at(10), "signup"]]
    rows += [
        [who, at(1 if who in offered else 8, 15), "convert", "", 5 if who in offered else 10]
        for who in people[::2]
    ]
    write_log("logs/a.csv", rows, COLUMNS[:5])
    cfo.ingest("logs")
    result = cfo.evaluate()
    effect, lift = result.emails[1].effect, result.lifts[0]
    assert effect.low < -2.51 < effect.high < 0 and lift.verdict == "worse"
    assert lift.persistence.kind == "is gone" and [each.day for each in lift.curve] == [
        *range(1, 11)
    ]
    means = (
        cfo.table("people")
        .group_by("group")
        .agg(pl.mean("reward"))
        .rows_by_key("group", unique=True)
    )
    assert lift.curve[-1].reward.value == pytest.approx(means["learner"][0] - means["holdout"][0])
    plan = cfo.plan()
    assert plan.advice == "new" and plan.playbook[0].calendar() == "send nothing"
    assert plan.improvement.gain.low < 2.51 < plan.improvement.gain.high
