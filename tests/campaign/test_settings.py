"""plan, personal, explain and evaluate give sound answers under each kind of settings."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import cfo
from cfo.demonstration.firms.events import history
from cfo.demonstration.firms.firm import Email, Law, Reward
from cfo.demonstration.firms.truth import email_effects, playbook_reward, true_reward

from .answers import FIRM, ingested, log_and_answers

pytestmark = pytest.mark.xdist_group("answers")

ONE_TYPE = {"emails": (Email("guide", (1.0, 1.0)),), "attributes": ()}
FIRMS = {
    "no reward, horizon 1": replace(FIRM, reward=Reward("none"), horizon=1),
    "a number, no opens, no attributes, one type": replace(
        FIRM, reward=Reward("number"), tracking="none", **ONE_TYPE
    ),
    "a column of one value, no clicks": replace(
        FIRM, reward=Reward("one_value"), tracking="opens", **ONE_TYPE
    ),
    "a column of three values": FIRM,
    "a column, horizon 60": replace(
        FIRM,
        horizon=60,
        signups=1000,
        signup_days=180,
        reward=Reward(),
        law=Law(lasting=1),
        **ONE_TYPE,
    ),
}
PEOPLE = 10_000  # behind each true value


def plain_mean_reward(firm, events):
    """Of those whose horizon has passed, counted from the rows."""
    email, unsubscribe = firm.reward.prices
    worth = 1 if firm.reward.form == "none" else firm.reward.worth
    time, event = pl.col("timestamp"), pl.col("event")
    bought = time.filter(event == "convert").min().over("consumer_id")
    start = time.min().over("consumer_id").dt.date()
    rows = events.filter(
        start + pl.duration(days=firm.horizon - 1) <= time.max().dt.date(),
        time <= bought.fill_null(time),
    )
    counts = dict(rows["event"].value_counts().rows())
    paid = rows["amount"].sum() if "amount" in rows else worth * counts["convert"]
    return (paid + email * counts["sent"] + unsubscribe * counts["unsubscribe"]) / counts["signup"]


def assert_is_near(estimate, truth, widest):
    """Within one and a half times its half-width, which is about three standard errors."""
    assert estimate.low <= estimate.value <= estimate.high
    half = (estimate.high - estimate.low) / 2
    assert abs(estimate.value - truth) <= 1.5 * half <= 1.5 * widest


@pytest.mark.parametrize("name", FIRMS)
def test_the_answers_are_possible_and_near_the_truth(name):
    firm = FIRMS[name]
    events, found = log_and_answers(firm)
    email, unsubscribe = firm.reward.prices
    worth = 1 if firm.reward.form == "none" else firm.reward.worth
    least = firm.horizon * email + unsubscribe
    most = events["amount"].max() if "amount" in events else worth

    plan, logged = found.plan, plain_mean_reward(firm, events)
    assert plan.value_of("logged").reward.value == pytest.approx(logged)
    for each in plan.values:
        assert least <= each.reward.low <= each.reward.value <= each.reward.high <= most
    resting = true_reward(firm, [0] * firm.horizon, PEOPLE)
    following = playbook_reward(firm, plan.playbook, PEOPLE)
    assert_is_near(plan.value_of("none").reward, resting, widest=logged / 2)
    assert_is_near(plan.value_of("playbook").reward, following, widest=logged / 2)
    assert following > 1.15 * resting

    effects = email_effects(firm, PEOPLE)
    for each in found.evaluation.emails:
        assert_is_near(each.effect, effects[each.type], widest=logged / 2)

    sends = found.sends.filter(group="learner")
    assert sends["probability"].is_between(0, 1, closed="right").all()
    if firm.attributes:
        suited = pl.col("plan").replace({"solo": "guide", "team": "proof"})
        people = sends.join(events.filter(event="signup"), "consumer_id")
        assert people.select((pl.col("action") == suited).mean()).item() > 0.7

    options = found.explanation.options
    for each in options:
        assert least <= each.low <= each.mean <= each.high <= most
    assert np.sum([(each.chance, each.p_best) for each in options], axis=0) == pytest.approx([1, 1])
    if firm.tracking == "none":  # Nobody can know that an email was ignored.
        assert "was sent 'guide'" in " ".join(found.explanation.reasons)


def test_four_ways_to_give_a_fixed_worth_give_one_plan():
    firm = replace(FIRM, reward=Reward("none"), **ONE_TYPE)
    events = history(firm).with_columns(amount=pl.when(event="convert").then(40.0))
    tellings = {"": 1, "[reward]": 1, "[reward]\nconversion = 40": 40}
    tellings['[reward]\nconversion = "amount"'] = 40
    figures, playbooks = [], []
    for reward, worth in tellings.items():
        plan = cfo.plan(workspace=ingested(events, firm.settings() + reward, "firm"))
        figures.append(np.array([[*vars(each.reward).values()] for each in plan.values]) / worth)
        playbooks.append(plan.playbook)
    assert playbooks[0][0].actions[0] == "guide"
    np.testing.assert_allclose(figures[1:], [figures[0]] * 3, atol=1e-3)
    assert playbooks[1:] == [playbooks[0]] * 3
