"""What `plan` may advise, on logs whose right advice is plain and on drawn firms."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cfo
from benchmarks.advice_rules import broken_rules
from benchmarks.truth import case_of, ingested
from cfo.campaign.advice import Advice
from cfo.campaign.own_splits import ShownChange
from cfo.campaign.people.planning.valuation import Leaf
from cfo.campaign.people.rules.rules import Rules
from cfo.demonstration.firms.events import Town, history
from cfo.demonstration.firms.firm import Email, Firm, Law, Reward, Timing
from cfo.demonstration.firms.truth import true_reward
from cfo.evidence.estimators.estimate import Estimate
from cfo.store.plans import Value
from tests.helpers import write

pytestmark = pytest.mark.xdist_group("advice")
PEOPLE = 9000
EVERYONE = np.full(PEOPLE, True)


def events(name, who, hour, label=None):
    hours = np.broadcast_to(hour, PEOPLE).astype("m8[h]")
    times = np.datetime64("2025-05-05", "us") + hours
    ids = pl.Series(np.arange(PEOPLE)).cast(pl.String) + "x"
    labels = pl.Series(np.broadcast_to(label, PEOPLE).tolist(), dtype=pl.String)
    table = {"consumer_id": ids, "timestamp": times, "event": name, "email_type": labels}
    return pl.DataFrame(table).filter(who)


def planned(settings, *parts, **options):
    write("logs/cfo.toml", settings)
    pl.concat(parts).write_parquet("logs/log.parquet")
    cfo.ingest("logs")
    return cfo.plan(**options)


def calendars(plan):
    return [each.calendar() for each in plan.playbook]


def test_one_step_with_early_buyers_sends_and_agrees_with_evaluate():
    rng, born = np.random.default_rng(1), 24 * (np.arange(PEOPLE) % 20)
    early, mailed = rng.random(PEOPLE) < 0.25, rng.random(PEOPLE) < 0.5
    buys = early | (rng.random(PEOPLE) < 0.05 + 0.08 * mailed)
    plan = planned(
        "horizon = 1\nrandomised = true",
        events("signup", EVERYONE, born),
        events("sent", mailed, born + 19, "note"),
        events("convert", buys, born + np.where(early, 10, 22)),
    )
    (email,) = cfo.evaluate().emails
    assert calendars(plan) == ["1 note"]
    assert email.effect.low < 0.08 < email.effect.high
    assert plan.value_of("playbook").gain.value == pytest.approx(0.75 * email.effect.value, rel=0.1)


def test_a_first_campaign_to_an_old_list_counts_and_its_one_reminder_stays_one():
    rng = np.random.default_rng(2)
    email = rng.choice(["", "mild", "stern"], PEOPLE)
    pays = rng.random(PEOPLE) < 0.2 + 0.03 * (email == "mild") + 0.12 * (email == "stern")
    plan = planned(
        "horizon = 20\nrandomised = true",
        events("signup", EVERYONE, 2),
        events("sent", email != "", 5 * 24 + 8, email),
        events("convert", pays, 24 * rng.integers(6, 20, PEOPLE) + 12),
    )
    evaluation = cfo.evaluate()
    assert calendars(plan) == ["6 stern"]
    assert sum(each.sends for each in evaluation.emails) == (email != "").sum()
    for warnings in (plan.warnings, evaluation.warnings):
        assert "they count, as having had no email before" in warnings[0]
    assert "per 10,000 people" in plan.monthly_gain() and "a day" not in plan.test.describe()


def test_buyers_from_before_the_export_are_left_out_and_the_drip_is_kept_and_audited():
    rng, is_old = np.random.default_rng(3), np.arange(PEOPLE) < 50
    born = 24 * np.where(is_old, -2, np.arange(PEOPLE) % 30)
    buys = is_old | (rng.random(PEOPLE) < 0.1)
    parts = [
        events("signup", EVERYONE, born + 1),
        events("sent", ~is_old, born + 2, "hello"),
        events("sent", ~is_old, born + 57, "offer"),
        events("convert", buys, born + 110),
    ]
    plan = planned("horizon = 5", *parts, gain=0.2)
    rate = buys[~is_old].mean()
    assert (plan.left_out, plan.value_of("logged").reward.value) == (50, pytest.approx(rate))
    assert cfo.table("people")["reward"].mean() == pytest.approx(rate)
    assert (plan.advice, calendars(plan), plan.capacity.changes) == (
        "drip",
        ["1 hello, 3 offer"],
        [],
    )
    # Two halves of 95% of the people, at a power of 80%, with a fifth more variance.
    needed = 2.8**2 * 1.2 * rate * (1 - rate) * (4 / 0.95) / (0.2 * rate) ** 2
    assert (plan.test.algo, plan.test.signups) == ("audit", pytest.approx(needed, abs=110))
    assert plan.test.cost == pytest.approx(plan.test.signups * 0.2 * rate * 0.525)
    assert 'schedules.drip = { 1 = "hello", 3 = "offer" }' in plan.test.set_up()
    with pytest.raises(cfo.CfoError, match="audit follows your own drip"):
        cfo.decide("2025-06-03", algo="audit")
    with pytest.raises(cfo.CfoError, match=r"write 0\.2"):
        cfo.plan(gain=20)


def test_a_split_of_people_is_not_taken_for_a_draw_on_each_day():
    rng, born = np.random.default_rng(4), 24 * (np.arange(PEOPLE) % 15)
    mailed = rng.random(PEOPLE) < 0.6
    plan = planned(
        "horizon = 4\nrandomised = true",
        events("signup", EVERYONE, born + 1),
        events("sent", mailed, born + 8, "hello"),
        events("sent", mailed, born + 56, "offer"),
        events("convert", rng.random(PEOPLE) < 0.1 + 0.1 * mailed, born + 90),
    )
    evaluation = cfo.evaluate()
    assert [each.effect for each in evaluation.emails] == [None, None]
    assert "[experiments]" in plan.warnings[0] == evaluation.warnings[0]
    assert (plan.basis, calendars(plan)) == ("observational", ["1 hello, 3 offer"])
    assert [each.reward for each in plan.values[1:]] == [None] * 3


def test_a_test_on_some_dates_is_not_credited_with_their_season():
    rng, date = np.random.default_rng(5), np.arange(PEOPLE) % 30
    mailed = (date < 10) & (rng.random(PEOPLE) < 0.5)
    planned(
        "horizon = 1\nrandomised = true",
        events("signup", EVERYONE, 24 * date),
        events("sent", mailed, 24 * date + 1, "note"),
        events("convert", rng.random(PEOPLE) < np.where(date < 10, 0.3, 0.1), 24 * date + 12),
    )
    (email,) = cfo.evaluate().emails
    assert -0.08 < email.effect.low < 0 < email.effect.high < 0.08


def test_an_audit_sends_half_of_the_drip_and_its_draws_then_change_the_playbook():
    emails = (Email("hello", (0.9, 0.9)), Email("offer", (-1.5, -1.5)), Email("unused"))
    firm = Firm(
        emails,
        signups=4000,
        signup_days=10,
        horizon=3,
        conversion=0.25,
        reading=0.7,
        timing=Timing("early"),
        law=Law(lasting=1),
        reward=Reward("number"),
        sending="drip",
        drip=(1, 2),
    )
    write("logs/cfo.toml", f'{firm.settings(drip=firm.drip)}[live]\nschedule = "drip"')
    history(firm).write_parquet("logs/past.parquet")
    town = Town(replace(firm, seed=1, signups=9000, signup_days=1), today=12)
    parts = [town.signups()]
    while not town.done:
        pl.concat(parts).write_parquet(f"logs/{town.date}.parquet")
        cfo.ingest("logs")
        sends = cfo.decide(town.date, algo="audit").sends
        scheduled = firm.actions[firm.drip_schedule[town.day[0]]]
        own = sends.filter(pl.col("group") != "holdout")
        assert set(own["action"]) == {"none", scheduled} and set(own["group"]) == {"learner"}
        assert set(own["probability"]) == {1 if scheduled == "none" else 0.5}
        numbers = sends["action"].replace_strict(firm.actions, range(4))
        parts = [
            town.live(town.ids.replace_strict(sends["consumer_id"], numbers, default=0).to_numpy())
        ]
    parts[0].write_parquet("logs/last.parquet")
    cfo.ingest("logs")
    plan, evaluation = cfo.plan(), cfo.evaluate()
    hello, offer, unused = (each.effect for each in evaluation.emails)
    assert hello.low > 0 > offer.high and unused is None and evaluation.warnings == []
    assert (plan.basis, calendars(plan), plan.test.algo) == ("randomised", ["1 hello"], "playbook")
    gain = true_reward(firm, [1, 0, 0]) - true_reward(firm, [1, 2, 0])
    assert plan.improvement.gain.low < gain < plan.improvement.gain.high


def test_a_forecast_is_made_within_when_and_always():
    """The email adds 0.2 on either day. `when` leaves it to the 30% of teams on day 2."""
    rng, born = np.random.default_rng(6), 24 * (np.arange(PEOPLE) % 10)
    first, second = rng.random((2, PEOPLE)) < 0.5
    plans = pl.Series("plan", np.where(np.arange(PEOPLE) % 100 < 30, "team", "solo"))
    write(
        "logs/cfo.toml",
        """horizon = 2\nrandomised = true\nattributes = ["plan"]
        live = { always.1 = "hello", when.offer = "plan = 'team'" }""",
    )
    parts = [
        events("signup", EVERYONE, born).with_columns(plans),
        events("sent", first, born + 1, "hello"),
        events("sent", second, born + 25, "offer"),
        events("convert", rng.random(PEOPLE) < 0.1 + 0.1 * first + 0.2 * second, born + 40),
    ]
    pl.concat(parts, how="diagonal").write_parquet("logs/log.parquet")
    cfo.ingest("logs")
    plan = cfo.plan()
    assert calendars(plan) == ["1 hello, 2 offer"]
    for policy, truth in (("none", 0.2), ("playbook", 0.26)):
        reward = plan.value_of(policy).reward
        assert reward.low < truth < reward.high < reward.low + 0.07


@settings(max_examples=8, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 2999))
def test_no_plan_breaks_a_rule_of_advice(seed):
    case = case_of(seed)
    firm = replace(case.firm, signups=4000, conversion=0.25)
    log, names = history(firm), np.array(firm.actions)
    with ingested(firm, case.live, log, **case.schedules) as workspace:
        plan = cfo.plan(workspace=workspace)
    drip = None if case.drip is None else names[case.drip].tolist()
    others = [names[each].tolist() for each in case.schedules.values()]
    assert broken_rules(plan, log, drip, others) == []


@pytest.mark.parametrize(("most_had", "playbook"), [(2, [1, 2, 0]), (3, [1, 2, 3])])
def test_emails_that_separate_tests_added_stay_within_what_anyone_had(most_had, playbook):
    drip, names = np.array([1, 0, 0], np.int8), ("none", "welcome", "tips", "offer")
    context = SimpleNamespace(
        support=SimpleNamespace(emails=most_had),
        options=SimpleNamespace(baseline=drip),
        campaign=SimpleNamespace(
            logs=SimpleNamespace(funnel=SimpleNamespace(actions=names)),
            rules=Rules.none(horizon=3, types=3),
            live=SimpleNamespace(schedule="drip"),
        ),
    )
    gain = Estimate(2, 1, 3)
    shown = [ShownChange("tips", 1, 0, 2, gain), ShownChange("offer", 2, 0, 3, gain)]
    advice = Advice(
        "drip", [Leaf([], drip)], [Value("playbook", None), Value("personal", None)]
    ).following(context, shown)
    assert advice.playbook[0].schedule.tolist() == playbook
