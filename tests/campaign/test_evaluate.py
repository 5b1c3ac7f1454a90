"""These tests run `cfo evaluate` on live tests and on each email's effect, from small logs."""

import datetime
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import cfo
from tests.helpers import SHARED, needs_shared, write, write_log

pytestmark = pytest.mark.xdist_group("live")
HEADER = ["consumer_id", "timestamp", "event", "email_type", "amount"]
TOP = 'horizon = 2\n[types]\na = "a"\nb = "b"\n[schedules.drip]\n2 = "b"\n'


def ingest(rows, settings):
    write_log("logs/events.csv", rows, HEADER)
    write("logs/cfo.toml", settings)
    return cfo.ingest("logs")


def signups(count, date="2025-03-10", name="u"):
    return [[f"{name}{number}", f"{date} 01:00", "signup"] for number in range(count)]


def test_rewards_by_hand_with_a_purchase_after_an_unsubscribe():
    prices = '[reward]\nconversion = "amount"\nunsubscribe = -20\nemail = { a = -1, b = -2 }\n'
    settings = f"{TOP}{prices}[live]\nholdout = 0\nrandom = 0"
    ingest(signups(5), settings)
    cfo.decide("2025-03-10", algo="drip")
    rows = [
        ["u0", "2025-03-10 09:00", "sent", "a"],  # -1 - 20 + 100
        ["u0", "2025-03-10 10:00", "unsubscribe"],
        ["u0", "2025-03-11 10:00", "convert", "", 100],
        ["u1", "2025-03-10 09:00", "convert", "", 40],  # 40: nothing after the first order counts
        ["u1", "2025-03-10 10:00", "sent", "b"],
        ["u1", "2025-03-10 11:00", "unsubscribe"],
        ["u1", "2025-03-11 11:00", "convert", "", 999],
        ["u2", "2025-03-11 09:00", "sent", "b"],  # -2 - 1, and too late an order
        ["u2", "2025-03-11 10:00", "sent", "a"],
        ["u2", "2025-03-12 10:00", "convert", "", 999],
        ["u3", "2025-03-11 10:00", "convert"],  # the usual 70
    ]
    ingest(signups(5) + rows, settings)
    result = cfo.evaluate()
    learner = result.groups[0]
    rewards = [79, 40, -3, 70, 0]
    assert (learner.consumers, learner.converted, learner.unsubscribed) == (5, 3, 1)
    assert learner.reward.value == pytest.approx(np.mean(rewards))
    assert learner.reward.high == pytest.approx(
        np.mean(rewards) + 1.95996 * np.std(rewards, ddof=1) / 5**0.5, 1e-5
    )
    assert "1 missing" in " ".join(result.warnings)
    assert [each.effect for each in result.emails] == [None, None]


def test_the_current_group_gets_the_schedule_and_the_verdict_goes_by_reward():
    """The learner converts more, at a discount that loses money."""
    settings = f'{TOP}[schedules.sale]\n1 = "a"\n[reward]\nconversion = "amount"\n[live]\nrandom = 0\nholdout = 0.2\n'
    rows = signups(300, "2025-03-09", "old")
    ingest(rows, settings)
    before = cfo.decide("2025-03-09", algo="sale").sends
    rows += signups(3000)
    settings += 'current = 0.4\nschedule = "drip"'
    ingest(rows, settings)
    first = cfo.decide("2025-03-10", algo="sale").sends
    assert first.filter(day=2)["consumer_id", "group"].equals(before["consumer_id", "group"])
    second = cfo.decide("2025-03-11", algo="sale").sends
    sends = pl.concat([before, first, second])
    assert set(sends.select("group", "day", "action", "probability").rows()) == {
        *(("learner", 1, "a", 1), ("learner", 2, "none", 1), ("current", 1, "none", 1)),
        *(("current", 2, "b", 1), ("holdout", 1, "none", 1), ("holdout", 2, "none", 1)),
    }
    assert (
        "firm's own schedule" in cfo.explain(second.filter(group="current")["consumer_id"][0]).why
    )
    rows += [
        [who, f"{date} 09:00", "sent", kind]
        for who, date, _, kind, *_ in sends.rows()
        if kind != "none"
    ]
    for at, (who, group) in enumerate(second["consumer_id", "group"].rows()):
        if at % (3 if group == "learner" else 5) == 0:
            rows.append([who, "2025-03-11 20:00", "convert", "", 30 if group == "learner" else 100])
    rows.append([second.filter(group="holdout")["consumer_id"][1], "2025-03-10 09:00", "sent", "a"])
    ingest(rows, settings)
    result = cfo.evaluate()
    over = result.lifts[2]
    assert (over.over, over.verdict, over.conversion.low > 0) == ("current", "worse", True)
    # Only those who signed up while both groups were being filled are compared.
    assert over.reward.value == pytest.approx(10 - 20, abs=1.5)
    assert result.trend.filter(over="current").rows() == [
        (
            "current",
            datetime.date(2025, 3, 11),
            over.reward.value,
            over.reward.low,
            over.reward.high,
        )
    ]
    assert "1 consumer of the holdout was mailed" in " ".join(result.warnings)
    assert "shares under [live] changed" in " ".join(result.warnings)
    assert "do not match their shares" not in " ".join(result.warnings)
    lost = set(second.filter(group="current")["consumer_id"][:400])
    write_log("logs/events.csv", [row for row in rows if row[0] not in lost], HEADER)
    cfo.ingest("logs", rebuild=True)
    assert "do not match their shares" in " ".join(cfo.evaluate().warnings)


def test_an_emails_worth_from_uneven_chances_is_not_fooled_by_who_gets_it():
    """Day 1 allows only `a`, which adds 0.1. On day 2 most buy anyway, and both do nothing."""
    settings = f"{TOP}[live]\nholdout = 0\nrandom = 1\ndays.b = [2]"
    rng = np.random.default_rng(0)
    rows = signups(6000)
    for day, date in enumerate(("2025-03-10", "2025-03-11")):
        ingest(rows, settings)
        for who, action in cfo.decide(date, algo="drip").sends["consumer_id", "action"].rows():
            if action != "none":
                rows.append([who, f"{date} 09:00", "sent", action])
            chance_on_day_1 = 0.35 if action == "a" else 0.1
            if rng.random() < (0.6 if day else chance_on_day_1):
                rows.append([who, f"{date} 15:00", "convert"])
    ingest(rows, settings)
    a, b = (each.effect for each in cfo.evaluate().emails)
    # Days count by p(1 - p): 6,000 / 4 first days, and 6,000 * 0.775 * (2/3) / 4 second ones.
    assert a.low < 0.25 * 0.4 * 1500 / (1500 + 775) < a.high < a.low + 0.05
    assert b.low < 0 < b.high < b.low + 0.08


@needs_shared
def test_hillstroms_spend():
    people = pl.read_csv(SHARED / "data/hillstrom_customers.csv.gz", infer_schema_length=None)
    people = people.with_row_index("user_id").with_columns(date=pl.lit("2008-03-01"))
    kinds = pl.col("segment").str.split(" ").list.first().alias("email_type")
    Path("logs").mkdir()
    people.select("user_id", created_at="date").write_csv("logs/users.csv")
    mailed = people.filter(pl.col("segment") != "No E-Mail")
    mailed.select("user_id", kinds, sent_at=pl.col("date") + " 09:00").write_csv("logs/mail.csv")
    orders = people.filter(conversion=1).select(
        "user_id", "spend", order_date=pl.col("date") + " 15:00"
    )
    orders.write_csv("logs/orders.csv")
    write("logs/cfo.toml", 'horizon = 1\nrandomised = true\nreward.conversion = "spend"')
    cfo.ingest("logs")
    mens, womens = (each.effect for each in cfo.evaluate().emails)
    assert (mens.value, womens.value) == pytest.approx((0.770, 0.424), abs=0.002)
    spend = (
        people.filter(pl.col("segment") != "Womens E-Mail")
        .group_by("segment")
        .agg(pl.col("spend").var() / pl.len())
    )
    assert mens.high - mens.value == pytest.approx(1.96 * spend["spend"].sum() ** 0.5, rel=0.02)


def test_a_learners_dates_are_weighted_by_the_spread_of_their_draws():
    settings = 'horizon = 1\n[types]\na = "a"\n[live]\nholdout = 0\nrandom = 0.2'
    rng = np.random.default_rng(0)
    rows = []
    dates = []
    for date in ("2025-03-10", "2025-03-11"):
        rows += signups(2000, date, f"{date}-")
        ingest(rows, settings)
        sends = cfo.decide(date, algo="ts").sends
        sent, drawn = (sends["action"] == "a").to_numpy(), sends["probability"].to_numpy()
        bought = rng.random(2000) < 0.3 + 0.03 * sent
        rows += [[who, f"{date} 09:00", "sent", "a"] for who in sends["consumer_id"].filter(sent)]
        rows += [[who, f"{date} 15:00", "convert"] for who in sends["consumer_id"].filter(bought)]
        propensity, sent, bought = (
            x[drawn < 1] for x in (np.where(sent, drawn, 1 - drawn), sent, bought)
        )
        variance = propensity * (1 - propensity)
        dates.append(
            [np.full(len(sent), variance.mean() ** -0.5), sent - propensity, variance, bought]
        )
    ingest(rows, settings)
    weight, centred_draw, variance, bought = np.hstack(dates)
    assert weight.max() > 1.1 * weight.min()
    residual = bought - np.average(bought, weights=weight**2 * variance)
    effect = cfo.evaluate().emails[0].effect
    information = weight @ centred_draw**2
    assert effect.value == pytest.approx(weight @ (centred_draw * residual) / information)
    standard_error = np.linalg.norm(weight * centred_draw * residual) / information
    assert effect.high - effect.value == pytest.approx(1.96 * standard_error, rel=0.04)


def test_mail_to_the_holdout_before_the_first_decision_is_told_apart_from_a_breach():
    settings = 'horizon = 3\n[types]\na = "a"\n[live]\nholdout = 1\nrandom = 0'
    rows = [[who, "2025-03-10 05:00", "signup"] for who in ("ann", "bo", "cy")]
    rows += [["ann", "2025-03-10 09:00", "sent", "a"], ["cy", "2025-03-13 09:00", "convert"]]
    ingest(rows, settings)
    cfo.decide("2025-03-11", algo="ts")
    warnings = [
        text for text in cfo.evaluate().warnings if re.search("holdout (was|were) mailed", text)
    ]
    assert (
        len(warnings) == 1
        and "1 consumer of the holdout was mailed before cfo first" in warnings[0]
    )


def test_an_email_that_makes_people_unsubscribe_is_named_and_a_signal_can_judge():
    """On day 1 half get `a`. It makes 2% leave, where `b` makes 0.2% leave on day 2, and it activates."""
    settings = f'signals.activated = "activated"\n{TOP}1 = "a"\n[live]\nschedule = "drip"\nrandom = 0\nholdout = 0.2\nmetric = "activated"'
    rows = signups(5000)
    for date, action, every in (("2025-03-10", "a", 50), ("2025-03-11", "b", 500)):
        ingest(rows, settings)
        mailed = cfo.decide(date, algo="audit").sends.filter(action=action)["consumer_id"]
        rows += [[who, f"{date} 09:00", "sent", action] for who in mailed]
        rows += [[who, f"{date} 10:00", "unsubscribe"] for who in mailed[::every]]
        rows += [[who, f"{date} 11:00", "activated"] for who in mailed[::10] if action == "a"]
    ingest(rows + [[f"u{n}", "2025-03-11 20:00", "convert"] for n in range(0, 5000, 10)], settings)
    result = cfo.evaluate()
    a, b = ({each.name: each.effect for each in email.metrics} for email in result.emails)
    assert list(a) == [
        "reward",
        "converted",
        "orders",
        "unsubscribed",
        "opened",
        "clicked",
        "activated",
    ]
    assert (a["unsubscribed"].value, a["activated"].value) == pytest.approx((0.02, 0.1), abs=0.003)
    assert a["reward"].low < 0 < a["reward"].high and b["unsubscribed"] is None
    [named] = [each for each in result.warnings if "nsubscribes" in each and "the email" in each]
    assert (
        named.startswith("Unsubscribes clearly rise with the email a, by +2.0")
        and "email b" not in named
    )
    lift = result.lifts[0]
    assert (result.emails[0].verdict, lift.verdict, lift.judged_by) == (
        "better",
        "better",
        "activated",
    )
    assert lift.gain.value == pytest.approx(0.05, abs=0.005) and lift.reward.low < 0
    assert named in Path(cfo.write_report().file).read_text()
